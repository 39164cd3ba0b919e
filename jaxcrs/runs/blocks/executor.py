"""Giving a job's blocks to an executor: threads on this machine, unless the job runs on a cluster."""

import logging
import math
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import NamedTuple, Protocol

import jax

from jaxcrs.core.device import device_memory
from jaxcrs.core.shapes import RealTree
from jaxcrs.runs.blocks.devices import BlockWorker, Keep, Pass, as_it_is
from jaxcrs.runs.blocks.limits import usable_memory
from jaxcrs.runs.blocks.progress import Progress
from jaxcrs.survey.tiling import ON_CPU, Room, Tile

log = logging.getLogger("jaxcrs")

# On an accelerator a block takes this share of its memory, or of the host's if that is less. Beyond the limit a larger
# block saves nothing, and a table in it could have more values than an index can count.
DEVICE_SHARE, DEVICE_LIMIT = 0.2, 8 << 30
DEVICE_BLOCK = 2 << 30  # bytes that fill an accelerator. It waits for the host, whose cores each read one block.
LOOK_SECONDS = 1.0  # how often a waiting job looks for new workers


class Queue(NamedTuple):
    """Where the blocks of one pass go. ``room`` says how many should be on their way now, to keep all workers busy."""

    submit: Callable[[Tile], Future[RealTree]]
    room: Callable[[], int]


class Executor(Protocol):
    """Whatever computes blocks."""

    @property
    def shared(self) -> Path | None:
        """A folder for working files that every worker sees, or None if they are all on this machine."""

    @property
    def room(self) -> Room:
        """The memory for one block on the smallest device."""

    def queue(self, each: Pass) -> AbstractContextManager[Queue]:
        """Get ready for the blocks of a pass. Those that have not begun when it is left are dropped."""


def own_room() -> Room:
    """The memory for one block on this process's devices."""
    if not (memory := device_memory()):
        return ON_CPU
    share = DEVICE_SHARE * min(memory, usable_memory() / jax.local_device_count())
    # As a power of two it is the same on like devices, which can then resume one another's blocks.
    size = int(min(2 ** math.floor(math.log2(share)), DEVICE_LIMIT))
    return Room(min(size, DEVICE_BLOCK), 2 * size, max(2 * size, ON_CPU.limit))


@cache
def _say_batches(memory: int) -> None:
    """Say once that the work is in an accelerator's batches, if it is."""
    if memory:
        kind = jax.local_devices()[0].device_kind
        log.info("Working in batches, planned for %.3g GB of memory on each device (%s).", memory / 1e9, kind)


class Threads:
    """The executor of one machine: a pool of threads over its cores or accelerators."""

    shared = None

    @property
    def room(self) -> Room:
        """See :class:`Executor`."""
        return own_room()

    @contextmanager
    def queue(self, each: Pass) -> Iterator[Queue]:
        """See :class:`Executor`."""
        _say_batches(device_memory())
        worker = BlockWorker(each)
        threads = ThreadPoolExecutor(worker.threads)
        try:
            yield Queue(lambda tile: threads.submit(worker, tile), lambda: worker.threads + 1)
        finally:
            threads.shutdown(wait=False, cancel_futures=True)


_chosen: ContextVar[Executor | None] = ContextVar("executor", default=None)


def executor() -> Executor:
    """The executor of the present job."""
    return _chosen.get() or Threads()


@contextmanager
def executing_on(chosen: Executor) -> Iterator[None]:
    """Give an executor the blocks of all jobs that start within this context."""
    token = _chosen.set(chosen)
    try:
        yield
    finally:
        _chosen.reset(token)


def computed(
    each: Pass, tiles: Sequence[Tile], label: str, *, done: int = 0, receive: Keep = as_it_is
) -> Generator[tuple[Tile, RealTree], None, None]:
    """Compute the blocks of a pass, and yield each in order with what ``each.keep`` left of its result.

    Results that wait for their turn count against the blocks on their way, so memory does not grow with the job.
    ``done`` is the number of blocks that an earlier start finished, which the progress bar counts too. The
    driver gives each result to ``receive`` as soon as it comes, in any order, and yields what that leaves of it.
    """
    if not tiles:
        return
    progress, unsent = Progress(label, done, len(tiles) + done), list(reversed(tiles))
    running, finished, held = dict[Future[RealTree], Tile](), dict[Tile, RealTree](), 0
    with progress.bar, executor().queue(each) as queue:
        for tile in tiles:
            while True:
                for _ in range(min(max(queue.room() - held, tile not in finished) - len(running), len(unsent))):
                    running[queue.submit(unsent[-1])] = unsent[-1]
                    unsent.pop()
                if tile in finished:
                    break
                for future in wait(running, LOOK_SECONDS, FIRST_COMPLETED).done:
                    own = running.pop(future)
                    finished[own] = result = receive(own, future.result())
                    held += result is not None
                    progress.add()
            held -= finished[tile] is not None
            yield tile, finished.pop(tile)
