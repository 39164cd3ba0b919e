"""Drawing pictures in the background. The libraries that draw are imported there too."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from importlib import import_module
from typing import Any

from jaxcrs.plots.panels import Curves, Panel


def _started(work: Callable[[], Any]) -> Future[Any]:
    """Work on a thread of its own. A pool that outlived it would hang in a process that a caller forks later."""
    thread = ThreadPoolExecutor(1)
    future = thread.submit(work)
    thread.shutdown(wait=False)
    return future


def preload() -> None:
    """Start importing what draws, so that it is ready when the computing is done."""
    _started(lambda: import_module("jaxcrs.plots.drawing"))


def paint(panels: Sequence[Panel | Curves], columns: int = 3) -> Future[bytes]:
    """Start drawing a PNG of panels in rows."""
    return _started(lambda: import_module("jaxcrs.plots.drawing").render(panels, columns))
