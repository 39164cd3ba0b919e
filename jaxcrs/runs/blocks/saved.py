"""Keeping blocks on disk as they are computed, so that the same command goes on from them after a kill."""

import logging
import os
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxcrs.runs.blocks.packing import pack, unpack
from jaxcrs.survey.tiling import Tile

log = logging.getLogger("jaxcrs")

CHECKSUM_BYTES = 4


@dataclass(frozen=True)
class SavedBlocks:
    """The results of one pass over the data, in a ``folder`` with a file for each block."""

    folder: Path

    def path(self, tile: Tile) -> Path:
        """Where a block is saved."""
        return self.folder / "-".join(map(str, tile))

    def save(self, tile: Tile, result: object) -> None:
        """Save a block. It is not synced to disk, as its checksum shows any damage."""
        content, temporary = pack(result), self.path(tile).with_suffix(f".{os.getpid()}")
        self.folder.mkdir(parents=True, exist_ok=True)
        with temporary.open("wb") as file:
            file.write(zlib.crc32(content).to_bytes(CHECKSUM_BYTES))
            file.write(content)
        temporary.replace(self.path(tile))

    def read(self, tile: Tile) -> Any:
        """A block's result, or None if it is missing or damaged."""
        with suppress(OSError), self.path(tile).open("rb") as file:
            checksum, content = file.read(CHECKSUM_BYTES), file.read()
            if content and zlib.crc32(content).to_bytes(CHECKSUM_BYTES) == checksum:
                return unpack(content)
        return None

    def missing(self, tiles: Sequence[Tile], label: str) -> list[Tile]:
        """Those of these blocks that are still to be computed. If some are not, that is said."""
        left = [tile for tile in tiles if self.read(tile) is None]
        if 0 < len(left) < len(tiles):
            log.info("%s: going on from block %d of %d.", label, len(tiles) - len(left), len(tiles))
        return left
