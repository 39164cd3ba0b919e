"""The cores and the memory that this process may use, within a container's or a scheduler's limits."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil


def _groups(controller: str, root: Path) -> Iterator[Path]:
    """The folders of this process's Linux control group and of those above it, in cgroup versions 1 and 2."""
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(name.lstrip("/"))
                yield from (root / "sys/fs/cgroup" / controllers / part for part in (group, *group.parents))


def _numbers(*paths: Path) -> list[int]:
    """The numbers in these files; none if a file is missing or sets no limit, which it writes as "max" or -1."""
    try:
        numbers = [int(word) for path in paths for word in path.read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []


def usable_memory(root: Path = Path("/")) -> float:
    """Bytes of memory."""
    physical = psutil.virtual_memory().total
    files = (group / name for group in _groups("memory", root) for name in ("memory.max", "memory.limit_in_bytes"))
    return min([physical, *(limit for file in files for limit in _numbers(file))])


def usable_cores(root: Path = Path("/")) -> int:
    """The number of cores. A quota of processor time counts as the cores that it would keep busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _groups("cpu", root):
        quota = _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if len(quota) == 2:
            cores = min(cores, math.ceil(quota[0] / quota[1]))
    return cores
