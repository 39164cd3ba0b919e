"""JAX's settings for the command: CPU devices, vector width and compilation cache.

The library sets none of these, and an environment variable overrides each.
"""

import ctypes
import gc
import mmap
import os
import platform

from jaxcrs.cli.cache import configure_cache
from jaxcrs.cli.limits import usable_cores, usable_memory

MEMORY_PER_DEVICE = 1 << 30  # bytes of memory required for each CPU device
OBJECTS_BETWEEN_COLLECTIONS = 100_000
# By their numbers in malloc.h: M_TRIM_THRESHOLD, M_TOP_PAD, M_MMAP_MAX and M_ARENA_MAX.
MALLOC_OPTIONS = {-1: 2**31 - 1, -2: 16 << 20, -4: 0, -8: 1}
HUGE_HEAP = 1900 << 20  # bytes; it is below that threshold, so that glibc keeps it once it is freed


def _cpu_devices() -> int:
    """The number of CPU devices: one for each core, as far as memory allows.

    One block on each core keeps the cores busier than several threads within one block do.
    """
    return max(int(min(usable_cores(), usable_memory() / MEMORY_PER_DEVICE)), 1)


def _use_huge_pages(libc: ctypes.CDLL, size: int) -> None:
    """Ask for large pages in the next ``size`` bytes of the heap, which take no memory until they are used.

    A supergather's traces lie on a thousand small pages, which is more than a core can keep track of.
    """
    libc.malloc.restype = ctypes.c_void_p
    if start := libc.malloc(ctypes.c_size_t(size)):
        page = ctypes.c_void_p(start // mmap.PAGESIZE * mmap.PAGESIZE)
        libc.madvise(page, ctypes.c_size_t(size), mmap.MADV_HUGEPAGE)
        libc.free(ctypes.c_void_p(start))


def _keep_freed_memory() -> None:
    """Have glibc reuse the memory of one block for the next, as faulting in new pages takes a tenth of a job."""
    if platform.libc_ver()[0] == "glibc" and not any(name.startswith("MALLOC_") for name in os.environ):
        libc = ctypes.CDLL(None)
        for parameter, value in MALLOC_OPTIONS.items():
            libc.mallopt(parameter, value)
        _use_huge_pages(libc, HUGE_HEAP)


def configure() -> None:
    """Set JAX's environment variables. It must run before JAX is imported."""
    flags = os.environ.get("XLA_FLAGS", "")
    if "device_count" not in flags:
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(_cpu_devices()))
    if "vector_width" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} --xla_cpu_prefer_vector_width=512".strip()
    # Importing and tracing make millions of objects that stay alive, and collecting among them takes seconds.
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # source lines in kernels serve only debugging
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin on the cores that the kernels need
    _keep_freed_memory()
    configure_cache()
