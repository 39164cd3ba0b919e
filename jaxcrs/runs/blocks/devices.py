"""Running a kernel on many blocks: one on each core or accelerator at a time, with reading overlapped."""

import ctypes
import logging
import platform
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache
from typing import Any

import jax

from jaxcrs.core.device import device_memory
from jaxcrs.runs.blocks.chain import Chain, Work, chain_for
from jaxcrs.runs.blocks.kernel import Kernel
from jaxcrs.runs.blocks.limits import usable_cores, usable_memory
from jaxcrs.runs.blocks.progress import Progress
from jaxcrs.runs.blocks.tiling import Tile
from jaxcrs.survey.spilling import release

log = logging.getLogger("jaxcrs")
BLOCKS_SHARE = 0.7  # of the memory, which the blocks may take; gaps in the heap add about a third to them
READ_AHEAD = 0.5  # blocks that wait for each thread, so that a slow block does not hold up the others
HEAD_START = 4  # the most blocks that go through the earlier stages while the last compiles, partly on one core
MEMORY_PER_THREAD = 1 << 30  # bytes of memory required for each block that a CPU works on


def _threads() -> int:
    """How many threads give blocks to the local devices.

    A CPU is one device unless the user has split it, and then has a thread for each core, as far as memory allows.
    If it is to work in batches, it is one device with one budget.
    """
    split = jax.config.values["jax_num_cpu_devices"] > 0 or jax.local_device_count() > 1
    if split or device_memory():
        return 1
    return max(int(min(usable_cores(), usable_memory() / MEMORY_PER_THREAD)), 1)


def blocks_at_once() -> int:
    """How many blocks this process can work on at one time."""
    return _threads() * jax.local_device_count()


def _fitting(chain: Chain, cores: int) -> int:
    """How many of these cores or accelerators can work at once, as far as memory allows."""
    need, room = chain.device_bytes, BLOCKS_SHARE * usable_memory()
    if chain.devices[0].platform != "cpu" or cores == 1 or cores * need <= room:
        return cores
    fitting = max(int(room / need), 1)
    log.info("A block takes %.2g GB, so memory allows %d of the %d cores to work.", need / 2**30, fitting, cores)
    return fitting


@cache
def _say_batches(memory: int) -> None:
    """Say once that the work is in an accelerator's batches, if it is."""
    if memory:
        kind = jax.local_devices()[0].device_kind
        log.info("Working in batches, planned for %.3g GB of memory on each device (%s).", memory / 1e9, kind)


def _return_freed_memory() -> None:
    """Have glibc give freed memory back to the system. It keeps each thread's apart, where no other can reuse it."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def map_blocks(
    kernel: Kernel | Sequence[Kernel],
    load: Callable[[Tile], Any],
    tiles: Sequence[Tile],
    label: str,
    *,
    done: int = 0,
    meanwhile: Callable[[], Any] | None = None,
) -> Iterator[tuple[Tile, Any]]:
    """Yield each tile in order with ``kernel(load(tile))`` as NumPy arrays.

    ``done`` is the number of tiles that an earlier start finished, which the progress bar counts too. ``meanwhile``
    is called once the first blocks are running, when Python's own work no longer holds up the tracing.
    """
    if not tiles:
        return
    _say_batches(device_memory())
    stages, loaded = (kernel,) if isinstance(kernel, Kernel) else tuple(kernel), {tiles[0]: load(tiles[0])}

    def prepared(devices: Sequence[Any]) -> tuple[Chain, list[Any]]:
        chain, values = chain_for(stages, devices, loaded[tiles[0]]), [stage.values for stage in stages]
        return chain, jax.tree.map(lambda leaf: chain.place(*[leaf] * len(devices)), values)

    def load_batch(batch: Sequence[Tile]) -> Work:
        blocks = [loaded.pop(tile) if tile in loaded else load(tile) for tile in batch]
        release()
        # Every device needs a block, so a short batch repeats its last one.
        return Work(jax.tree.map(chain.place, *blocks, *blocks[-1:] * (len(chain.devices) - len(blocks))))

    def finish(batch: Sequence[Tile], running: Future[Any]) -> Iterator[tuple[Tile, Any]]:
        results = running.result()
        for k, tile in enumerate(batch):
            yield tile, jax.tree.map(lambda leaf, k=k: leaf[k], results)
        progress.add(len(batch))

    progress = Progress(label, done, len(tiles) + done)
    with progress.bar, ExitStack() as ending:
        (chain, values), threads = prepared(jax.local_devices()[: progress.total]), min(_threads(), progress.total)
        # If more blocks follow the head start, memory that it and the compiler have freed would add to their peak.
        begun, goes_on = deque[Work](), len(tiles) > HEAD_START
        while threads > 1 and chain.is_compiling and len(begun) < min(HEAD_START, len(tiles)):
            if goes_on:
                _return_freed_memory()
            begun.append(chain.advanced(values, load_batch([tiles[len(begun)]]), len(stages) - 1))
        fitting = _fitting(chain, threads * len(chain.devices))
        if fitting < len(chain.devices):
            chain, values = prepared(chain.devices[:fitting])
        if begun and goes_on:
            _return_freed_memory()
        workers = ThreadPoolExecutor(threads := min(threads, fitting))
        ending.callback(workers.shutdown, cancel_futures=True)
        progress.begin()
        started = deque[tuple[Sequence[Tile], Future[Any]]]()
        for first in range(0, len(tiles), len(chain.devices)):
            batch = tiles[first : first + len(chain.devices)]
            started.append((batch, workers.submit(chain, values, begun.popleft() if begun else load_batch(batch))))
            if meanwhile and (len(started) == threads or batch[-1] == tiles[-1]):
                meanwhile()
                meanwhile = None
            if len(started) >= (1 + READ_AHEAD) * threads:
                yield from finish(*started.popleft())
        while started:
            yield from finish(*started.popleft())
