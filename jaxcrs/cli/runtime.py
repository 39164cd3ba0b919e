"""What the command sets for its process. The library sets none of it.

Keeping freed memory and collecting garbage less often each save about a tenth of the processor time of a long stack.
"""

import atexit
import ctypes
import gc
import os
import platform

from jaxcrs.cli.cache import configure_cache

OBJECTS_BETWEEN_COLLECTIONS = 1_000_000
# By their numbers in malloc.h: M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_MAX.
MALLOC_OPTIONS = {-1: 1 << 30, -2: 16 << 20, -4: 0}


def _keep_freed_memory() -> None:
    """Have glibc reuse the memory of one block for the next, and not fault in new pages."""
    if platform.libc_ver()[0] == "glibc" and not any(name.startswith("MALLOC_") for name in os.environ):
        for parameter, value in MALLOC_OPTIONS.items():
            ctypes.CDLL(None).mallopt(parameter, value)


def configure() -> None:
    """Prepare the process. It must run before JAX is imported."""
    # Importing and tracing make millions of objects that stay alive, and collecting among them takes seconds.
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # or the exit would collect among them once more
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # a kernel's source lines serve only debugging
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # every core reads blocks, and would start a thread for each
    _keep_freed_memory()
    configure_cache()
