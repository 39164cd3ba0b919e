"""Where a method of several passes keeps its arrays and runs its blocks."""

from collections.abc import Sequence
from typing import Any, Protocol

import jax
import numpy as np
from numpy.typing import DTypeLike

from jaxcrs.survey.tiling import ON_CPU, Blocks, Load, Tile, Work


class Storage(Protocol):
    """An array that is read and written in parts."""

    def __getitem__(self, index: Any) -> np.ndarray: ...

    def __setitem__(self, index: Any, values: np.ndarray) -> None: ...


class Workspace:
    """Keeps arrays in memory, and runs one block at a time. A command's keeps them on disk, and uses all its workers.

    Attributes:
        room: the memory for one block.
    """

    room = ON_CPU

    def zeros(self, name: str, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Storage:
        """A new array, which may replace an earlier one of that ``name``."""
        return np.zeros(shape, dtype)

    def map(self, work: Work, load: Load, tiles: Sequence[Tile], label: str) -> Blocks:
        """Each block in order, with ``work(load(tile))`` as NumPy arrays. ``label`` names the pass to the user."""
        return ((tile, jax.device_get(work(load(tile)))) for tile in tiles)
