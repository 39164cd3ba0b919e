"""Drawing pictures in the background. The libraries that draw are imported there too."""

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from importlib import import_module

from jaxcrs.report.panels import Curves, Panel

_painters = ThreadPoolExecutor(4)  # a report has about this many large pictures


def preload() -> None:
    """Start importing what draws, so that it is ready when the computing is done."""
    _painters.submit(import_module, "jaxcrs.report.drawing")


def _painted(panels: Sequence[Panel | Curves], columns: int) -> bytes:
    from jaxcrs.report.drawing import render

    return render(panels, columns)


def paint(panels: Sequence[Panel | Curves], columns: int = 3) -> Future[bytes]:
    """Start drawing a PNG of panels in rows."""
    return _painters.submit(_painted, panels, columns)
