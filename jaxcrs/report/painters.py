"""Processes that draw a report's pictures side by side, as matplotlib can use only one core in each process.

The command starts them first, so that they import matplotlib while it reads its input. Without them, as in a call from
Python, or if one fails, the pictures are drawn in this process.
"""

from __future__ import annotations

import atexit
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from importlib import import_module
from queue import SimpleQueue
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxcrs.report.panels import Curves, Panel

MOST_PAINTERS = 4  # a report has about this many large pictures
_painters: list[subprocess.Popen[bytes]] = []
_idle: SimpleQueue[subprocess.Popen[bytes]] = SimpleQueue()
_waiting = ThreadPoolExecutor(MOST_PAINTERS)
_drawing_here = threading.Lock()


def start(cores: int) -> None:
    """Start a painter for each core, if there are several. They end with this process."""
    words = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}  # so that they run this same jaxcrs
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}

    def in_turn() -> None:
        """Each starts when the one before is ready, so that together they take only one core from the command."""
        with suppress(OSError, EOFError, ValueError, pickle.UnpicklingError):
            while len(_painters) < min(cores, MOST_PAINTERS):
                painter: Any = subprocess.Popen(words, env=environment, **pipes)
                pickle.load(painter.stdout)
                _painters.append(painter)
                _idle.put(painter)

    if cores > 1:
        threading.Thread(target=in_turn, daemon=True).start()


@atexit.register
def stop() -> None:
    """End the painters."""
    while _painters:
        with suppress(OSError), _painters.pop() as painter:
            painter.kill()
    while not _idle.empty():
        _idle.get()


def preload() -> None:
    """Start importing matplotlib if there are no painters, so that it is ready when the computing is done."""
    if not _painters:
        threading.Thread(target=import_module, args=("matplotlib.figure",), daemon=False).start()


def serve() -> None:
    """Be a painter: answer each request on standard input with its picture, until the input ends."""
    import numpy as np

    from jaxcrs.report.panels import Panel, render

    render([Panel("", np.eye(2), np.arange(2), (0, 1), ("", ""), "range")], width=1)  # loads the fonts
    answer: Any = "ready"
    with suppress(EOFError):
        while True:
            pickle.dump(answer, sys.stdout.buffer)
            sys.stdout.buffer.flush()
            answer = render(*pickle.load(sys.stdin.buffer))


def _drawn_here(panels: Sequence[Panel | Curves], columns: int) -> bytes:
    from jaxcrs.report.panels import render

    with _drawing_here:
        return render(panels, columns)


def _painted(panels: Sequence[Panel | Curves], columns: int) -> bytes:
    painter: Any = _idle.get()
    try:
        pickle.dump((panels, columns), painter.stdin)
        painter.stdin.flush()
        return bytes(pickle.load(painter.stdout))
    except (OSError, EOFError, pickle.UnpicklingError):
        painter.kill()
        return _drawn_here(panels, columns)
    finally:
        _idle.put(painter)


def paint(panels: Sequence[Panel | Curves], columns: int = 3) -> bytes | Future[bytes]:
    """A PNG of panels in rows, as :func:`render` gives; or, if a painter is drawing it, its future."""
    return _waiting.submit(_painted, panels, columns) if _painters else _drawn_here(panels, columns)
