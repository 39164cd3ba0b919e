"""The `view` command."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jaxcrs.commands._shared.invocation import Input
    from jaxcrs.io.sources import Paths


def view(paths: Paths, *, inputs: Input | None = None, **settings: object) -> None:
    """Look at runs, flows and seismic files in the browser.

    Flip between their sections, click for the gathers behind an event, and pick velocities. The page is served to this
    machine only, until Ctrl-C.
    """
    from jaxcrs.commands._view.job import serve
    from jaxcrs.commands._view.settings import VIEW
    from jaxcrs.plots.viewer.catalogue import Catalogue

    own, binning, reading = VIEW.parse(settings)
    serve(Catalogue(paths, reading, binning, inputs), own)
