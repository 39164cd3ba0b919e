"""Resuming a product: which saved blocks are its own, and how long they are kept."""

import shutil
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from pathlib import Path

import jax

from jaxcrs.core.programs import nbytes
from jaxcrs.errors import InputError
from jaxcrs.io.disk_space import free_bytes
from jaxcrs.io.stamps import STAMPS, make_stamps_folder
from jaxcrs.runs.blocks.devices import Pass
from jaxcrs.runs.blocks.executor import computed
from jaxcrs.runs.blocks.saved import SavedBlocks
from jaxcrs.survey.tiling import Blocks, Load, Tile, Tiling, Work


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

    def keep(self, saved: SavedBlocks, tile: Tile, result: object) -> object:
        """Save a block, or else return it if the output needs the room. Half of that is for the files beside it."""
        with suppress(OSError):
            if free_bytes(self.output) > 2 * (self.size + nbytes(*jax.tree.leaves(result))):
                make_stamps_folder(self.output)
                saved.save(tile, result)
                return None
        return result


_begun: ContextVar[list[ProductBlocks] | None] = ContextVar("saved_blocks", default=None)


@contextmanager
def resumable() -> Iterator[None]:
    """Decorates a function that makes a product, whose blocks are then kept until it is finished or refused."""
    token = _begun.set(begun := list[ProductBlocks]())
    over = False
    try:
        yield
        over = True
    except InputError:
        over = True
        raise
    finally:
        _begun.reset(token)
        for saved in begun if over else ():
            saved.remove(own=True)


def begin(saved: ProductBlocks) -> None:
    """Save the blocks of all passes from now to the end of the present :func:`resumable` function."""
    if (begun := _begun.get()) is not None:
        begun.append(saved)


def map_blocks(work: Work, load: Load, blocks: Tiling | Sequence[Tile], label: str, size: float = 0) -> Blocks:
    """Yield each block in order with ``work(load(tile))``, as NumPy arrays.

    Within a :func:`resumable` function each worker saves its results, and those of an earlier start are read back.
    ``size`` is the bytes that a block takes, if no tiling says so.
    """
    tiles, size = (blocks.tiles, blocks.block_bytes) if isinstance(blocks, Tiling) else (blocks, size)
    if not (begun := _begun.get()):
        yield from computed(Pass(work, load, block_bytes=size), tiles, label)
        return
    saved = begun[-1].next_pass(label, tiles)
    left = dict.fromkeys(saved.missing(tiles, label))
    each = Pass(work, load, partial(begun[-1].keep, saved), size)
    with closing(computed(each, list(left), label, done=len(tiles) - len(left))) as results:
        for tile in tiles:
            result = next(results)[1] if tile in left else None
            yield tile, saved.read(tile) if result is None else result


def map_parts(work: Work, load: Load, tiling: Tiling, parts: Callable[[Tile], int], label: str) -> Blocks:
    """:func:`map_blocks`, for blocks that are each done in some ``parts``, whose number ends what is given to ``load``.

    Each block comes with an iterator over the results of its parts.
    """
    every = [(*tile, part) for tile in tiling.tiles for part in range(parts(tile))]
    for tile, results in groupby(map_blocks(work, load, every, label, tiling.block_bytes), lambda one: one[0][:-1]):
        yield tile, (result for _, result in results)
