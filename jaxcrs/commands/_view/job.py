"""Serving the viewer: the calls that its page can make."""

import logging
import threading
import webbrowser
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from jaxcrs.commands._view.settings import ViewSettings
from jaxcrs.core.document import Document
from jaxcrs.plots.panels import COLOURS
from jaxcrs.plots.viewer.catalogue import Catalogue
from jaxcrs.plots.viewer.records import record_around
from jaxcrs.plots.viewer.sections import checked_index
from jaxcrs.plots.viewer.server import Calls, Server

log = logging.getLogger("jaxcrs")
OTHER_COLOURS = ("gray", "seismic", "turbo")  # offered besides those of the reports


def _colours() -> Document:
    """The red, green and blue of each colour scale, from 0 to 255, and the usual scale of each style."""
    from matplotlib import colormaps

    names = dict.fromkeys([*COLOURS.values(), *OTHER_COLOURS])
    return {"scales": {name: 255 * colormaps[name](np.linspace(0, 1, 256))[:, :3] for name in names}, "usual": COLOURS}


def server_of(catalogue: Catalogue, port: int = 0) -> Server:
    """A server that has taken its port, and has yet to be started."""
    shown, sources = catalogue.section, catalogue.source

    def values(wanted: Sequence[tuple[int, list[int]]]) -> list[float | None]:
        return [shown(section).at(index) for section, index in wanted]

    def record(section: int, trace: int) -> dict[str, int]:
        return record_around(file := shown(section).file, checked_index(trace, file.layout.traces))

    reads: Calls = {
        "catalogue": catalogue.describe,
        "colours": _colours,
        "window": lambda section, **cut: shown(section).window(**cut),
        "limits": lambda section, agc: shown(section).limits(agc),
        "values": values,
        "record": record,
        "headers": lambda source, trace: sources(source).headers(trace),
        "image-gather": lambda section, place: shown(section).gather(place),
        "supergather": lambda source, **at: sources(source).ask("supergather", **at),
        "moveout": lambda source, **at: sources(source).ask("moveout", **at),
        "spectrum": lambda source, **at: sources(source).ask("spectrum", **at),
        "picks": lambda source: sources(source).picks(),
    }
    return Server(port, reads, {"picks": lambda source, **picks: sources(source).save(**picks)}, catalogue.fingerprint)


def serve(catalogue: Catalogue, settings: ViewSettings) -> None:
    """Serve the page until the user interrupts."""
    with server_of(catalogue, settings.port or 0) as server, suppress(KeyboardInterrupt):
        for note in catalogue.notes:
            log.info("%s", note)
        log.info("The viewer is at %s. Ctrl-C stops it.", server.url)
        if not settings.no_browser:  # a browser in the terminal would not return until it is closed
            threading.Thread(target=webbrowser.open, args=[server.url], daemon=True).start()
        server.serve_forever()
