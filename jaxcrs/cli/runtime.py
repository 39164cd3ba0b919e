"""JAX's settings for the command: CPU devices, vector width and compilation cache.

The library sets none of these, and an environment variable overrides each.
"""

import ctypes
import gc
import os
import platform

from jaxcrs.cli.cache import configure_cache
from jaxcrs.jobs.blocks.limits import usable_cores, usable_memory

MEMORY_PER_DEVICE = 1 << 30  # bytes of memory required for each CPU device
OBJECTS_BETWEEN_COLLECTIONS = 100_000
# By their numbers in malloc.h: M_TRIM_THRESHOLD, M_TOP_PAD, M_MMAP_MAX and M_ARENA_MAX.
MALLOC_OPTIONS = {-1: 1 << 30, -2: 16 << 20, -4: 0, -8: 1}


def _cpu_devices() -> int:
    """The number of CPU devices: one for each core, as far as memory allows.

    One block on each core keeps the cores busier than several threads within one block do.
    """
    return max(int(min(usable_cores(), usable_memory() / MEMORY_PER_DEVICE)), 1)


def _keep_freed_memory() -> None:
    """Have glibc reuse the memory of one block for the next, as faulting in new pages takes a tenth of a job."""
    if platform.libc_ver()[0] == "glibc" and not any(name.startswith("MALLOC_") for name in os.environ):
        for parameter, value in MALLOC_OPTIONS.items():
            ctypes.CDLL(None).mallopt(parameter, value)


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
