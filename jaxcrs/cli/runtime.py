"""JAX's settings for the command: CPU devices, vector width and compilation cache.

The library sets none of these, and an environment variable overrides each.
"""

import os
from pathlib import Path

MEMORY_PER_DEVICE = 1 << 30  # bytes of physical memory required for each CPU device


def _cpu_devices() -> int:
    """The number of CPU devices: one for each core, as far as memory allows.

    One block on each core keeps the cores busier than several threads within one block do.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not hasattr(os, "sysconf"):
        return cores
    return max(min(cores, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // MEMORY_PER_DEVICE), 1)


def configure() -> None:
    """Set JAX's environment variables. It must run before JAX is imported."""
    flags = os.environ.get("XLA_FLAGS", "")
    if "device_count" not in flags:
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(_cpu_devices()))
    if "vector_width" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} --xla_cpu_prefer_vector_width=512".strip()
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "jaxcrs"
    try:
        cache.mkdir(parents=True, exist_ok=True)
    except OSError:
        return
    if os.access(cache, os.W_OK):
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(cache))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")
        os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(1 << 30))
