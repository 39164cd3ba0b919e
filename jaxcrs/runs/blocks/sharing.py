"""Sharing a job's blocks among its processes, in proportion to their cores or accelerators."""

import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import cycle, islice
from pathlib import Path
from typing import Any, TypeVar

from jaxcrs.runs.blocks import cluster
from jaxcrs.runs.blocks.devices import Work, workers
from jaxcrs.runs.blocks.packing import pack, unpack
from jaxcrs.runs.blocks.resuming import resumed_blocks
from jaxcrs.survey.tiling import Tile, Tiling

T = TypeVar("T")
Blocks = Iterator[tuple[Tile, Any]]


def _turns() -> list[int]:
    """The process of each of the job's cores or accelerators: every process's first, then every second, and so on."""
    counts = cluster.exchange(len(workers()))
    return [process for device in range(max(counts)) for process, count in enumerate(counts) if device < count]


def _own(tiles: Sequence[Tile], turns: list[int]) -> list[Tile]:
    return [tile for tile, process in zip(tiles, cycle(turns)) if process == cluster.index()]


def own_share(tiles: Sequence[Tile]) -> list[Tile]:
    """The tiles that are this process's to compute."""
    return _own(tiles, _turns())


def _round(tiles: Sequence[Tile], own: dict[Tile, Any], receive: bool) -> list[tuple[Tile, Any]]:
    """Send this process's results of one round, and return those of all processes if it is to ``receive`` them."""
    folder = f"jaxcrs/blocks/{cluster.meeting_number()}"
    with cluster.reaching_store() as client, ThreadPoolExecutor() as threads:

        def send(tile: Tile) -> None:
            client.key_value_set_bytes(f"{folder}/{tile}", pack(own[tile]))

        def result(tile: Tile) -> tuple[Tile, Any]:
            return tile, own[tile] if tile in own else unpack(client.key_value_try_get_bytes(f"{folder}/{tile}"))

        receivers = cluster.exchange(receive)
        if any(wanted for process, wanted in enumerate(receivers) if process != cluster.index()):
            list(threads.map(send, own))
        cluster.wait()
        results = list(threads.map(result, tiles)) if receive else []
        cluster.wait()
        if cluster.index() == 0:
            client.key_value_delete(folder)
    return results


def share_blocks(
    work: Work,
    load: Callable[[Tile], Any],
    blocks: Tiling | Sequence[Tile],
    label: str,
    *,
    first_only: bool = False,
) -> Blocks:
    """Yield each tile in order with ``work(load(tile))``, whichever process computed it.

    Every process must read this to its end. With ``first_only`` the others yield nothing, and less is sent: see
    :func:`collect`. A round gives one block to each core, so memory does not grow with the length of the job.
    """
    tiles, size = (blocks.tiles, blocks.block_bytes) if isinstance(blocks, Tiling) else (blocks, 0)
    if cluster.count() == 1:
        yield from resumed_blocks(work, load, tiles, label, tiles, size)
        return
    turns, receive = _turns(), cluster.index() == 0 or not first_only
    computed = resumed_blocks(work, load, _own(tiles, turns), label, tiles, size)
    for start in range(0, len(tiles), len(turns)):
        batch = tiles[start : start + len(turns)]
        with cluster.sharing_errors():
            results = _round(batch, dict(islice(computed, len(_own(batch, turns)))), receive)
        yield from results
    next(computed, None)  # closes the progress bar


def collect(blocks: Iterator[T], write: Callable[[Iterator[T]], object]) -> None:
    """The first process passes shared ``blocks`` to ``write``, which must read them all. The others only compute."""
    with cluster.together():
        if cluster.index() == 0:
            write(blocks)
        else:
            for _ in blocks:
                pass


@contextmanager
def shared_scratch(near: Path) -> Iterator[Path]:
    """A temporary folder that every process sees. If there are several, it is made in the folder ``near``."""
    parent = near if cluster.count() > 1 else None

    def make() -> str:
        if parent:
            parent.mkdir(parents=True, exist_ok=True)
        return tempfile.mkdtemp(prefix=".jaxcrs-" if parent else "jaxcrs-", dir=parent)

    folder = Path(cluster.on_first(make))
    with removing(folder):
        yield folder


@contextmanager
def removing(folder: Path) -> Iterator[None]:
    """Delete a scratch folder once every process has left the block."""
    try:
        with cluster.together():
            yield
    finally:
        if cluster.index() == 0:
            shutil.rmtree(folder, ignore_errors=True)
