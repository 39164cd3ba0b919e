"""Working on blocks in one process: one on each core or accelerator at a time, while the next ones are read."""

import logging
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from queue import SimpleQueue

import jax

from jaxcrs.core.device import device_memory
from jaxcrs.core.shapes import RealTree
from jaxcrs.runs.blocks.limits import usable_cores, usable_memory
from jaxcrs.survey.spilling import release
from jaxcrs.survey.tiling import Load, Tile, Work

log = logging.getLogger("jaxcrs")

BLOCKS_SHARE = 0.7  # of the memory, which the blocks may take; gaps in the heap add about a third to them
READ_AHEAD = 0.5  # blocks that are read for each device while it works
LEAST_BLOCK_BYTES = 700 << 20  # no block is taken to need less, with the next being read and the last written
Keep = Callable[[Tile, RealTree], RealTree]


def as_it_is(tile: Tile, result: RealTree) -> RealTree:
    """The :data:`Keep` that saves nothing."""
    return result


@dataclass(frozen=True)
class Pass:
    """What is done to every block in one pass over the data.

    Attributes:
        work: from a block's arrays to its result.
        load: reads a block's arrays.
        keep: saves a block's result, and returns what is left to hand back: None, if it was all saved.
        block_bytes: about how much memory a block takes.
    """

    work: Work
    load: Load
    keep: Keep = as_it_is
    block_bytes: float = 0


def _fitting(block_bytes: float) -> int:
    """How many blocks of about so many bytes the host's memory holds."""
    return max(int(BLOCKS_SHARE * usable_memory() / max(block_bytes, LEAST_BLOCK_BYTES)), 1)


def block_devices(block_bytes: float = 0) -> list[jax.Device]:
    """The device of each block that this process can work on at one time, if one takes about so many bytes.

    Each accelerator has one. A CPU has one for each core, or as many as ``JAX_NUM_CPU_DEVICES`` says, as far as memory
    allows. If it is to work in an accelerator's batches, it has one budget and so one block.
    """
    devices = jax.local_devices()
    if device_memory():
        return devices
    split = jax.config.values["jax_num_cpu_devices"] > 0 or len(devices) > 1
    cores, fitting = len(devices) if split else usable_cores(), _fitting(block_bytes)
    if block_bytes and fitting < cores:
        needed = max(block_bytes, LEAST_BLOCK_BYTES) / 2**30
        log.info("A block takes %.2g GB, so memory allows %d of the %d cores to work.", needed, fitting, cores)
    return devices[:1] * min(cores, fitting)


def threads_for(devices: int, block_bytes: float = 0) -> int:
    """How many blocks to have in hand, so that so many devices never wait for one to be read.

    An accelerator works on a block many times faster than a core reads and saves it, so there every core has one.
    """
    reading = min(usable_cores(), _fitting(block_bytes)) if jax.default_backend() != "cpu" else 0
    return max(math.ceil((1 + READ_AHEAD) * devices), reading)


class BlockWorker:
    """Does the blocks of a pass on this process's devices. Any number of threads may call it."""

    def __init__(self, each: Pass) -> None:
        devices = block_devices(each.block_bytes)
        self.each, self.threads, self.idle = (
            each,
            threads_for(len(devices), each.block_bytes),
            SimpleQueue[jax.Device](),
        )
        self.in_hand = threading.Semaphore(self.threads)
        self.first, self.begun = threading.Lock(), threading.Event()
        for device in devices:
            self.idle.put(device)

    def _load(self, tile: Tile) -> RealTree:
        """The first block is read alone, as that works out tables which every thread would otherwise make again."""
        if not self.first.acquire(blocking=False):
            self.begun.wait()
        try:
            return self.each.load(tile)
        finally:
            self.begun.set()

    def __call__(self, tile: Tile) -> RealTree:
        with self.in_hand:
            block = self._load(tile)
            release()
            device = self.idle.get()
            try:
                with jax.default_device(device):
                    block = jax.device_put(block)
                    result = jax.device_get(self.each.work(block))
            finally:
                self.idle.put(device)
            return self.each.keep(tile, result)
