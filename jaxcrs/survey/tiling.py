"""Cutting a grid into blocks of one shape, each with a halo, so that a job compiles once and its memory is bounded."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxcrs.core.gathers import Region
from jaxcrs.core.shapes import RealTree
from jaxcrs.errors import InputError
from jaxcrs.survey.grid import Grid

# A volume's block shares a row of columns with its neighbour on each axis, so a small one repeats most of its work. It
# is best this many strides wide, and takes more room so as not to fall below the fewest, or two halos.
BEST_STRIDES, FEWEST_STRIDES = 12, 10
# The most bins in a CPU's block of a line's search. Longer ones repeat less work in their halos, and take more memory.
LONGEST_BLOCK = 104
MANY_BLOCKS = 8  # all lines of more blocks than this have blocks of one size, and so share compiled kernels
Tile = tuple[int, ...]
"""A block, named by the indices of its first bin."""
Load = Callable[[Tile], RealTree]
"""A function that reads a block's pytree of arrays."""
Work = Callable[[RealTree], RealTree]
"""A function from a block's pytree of arrays to its result."""
Blocks = Iterator[tuple[Tile, RealTree]]
"""Each block with its result, in order."""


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


def shared_size(size: int) -> int:
    """A size rounded up by at most an eighth, so that surveys of about one size share their compiled kernels."""
    step = 1 << max(int(size).bit_length() - 4, 0)
    return -(-int(size) // step) * step


@dataclass(frozen=True)
class Tiling:
    """Blocks of ``size`` bins on a grid of ``shape``, with halos of ``before`` and ``after`` bins on each axis."""

    shape: tuple[int, ...]
    size: tuple[int, ...]
    before: tuple[int, ...]
    after: tuple[int, ...]
    bytes_per_bin: float = field(default=0.0, compare=False)

    @classmethod
    def covering(
        cls,
        grid: Grid,
        reach: float,
        bytes_per_bin: float,
        *,
        stride: int = 1,
        multiple: int = 1,
        largest: int = 64,
        grows: bool = True,
        room: Room,
        advice: str = "Use a smaller aperture.",
    ) -> "Tiling":
        """The largest blocks that fit in their ``room``, with a halo of ``reach`` metres.

        ``largest`` is the most bins in a CPU's block of a line, and a volume's are squares of up to four times as many.
        That ``grows`` with an accelerator's room, unless a larger block would only do more work for each bin.

        Block sizes are multiples of ``stride`` and of ``multiple``. The halo covers one more node at the far side, so
        that every block searches the same nodes as the whole grid would. The result does not depend on the number of
        devices.
        """
        before = tuple(min(int(reach / size + 1e-3), n - 1) for size, n in zip(grid.spacing, grid.shape, strict=True))
        after = tuple(halo + (stride * multiple > 1) for halo in before)
        largest *= room.growth if grows else 1
        largest = max(math.isqrt(4 * largest), BEST_STRIDES * stride * (stride > 1), 1) if grid.volume else largest
        narrowest = max(FEWEST_STRIDES * stride, 2 * max(after)) if grid.volume else 0
        stride = math.lcm(stride, multiple)
        while True:
            largest = max(largest // stride, 1) * stride if multiple > 1 else largest
            # An even number of blocks keeps two devices busy to the end.
            counts = [-(-n // largest) if axis else 2 * -(-n // (2 * largest)) for axis, n in enumerate(grid.shape)]
            columns = [-(-n // (count * stride)) for n, count in zip(grid.shape, counts, strict=True)]
            size = tuple(shared_size(count) * stride for count in columns)
            if not grid.volume and counts[0] > MANY_BLOCKS:
                size = (max(largest // stride, 1) * stride,)
            tiling = cls(grid.shape, size, before, after, bytes_per_bin)
            needed = tiling.block_bytes
            smaller = largest * 3 // 4
            if needed <= (room.roomy if smaller < narrowest else room.comfortable) or largest <= max(
                stride, max(before) // 2
            ):
                break
            largest = smaller
        if needed > room.limit:
            raise InputError(
                f"One block would need about {needed / 2**30:,.1f} GB of memory, "
                f"and the limit is {room.limit >> 30} GB. {advice}"
            )
        return tiling

    @property
    def padded(self) -> tuple[int, ...]:
        """A block's shape with its halo."""
        return tuple(map(sum, zip(self.before, self.size, self.after, strict=True)))

    @property
    def block_bytes(self) -> float:
        """About how much memory a block takes."""
        return math.prod(self.padded) * self.bytes_per_bin

    def covered(self, stride: int) -> Region:
        """A block's own bins, and the next block's first column of nodes, with which its last bins are blended."""
        return tuple(range(axis.start, axis.stop + (stride > 1)) for axis in self.region)

    @property
    def region(self) -> Region:
        """A block's own bins, within the padded block."""
        return tuple(range(halo, halo + size) for halo, size in zip(self.before, self.size, strict=True))

    @property
    def tiles(self) -> list[Tile]:
        """All the blocks."""
        return list(itertools.product(*(range(0, n, size) for n, size in zip(self.shape, self.size, strict=True))))

    def _bins(self, first: np.ndarray | Tile, shape: tuple[int, ...]) -> np.ndarray:
        index = np.indices(shape) + np.reshape(first, (-1,) + (1,) * len(shape))
        inside = np.logical_and.reduce([(i >= 0) & (i < n) for i, n in zip(index, self.shape, strict=True)])
        return np.where(inside, np.ravel_multi_index(tuple(index), self.shape, mode="clip"), -1)

    def own(self, tile: Tile) -> np.ndarray:
        """The row-major numbers of a block's own bins, and -1 past the grid's edge."""
        return self._bins(tile, self.size)

    def with_halo(self, tile: Tile) -> np.ndarray:
        """The row-major numbers of a block's bins and those of its halo, and -1 past the grid's edge."""
        return self._bins(np.subtract(tile, self.before), self.padded)
