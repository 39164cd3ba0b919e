"""Saving a product's blocks as they are computed, so that the same command goes on from them after a kill."""

import logging
import os
import shutil
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxcrs.errors import InputError
from jaxcrs.io.disk_space import free_bytes
from jaxcrs.io.stamps import STAMPS, make_stamps_folder
from jaxcrs.runs.blocks import cluster
from jaxcrs.runs.blocks.devices import map_blocks
from jaxcrs.runs.blocks.kernel import Kernel
from jaxcrs.runs.blocks.packing import pack, unpack
from jaxcrs.runs.blocks.tiling import Tile

log = logging.getLogger("jaxcrs")
CHECKSUM_BYTES = 4


@dataclass
class SavedBlocks:
    """The saved blocks of the job with the fingerprint ``job``, which writes about ``size`` bytes to ``output``."""

    output: Path
    job: str
    size: int
    passes: Counter[str] = field(default_factory=Counter)

    @property
    def folder(self) -> Path:
        """Where the blocks of any job with this output are."""
        return self.output.parent / STAMPS / f"{self.output.name}.blocks"

    def remove(self, *, own: bool) -> None:
        """Delete the blocks of other jobs, and this job's ``own`` too if asked."""
        if own or not (self.folder / self.job).exists():
            shutil.rmtree(self.folder, ignore_errors=True)

    def next_pass(self, label: str, tiles: Sequence[Tile]) -> Path:
        """The folder for the job's next pass over the data. A job makes the same passes each time that it starts."""
        name = f"{zlib.crc32(repr([label, list(tiles)]).encode()):08x}"
        self.passes[name] += 1
        return self.folder / self.job / f"{name}-{self.passes[name]}"

    def save(self, path: Path, result: Any) -> None:
        """Save a block, unless the output needs the room. It is not synced, as its checksum shows any damage."""
        content, temporary = pack(result), path.with_suffix(f".{os.getpid()}")
        with suppress(OSError):
            if free_bytes(self.output) > 2 * (self.size + len(content)):  # half is left for files beside the output
                make_stamps_folder(self.output)
                path.parent.mkdir(parents=True, exist_ok=True)
                with temporary.open("wb") as file:
                    file.write(zlib.crc32(content).to_bytes(CHECKSUM_BYTES))
                    file.write(content)
                temporary.replace(path)


def _read(path: Path) -> Any:
    """A saved block, or None if it is damaged."""
    with suppress(OSError), path.open("rb") as file:
        checksum, content = file.read(CHECKSUM_BYTES), file.read()
        if content and zlib.crc32(content).to_bytes(CHECKSUM_BYTES) == checksum:
            return unpack(content)
    return None


_begun: ContextVar[list[SavedBlocks] | None] = ContextVar("saved_blocks", default=None)


@contextmanager
def resumable() -> Iterator[None]:
    """Decorates a function that makes a product, whose blocks are then kept until it is finished or refused."""
    token = _begun.set(begun := list[SavedBlocks]())
    over = False
    try:
        with cluster.together():
            yield
        over = True
    except InputError:
        over = True
        raise
    finally:
        _begun.reset(token)
        for saved in begun if over and cluster.index() == 0 else ():
            saved.remove(own=True)


def begin(saved: SavedBlocks) -> None:
    """Save the blocks of all passes from now to the end of the present :func:`resumable` function."""
    if (begun := _begun.get()) is not None:
        begun.append(saved)


def resumed_blocks(
    kernel: Kernel | Sequence[Kernel],
    load: Callable[[Tile], Any],
    tiles: Sequence[Tile],
    label: str,
    whole: Sequence[Tile],
) -> Iterator[tuple[Tile, Any]]:
    """:func:`map_blocks` on this process's share of a ``whole`` pass, less the blocks that a product has saved."""
    if not (begun := _begun.get()):
        yield from map_blocks(kernel, load, tiles, label)
        return
    saved = begun[-1]
    folder = saved.next_pass(label, whole)
    paths = {tile: folder / "-".join(map(str, tile)) for tile in tiles}
    left = dict.fromkeys(tile for tile in tiles if not paths[tile].exists())
    if 0 < len(left) < len(tiles):
        log.info("%s: going on from block %d of %d.", label, len(tiles) - len(left), len(tiles))
    computed = map_blocks(kernel, load, list(left), label, done=len(tiles) - len(left))
    for tile in tiles:
        result = None if tile in left else _read(paths[tile])
        if result is None:
            blocks = computed if tile in left else map_blocks(kernel, load, [tile], label, done=len(tiles) - 1)
            saved.save(paths[tile], result := next(blocks)[1])
        yield tile, result
    next(computed, None)  # closes the progress bar
