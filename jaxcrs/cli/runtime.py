"""JAX's settings for the command: memory, the compiler's options and its cache.

The library sets none of these, and an environment variable overrides each.
"""

import ctypes
import gc
import os
import platform

from jaxcrs.cli.cache import configure_cache

OBJECTS_BETWEEN_COLLECTIONS = 1_000_000
# By their numbers in malloc.h: M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_MAX.
MALLOC_OPTIONS = {-1: 1 << 30, -2: 16 << 20, -4: 0}


def _keep_freed_memory() -> None:
    """Have glibc reuse the memory of one block for the next, as faulting in new pages takes a tenth of a job."""
    if platform.libc_ver()[0] == "glibc" and not any(name.startswith("MALLOC_") for name in os.environ):
        for parameter, value in MALLOC_OPTIONS.items():
            ctypes.CDLL(None).mallopt(parameter, value)


def configure() -> None:
    """Set JAX's environment variables. It must run before JAX is imported."""
    # Importing and tracing make millions of objects that stay alive, and collecting among them takes seconds.
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # source lines in kernels serve only debugging
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin on the cores that the kernels need
    _keep_freed_memory()
    configure_cache()
