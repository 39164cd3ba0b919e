"""Keeping the arrays that hold values for each trace or bin on disk, so that memory does not grow with the survey."""

import mmap
import tempfile
import threading
import weakref

import numpy as np

SMALLEST = 4 << 20  # bytes; a smaller array stays in memory
_maps: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()
_listing = threading.Lock()


def spilled(array: np.ndarray) -> np.ndarray:
    """An array with the same values, mapped from a nameless temporary file that lasts as long as it does.

    The array itself is returned if it is small, or if the temporary folder has no room for it.
    """
    if array.nbytes < SMALLEST or isinstance(array.base, mmap.mmap):
        return array
    try:
        with tempfile.TemporaryFile(prefix="jaxcrs-") as file:
            file.write(np.ascontiguousarray(array).data)
            file.flush()
            mapped = mmap.mmap(file.fileno(), 0)
        with _listing:
            _maps.add(mapped)
        return np.ndarray(array.shape, array.dtype, mapped)
    except OSError:
        return array


def release() -> None:
    """Give back the memory of every part of those arrays that has been read. It is read again when it is needed."""
    if hasattr(mmap, "MADV_DONTNEED"):
        with _listing:
            maps = list(_maps)
        for mapped in maps:
            mapped.madvise(mmap.MADV_DONTNEED)
