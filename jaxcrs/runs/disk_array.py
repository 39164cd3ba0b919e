"""Arrays as large as the survey, kept in scratch files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxcrs.runs.blocks import cluster


@dataclass(frozen=True)
class DiskArray:
    """An array in a .npy file. It is mapped anew for each access, so that what was read does not stay in memory."""

    path: Path

    @classmethod
    def zeros(cls, path: Path, shape: tuple[int, ...], dtype: Any = np.float32) -> "DiskArray":
        """A new array, which the first process of a job makes."""
        cluster.on_first(lambda: np.lib.format.open_memmap(path, "w+", dtype, shape).flush())
        return cls(path)

    def __getitem__(self, index: Any) -> np.ndarray:
        return np.array(np.load(self.path, "r")[index])

    def __setitem__(self, index: Any, values: np.ndarray) -> None:
        mapped = np.load(self.path, "r+")
        mapped[index] = values
        if cluster.count() > 1:  # the other processes may be on other machines
            mapped.flush()
