"""Running a kernel on many blocks: one block on each local device at a time, with reading overlapped."""

import logging
import sys
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from tqdm import tqdm

from jaxcrs.pipeline.tiling import Tile

log = logging.getLogger("jaxcrs")


@dataclass(frozen=True)
class Kernel:
    """``function(block, *static)``. Equal kernels share their compiled code."""

    function: Callable[..., Any]
    static: tuple[Hashable, ...] = ()

    def __call__(self, block: Any) -> Any:
        return self.function(block, *self.static)


@lru_cache(maxsize=16)
def _compiled(kernel: Kernel, sharding: NamedSharding, tree: Any, shapes: tuple[jax.ShapeDtypeStruct, ...]) -> Any:
    """The kernel, compiled to take one block on each device."""

    def on_device(blocks: Any) -> Any:
        return jax.tree.map(lambda leaf: leaf[None], kernel(jax.tree.map(lambda leaf: leaf[0], blocks)))

    mapped = jax.shard_map(
        on_device, mesh=sharding.mesh, in_specs=sharding.spec, out_specs=sharding.spec, check_vma=False
    )
    return jax.jit(mapped, in_shardings=sharding).lower(jax.tree.unflatten(tree, shapes)).compile()


def map_blocks(
    kernel: Kernel, load: Callable[[Tile], Any], tiles: Sequence[Tile], label: str, *, done: int = 0
) -> Iterator[tuple[Tile, Any]]:
    """Yield each tile with ``kernel(load(tile))`` as NumPy arrays, showing progress from ``done`` earlier tiles."""
    if not tiles:
        return
    devices = jax.local_devices()[: len(tiles) + done]
    sharding = NamedSharding(Mesh(np.array(devices), ("block",)), PartitionSpec("block"))
    batches = [tiles[first : first + len(devices)] for first in range(0, len(tiles), len(devices))]

    def place(*parts: Any) -> jax.Array:
        shards = [jax.device_put(np.asarray(part)[None], device) for part, device in zip(parts, devices, strict=True)]
        return jax.make_array_from_single_device_arrays((len(devices), *shards[0].shape[1:]), sharding, shards)

    def load_batch(batch: Sequence[Tile]) -> Any:
        blocks = [load(tile) for tile in batch]
        return jax.tree.map(place, *blocks, *blocks[-1:] * (len(devices) - len(blocks)))

    blocks = load_batch(batches[0])
    leaves, tree = jax.tree.flatten(blocks)
    run = _compiled(kernel, sharding, tree, tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves))
    del leaves
    quiet, pause = not log.isEnabledFor(logging.INFO), 0.2 if sys.stderr.isatty() else 30
    bar = tqdm(
        desc=label,
        total=len(tiles) + done,
        initial=done,
        unit="block",
        disable=quiet,
        mininterval=pause,
        delay=pause,
        leave=False,
    )
    with bar, ThreadPoolExecutor(1) as worker:
        running = worker.submit(lambda blocks: jax.device_get(run(blocks)), blocks)
        for number, batch in enumerate(batches, 1):
            finishing = running
            if number < len(batches):
                running = worker.submit(lambda blocks: jax.device_get(run(blocks)), load_batch(batches[number]))
            results = finishing.result()
            for k, tile in enumerate(batch):
                yield tile, jax.tree.map(lambda leaf, k=k: leaf[k], results)
            bar.update(len(batch))
