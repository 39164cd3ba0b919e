"""Keeping blocks on disk as they are computed, so that the same command goes on from them after a kill."""

import io
import logging
import pickle
import sys
import uuid
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, is_dataclass
from pathlib import Path

from jaxcrs.core.shapes import RealTree
from jaxcrs.errors import InputError
from jaxcrs.survey.tiling import Tile

log = logging.getLogger("jaxcrs")

CHECKSUM_BYTES = 4
NUMPY_PARTS = ("_frombuffer", "_reconstruct", "dtype", "ndarray", "scalar")  # what NumPy's pickles are built with


class _DataOnly(pickle.Unpickler):
    """Builds only arrays and jaxcrs's own records, so that a folder from elsewhere cannot run code."""

    def find_class(self, module: str, name: str) -> object:
        package, found = module.partition(".")[0], getattr(sys.modules.get(module), name, None)
        is_record = isinstance(found, type) and (is_dataclass(found) or issubclass(found, tuple))
        if package == "numpy" and name in NUMPY_PARTS:
            return super().find_class(module, name)
        if is_record and found.__module__.startswith("jaxcrs."):
            return found
        raise pickle.UnpicklingError(f"{module}.{name} has no place in a saved block.")


@dataclass(frozen=True)
class SavedBlocks:
    """The results of one pass over the data, in a ``folder`` with a file for each block."""

    folder: Path

    def path(self, tile: Tile) -> Path:
        """Where a block is saved."""
        return self.folder / "-".join(map(str, tile))

    def save(self, tile: Tile, result: object) -> None:
        """Save a block. It is not synced to disk, as its checksum shows any damage."""
        content, temporary = pickle.dumps(result, 5), self.path(tile).with_suffix(f".{uuid.uuid4().hex}")
        self.folder.mkdir(parents=True, exist_ok=True)
        with temporary.open("wb") as file:
            file.write(zlib.crc32(content).to_bytes(CHECKSUM_BYTES))
            file.write(content)
        temporary.replace(self.path(tile))

    def _content(self, tile: Tile) -> bytes | None:
        with suppress(OSError), self.path(tile).open("rb") as file:
            checksum, content = file.read(CHECKSUM_BYTES), file.read()
            if content and zlib.crc32(content).to_bytes(CHECKSUM_BYTES) == checksum:
                return content
        return None

    def read(self, tile: Tile) -> RealTree:
        """The result of a block that was saved."""
        if (content := self._content(tile)) is None:
            raise InputError(f"{self.path(tile)} is missing or damaged. Run the same command again to make it anew.")
        return _DataOnly(io.BytesIO(content)).load()

    def missing(self, tiles: Sequence[Tile], label: str, intact: Callable[[Tile], bool] = lambda _: True) -> list[Tile]:
        """Those of these blocks that are not saved, or not ``intact``. If some need no computing, that is said."""
        # The folder is listed because NFS remembers a file that was not found, and would hide it once it is saved.
        there = set(self.folder.glob("*"))
        left = [tile for tile in tiles if self.path(tile) not in there or not (self._content(tile) and intact(tile))]
        if 0 < len(left) < len(tiles):
            log.info("%s: going on from block %d of %d.", label, len(tiles) - len(left), len(tiles))
        return left
