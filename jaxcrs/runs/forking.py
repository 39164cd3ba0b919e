"""Working in a forked process while this one imports JAX. A thread would not do, as an import holds Python's lock."""

import logging
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn, TypeVar

from jaxcrs.runs.blocks.limits import usable_cores

Result = TypeVar("Result")
log = logging.getLogger("jaxcrs")


def can_fork() -> bool:
    """Whether a fork is safe and has a core to itself. It is not safe beside other threads, such as those of JAX."""
    return sys.platform == "linux" and "jax" not in sys.modules and threading.active_count() == 1 and usable_cores() > 1


def _answer(work: Callable[[], Any], pipe: int) -> NoReturn:
    """Be the forked process: send the result with what was logged, or on any error or Python warning send nothing."""
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the other process is interrupted too, and ends this one
        said: list[tuple[int, str]] = []

        def keep(record: logging.LogRecord) -> bool:
            said.append((record.levelno, record.getMessage()))
            return False

        log.addFilter(keep)
        with warnings.catch_warnings(record=True) as raised:
            result = work()
        if not raised:
            with open(pipe, "wb") as file:
                pickle.dump((result, said), file, pickle.HIGHEST_PROTOCOL)
    finally:
        os._exit(0)


def forked(work: Callable[[], Result], meanwhile: Callable[[], Any]) -> Result:
    """The result of ``work``, which is done in a forked process while this one does something else.

    ``work`` must change nothing. If it fails there, it is done again here, where its error is raised as usual.
    """
    reading, writing = os.pipe()
    with open(reading, "rb") as answer:
        try:
            child = os.fork()
        except OSError:
            child = None
        if child == 0:
            answer.close()  # so that writing fails, and does not wait for ever, if the other process is killed
            _answer(work, writing)
        os.close(writing)
        try:
            meanwhile()
            with suppress(EOFError, pickle.UnpicklingError):
                result, said = pickle.load(answer)
                for level, message in said:
                    log.log(level, "%s", message)
                return result
        finally:
            if child:
                with suppress(ProcessLookupError, ChildProcessError):  # a caller may be ignoring SIGCHLD
                    os.kill(child, signal.SIGKILL)
                    os.waitpid(child, 0)
    return work()
