"""Resuming a product: which saved blocks are its own, and how long they are kept."""

import shutil
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jax

from jaxcrs.core.programs import nbytes
from jaxcrs.errors import InputError
from jaxcrs.io.disk_space import free_bytes
from jaxcrs.io.stamps import STAMPS, make_stamps_folder
from jaxcrs.runs.blocks import cluster
from jaxcrs.runs.blocks.devices import Work, map_blocks
from jaxcrs.runs.blocks.saved import SavedBlocks
from jaxcrs.survey.tiling import Tile


@dataclass
class ProductBlocks:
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

    def next_pass(self, label: str, tiles: Sequence[Tile]) -> SavedBlocks:
        """The blocks of the job's next pass over the data. A job makes the same passes each time that it starts."""
        name = f"{zlib.crc32(repr([label, list(tiles)]).encode()):08x}"
        self.passes[name] += 1
        return SavedBlocks(self.folder / self.job / f"{name}-{self.passes[name]}")

    def keep(self, saved: SavedBlocks, tile: Tile, result: object) -> None:
        """Save a block, unless the output needs the room. Half of that is left for the files beside it."""
        with suppress(OSError):
            if free_bytes(self.output) > 2 * (self.size + nbytes(*jax.tree.leaves(result))):
                make_stamps_folder(self.output)
                saved.save(tile, result)


_begun: ContextVar[list[ProductBlocks] | None] = ContextVar("saved_blocks", default=None)


@contextmanager
def resumable() -> Iterator[None]:
    """Decorates a function that makes a product, whose blocks are then kept until it is finished or refused."""
    token = _begun.set(begun := list[ProductBlocks]())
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


def begin(saved: ProductBlocks) -> None:
    """Save the blocks of all passes from now to the end of the present :func:`resumable` function."""
    if (begun := _begun.get()) is not None:
        begun.append(saved)


def resumed_blocks(
    work: Work,
    load: Callable[[Tile], Any],
    tiles: Sequence[Tile],
    label: str,
    whole: Sequence[Tile],
    block_bytes: float,
) -> Iterator[tuple[Tile, Any]]:
    """:func:`map_blocks` on this process's share of a ``whole`` pass, less the blocks that a product has saved."""
    if not (begun := _begun.get()):
        yield from map_blocks(work, load, tiles, label, block_bytes=block_bytes)
        return
    saved = begun[-1].next_pass(label, whole)
    left = dict.fromkeys(saved.missing(tiles, label))
    computed = map_blocks(work, load, list(left), label, done=len(tiles) - len(left), block_bytes=block_bytes)
    for tile in tiles:
        if tile in left:
            begun[-1].keep(saved, tile, result := next(computed)[1])
        yield tile, result if tile in left else saved.read(tile)
    next(computed, None)  # closes the progress bar
