"""Running a function on many blocks: one on each core or accelerator at a time, with reading overlapped."""

import logging
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache
from queue import SimpleQueue
from typing import Any

import jax

from jaxcrs.core.device import device_memory
from jaxcrs.runs.blocks.limits import usable_cores, usable_memory
from jaxcrs.runs.blocks.progress import Progress
from jaxcrs.survey.spilling import release
from jaxcrs.survey.tiling import Tile

log = logging.getLogger("jaxcrs")

BLOCKS_SHARE = 0.7  # of the memory, which the blocks may take; gaps in the heap add about a third to them
READ_AHEAD = 0.5  # blocks that wait for each worker, so that a slow block does not hold up the others
LEAST_BLOCK_BYTES = 700 << 20  # no block is taken to need less, with the next being read and the last written

Work = Callable[[Any], Any]
"""A function from a block's pytree of arrays to its result."""


def workers(block_bytes: float = 0) -> list[jax.Device]:
    """The device of each block that this process can work on at one time, if one takes about so many bytes.

    Each accelerator has one. A CPU has one for each core, or as many as ``JAX_NUM_CPU_DEVICES`` says, as far as memory
    allows. If it is to work in an accelerator's batches, it has one budget and so one block.
    """
    devices = jax.local_devices()
    if device_memory():
        return devices
    split = jax.config.values["jax_num_cpu_devices"] > 0 or len(devices) > 1
    cores, needed = len(devices) if split else usable_cores(), max(block_bytes, LEAST_BLOCK_BYTES)
    fitting = max(int(BLOCKS_SHARE * usable_memory() / needed), 1)
    if block_bytes and fitting < cores:
        log.info("A block takes %.2g GB, so memory allows %d of the %d cores to work.", needed / 2**30, fitting, cores)
    return devices[:1] * min(cores, fitting)


@cache
def _say_batches(memory: int) -> None:
    """Say once that the work is in an accelerator's batches, if it is."""
    if memory:
        kind = jax.local_devices()[0].device_kind
        log.info("Working in batches, planned for %.3g GB of memory on each device (%s).", memory / 1e9, kind)


def map_blocks(
    work: Work,
    load: Callable[[Tile], Any],
    tiles: Sequence[Tile],
    label: str,
    *,
    done: int = 0,
    block_bytes: float = 0,
) -> Iterator[tuple[Tile, Any]]:
    """Yield each tile in order with ``work(load(tile))`` as NumPy arrays.

    ``done`` is the number of tiles that an earlier start finished, which the progress bar counts too.
    """
    if not tiles:
        return
    _say_batches(device_memory())
    devices, idle = workers(block_bytes)[: len(tiles)], SimpleQueue[jax.Device]()
    for device in devices:
        idle.put(device)

    def run(block: object) -> object:
        device = idle.get()
        try:
            with jax.default_device(device):
                return jax.device_get(work(jax.device_put(block)))
        finally:
            idle.put(device)

    def finish() -> tuple[Tile, Any]:
        tile, running = started.popleft()
        result = running.result()
        progress.add()
        return tile, result

    progress, started = Progress(label, done, len(tiles) + done), deque[tuple[Tile, Future[object]]]()
    with progress.bar, ExitStack() as ending:
        threads = ThreadPoolExecutor(len(devices))
        ending.callback(threads.shutdown, wait=False, cancel_futures=True)
        for tile in tiles:
            started.append((tile, threads.submit(run, load(tile))))
            release()
            if len(started) >= (1 + READ_AHEAD) * len(devices):
                yield finish()
        while started:
            yield finish()
