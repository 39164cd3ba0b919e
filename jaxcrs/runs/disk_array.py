"""Arrays as large as the survey, kept in scratch files."""

import math
import os
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from jaxcrs.core.shapes import Index
from jaxcrs.io.disk_space import require_room
from jaxcrs.io.scratch import temporary_folder
from jaxcrs.runs.blocks.executor import executor


@dataclass(frozen=True)
class DiskArray:
    """An array in a .npy file. It is mapped anew for each access, so that what was read does not stay in memory."""

    path: Path

    @classmethod
    def zeros(cls, path: Path, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> "DiskArray":
        """A new array."""
        require_room(path, math.prod(shape) * np.dtype(dtype).itemsize, scratch=True)
        np.lib.format.open_memmap(path, "w+", dtype, shape).flush()
        if hasattr(os, "posix_fallocate"):  # a mapped file that meets a full disk would kill the process
            with path.open("r+b") as file:
                os.posix_fallocate(file.fileno(), 0, path.stat().st_size)
        return cls(path)

    def __getitem__(self, index: Index) -> np.ndarray:
        return np.array(np.load(self.path, "r")[index])

    def __setitem__(self, index: Index, values: np.ndarray) -> None:
        mapped = np.load(self.path, "r+")
        mapped[index] = values
        if executor().shared:  # other machines will read it
            mapped.flush()


def scratch_folder() -> AbstractContextManager[Path]:
    """A temporary folder that every worker sees."""
    return temporary_folder(executor().shared)
