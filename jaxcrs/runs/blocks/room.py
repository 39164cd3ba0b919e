"""How much memory one block may take."""

import math
from typing import NamedTuple

import jax

from jaxcrs.core.device import device_memory
from jaxcrs.runs.blocks import cluster
from jaxcrs.runs.blocks.limits import usable_memory

# On an accelerator a block takes this share of its memory, or of the host's if that is less. Beyond the limit a larger
# block saves nothing, and a table in it could have more values than an index can count.
DEVICE_SHARE, DEVICE_LIMIT = 0.2, 8 << 30
_agreed: list["Room"] = []


class Room(NamedTuple):
    """Bytes for one block.

    Attributes:
        comfortable: blocks are shrunk to fit in this, if they can be.
        roomy: a volume's may take this much, so as not to repeat most of their work in their halos.
        limit: a block that needs more is refused.
    """

    comfortable: int
    roomy: int
    limit: int

    @property
    def growth(self) -> int:
        """How many of a CPU's blocks one block has room for, and at least one."""
        return max(self.comfortable // ON_CPU.comfortable, 1)


ON_CPU = Room(600 << 20, 2500 << 20, 4 << 30)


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
