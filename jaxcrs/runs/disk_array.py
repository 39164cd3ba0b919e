"""Arrays as large as the survey, kept in scratch files."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from jaxcrs.runs.blocks.executor import executor


@dataclass(frozen=True)
class DiskArray:
    """An array in a .npy file. It is mapped anew for each access, so that what was read does not stay in memory."""

    path: Path

    @classmethod
    def zeros(cls, path: Path, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> "DiskArray":
        """A new array."""
        np.lib.format.open_memmap(path, "w+", dtype, shape).flush()
        if hasattr(os, "posix_fallocate"):  # a mapped file that meets a full disk would kill the process
            with path.open("r+b") as file:
                os.posix_fallocate(file.fileno(), 0, path.stat().st_size)
        return cls(path)

    def __getitem__(self, index: Any) -> np.ndarray:
        return np.array(np.load(self.path, "r")[index])

    def __setitem__(self, index: Any, values: np.ndarray) -> None:
        mapped = np.load(self.path, "r+")
        mapped[index] = values
        if executor().shared:  # other machines will read it
            mapped.flush()


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A temporary folder that every worker sees."""
    with TemporaryDirectory(prefix="jaxcrs-", dir=executor().shared) as folder:
        yield Path(folder)
