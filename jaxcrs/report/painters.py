"""Processes that draw a report's pictures side by side, as matplotlib can use only one core in each process.

The command starts them first, so that they import matplotlib while it reads its input. Without them, as in a call from
Python, or if one fails, the pictures are drawn in this process.
"""

from __future__ import annotations

import atexit
import gc
import os
import pickle
import socket
import subprocess
import sys
import threading
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from importlib import import_module
from queue import SimpleQueue
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jaxcrs.report.panels import Curves, Panel

MOST_PAINTERS = 4  # a report has about this many large pictures
PATIENCE = 0.1  # seconds that the painters are given to end by themselves
_started: list[tuple[subprocess.Popen[bytes], Sequence[socket.socket]]] = []
_idle: SimpleQueue[socket.socket] = SimpleQueue()
_waiting = ThreadPoolExecutor(MOST_PAINTERS)
_drawing_here = threading.Lock()


def start(cores: int) -> None:
    """Start a painter for each core, if there are several and the system can fork. They end with this process."""
    if cores < 2 or _started or not hasattr(os, "fork"):
        return
    with suppress(OSError):
        ours, theirs = zip(*(socket.socketpair() for _ in range(min(cores, MOST_PAINTERS))), strict=True)
        numbers = [end.fileno() for end in theirs]
        words = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve({numbers})"]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}  # so that they run this same jaxcrs
        silent = subprocess.DEVNULL
        first = subprocess.Popen(words, env=environment, pass_fds=numbers, stdin=silent, stdout=silent, stderr=silent)
        _started.append((first, ours))
        for own, other in zip(ours, theirs, strict=True):
            other.close()
            _idle.put(own)


@atexit.register
def stop() -> None:
    """End the painters."""
    while not _idle.empty():
        _idle.get()
    while _started:
        first, lines = _started.pop()
        for line in lines:
            line.close()
        with first:
            with suppress(subprocess.TimeoutExpired):
                first.wait(PATIENCE)
            first.kill()


def preload() -> None:
    """Start importing matplotlib if there are no painters, so that it is ready when the computing is done."""
    if not _started:
        threading.Thread(target=import_module, args=("matplotlib.figure",), daemon=False).start()


def serve(descriptors: list[int]) -> None:
    """Become a painter for each of these sockets, which answers each request with its picture until the socket closes.

    Importing takes longer than drawing, so it is done once, and the other painters are forked from this one.
    """
    gc.disable()
    import numpy as np

    from jaxcrs.report.panels import Panel, render

    render([Panel("", np.eye(2), np.arange(2), (0, 1), ("", ""), "range")], width=1)  # loads the fonts
    gc.freeze()
    own = next((number for number in descriptors[1:] if not os.fork()), descriptors[0])
    for number in set(descriptors) - {own}:
        os.close(number)
    with suppress(Exception), socket.socket(fileno=own) as line, line.makefile("rb") as requests:
        while True:  # whatever goes wrong here, the command draws the picture itself and reports it
            line.sendall(pickle.dumps(render(*pickle.load(requests))))
            gc.collect()
    with suppress(ChildProcessError):
        while True:
            os.wait()
    os._exit(0)


def _drawn_here(panels: Sequence[Panel | Curves], columns: int) -> bytes:
    from jaxcrs.report.panels import render

    with _drawing_here:
        return render(panels, columns)


def _painted(panels: Sequence[Panel | Curves], columns: int) -> bytes:
    line = _idle.get()
    try:
        line.sendall(pickle.dumps((panels, columns), pickle.HIGHEST_PROTOCOL))
        with line.makefile("rb") as answer:
            return bytes(pickle.load(answer))
    except (OSError, EOFError, pickle.UnpicklingError):
        line.close()
        return _drawn_here(panels, columns)
    finally:
        _idle.put(line)


def paint(panels: Sequence[Panel | Curves], columns: int = 3) -> bytes | Future[bytes]:
    """A PNG of panels in rows, as :func:`render` gives; or, if a painter is drawing it, its future."""
    return _waiting.submit(_painted, panels, columns) if _started else _drawn_here(panels, columns)
