"""The workspace of a command."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from jaxcrs.methods.workspace import Workspace
from jaxcrs.runs.blocks.executor import executor
from jaxcrs.runs.blocks.resuming import map_blocks
from jaxcrs.runs.disk_array import DiskArray
from jaxcrs.survey.tiling import Blocks, Load, Tile, Work


class DiskWorkspace(Workspace):
    """Keeps arrays in a ``folder`` that every worker sees, and gives blocks to the present executor."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.room = folder, executor().room

    def zeros(self, name: str, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> DiskArray:
        """See :meth:`Workspace.zeros`."""
        return DiskArray.zeros(self.folder / f"{name}.npy", shape, dtype)

    def map(self, work: Work, load: Load, tiles: Sequence[Tile], label: str) -> Blocks:
        """See :meth:`Workspace.map`."""
        return map_blocks(work, load, tiles, label)
