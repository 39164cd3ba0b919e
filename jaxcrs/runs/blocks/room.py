"""How much memory one block may take."""

import math
from typing import Any

import jax

from jaxcrs.core.device import device_memory
from jaxcrs.runs.blocks import cluster
from jaxcrs.runs.blocks.limits import usable_memory
from jaxcrs.survey.grid import Grid
from jaxcrs.survey.tiling import ON_CPU, Room, Tiling

# On an accelerator a block takes this share of its memory, or of the host's if that is less. Beyond the limit a larger
# block saves nothing, and a table in it could have more values than an index can count.
DEVICE_SHARE, DEVICE_LIMIT = 0.2, 8 << 30
_agreed: list[Room] = []


def _own_room() -> Room:
    if not (memory := device_memory()):
        return ON_CPU
    share = DEVICE_SHARE * min(memory, usable_memory() / jax.local_device_count())
    # As a power of two it is the same on like devices, which can then resume one another's blocks.
    size = int(min(2 ** math.floor(math.log2(share)), DEVICE_LIMIT))
    return Room(size, 2 * size, max(2 * size, ON_CPU.limit))


def block_room() -> Room:
    """The room on this process's devices; or in a job of several, on the smallest, as all must cut the same blocks."""
    if cluster.count() == 1:
        return _own_room()
    if not _agreed:
        _agreed.append(min(cluster.exchange(_own_room())))
    return _agreed[0]


def blocks_covering(grid: Grid, reach: float, bytes_per_bin: float, **options: Any) -> Tiling:
    """:meth:`Tiling.covering`, by default in the :func:`block_room`."""
    return Tiling.covering(grid, reach, bytes_per_bin, **{"room": block_room(), **options})
