"""Making Ctrl-C end the command with one line, whenever it comes."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

INTERRUPTED = "Interrupted. A stack goes on where it stopped if you run the same command again."
INTERRUPTED_STATUS = 130
RETRY_SECONDS = 0.02


def _interrupt_later() -> None:
    timer = threading.Timer(RETRY_SECONDS, _thread.interrupt_main)
    timer.daemon = True
    timer.start()


def _on_interrupt(number: int, frame: FrameType | None) -> None:
    """Raise KeyboardInterrupt, but not during an import: compiled modules turn it into an ImportError, or abort."""
    while frame:
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            return _interrupt_later()
        frame = frame.f_back
    raise KeyboardInterrupt


def _on_unraisable(event: "sys.UnraisableHookArgs") -> None:
    """Repeat an interrupt that fell in a finaliser or a garbage collector's callback, where Python only prints it."""
    if issubclass(event.exc_type, KeyboardInterrupt):
        _interrupt_later()
    else:
        sys.__unraisablehook__(event)


@contextmanager
def handling_interrupts() -> Iterator[None]:
    """Within the block Ctrl-C raises KeyboardInterrupt, and after it Ctrl-C ends the process in silence."""
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:  # ignored, as in a background job
        yield
        return
    signal.signal(signal.SIGINT, _on_interrupt)
    sys.unraisablehook = _on_unraisable
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
