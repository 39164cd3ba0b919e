"""Keeping the arrays that hold values for each trace or bin on disk, so that memory does not grow with the survey."""

import math
import mmap
import os
import tempfile
import weakref
from typing import IO, Any

import numpy as np

from jaxcrs.errors import InputError

SMALLEST = 4 << 20  # bytes; a smaller array stays in memory
_maps: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()


def _mapped(file: IO[bytes], shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    _maps.add(mapped := mmap.mmap(file.fileno(), 0))
    return np.ndarray(shape, dtype, mapped)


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
            return _mapped(file, array.shape, array.dtype)
    except OSError:
        return array


def spilled_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """Float32 zeros in such a file, for an array that may not fit in memory. It is refused if the folder is full."""
    size = np.dtype(np.float32).itemsize * math.prod(shape)
    if size < SMALLEST:
        return np.zeros(shape, np.float32)
    try:
        with tempfile.TemporaryFile(prefix="jaxcrs-") as file:
            file.truncate(size)
            if hasattr(os, "posix_fallocate"):  # a mapped file that meets a full disk would kill the process
                os.posix_fallocate(file.fileno(), 0, size)
            return _mapped(file, shape, np.float32)
    except OSError as error:
        raise InputError(
            f"This job needs room for several working files of {size / 2**20:,.0f} MB in {tempfile.gettempdir()} "
            f"({error.strerror}). Set TMPDIR to a folder with more room."
        ) from None


def release() -> None:
    """Give back the memory of every part of those arrays that has been read. It is read again when it is needed."""
    if hasattr(mmap, "MADV_DONTNEED"):
        for mapped in list(_maps):
            mapped.madvise(mmap.MADV_DONTNEED)
