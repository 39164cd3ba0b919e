"""Room on Python's call stack, for importing and tracing, which nest hundreds of calls deep."""

from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")
FRAME_WORDS = 1 << 16


def with_room(function: Callable[[], Result]) -> Result:
    """Call a function with half a megabyte of call stack to itself.

    CPython keeps frames in pieces of 16 kB, and maps and unmaps one whenever a call crosses into it. Tracing a stack
    does that tens of thousands of times, and each stalls every core. A frame this large gets a piece of twice its size.
    """
    return function()


with_room.__code__ = with_room.__code__.replace(co_stacksize=FRAME_WORDS)
