"""Running a kernel on many blocks: one block on each local device at a time, with reading overlapped."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxcrs.jobs.blocks.progress import Progress
from jaxcrs.jobs.blocks.tiling import Tile

FUSE_SUMS: dict[str, Any] = {"xla_cpu_experimental_ynn_fusion_type": ""}
QUICK_COMPILE = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}


@dataclass(frozen=True)
class Kernel:
    """A function to compile and run on each block, with its static arguments.

    The first stage is called as ``function(block, **static)``, and a later one as ``function(block, previous_result,
    **static)``. Equal kernels share their compiled code.

    On a CPU, XLA hands sums to a library that cannot fuse them with indexed reads. That is slow for a kernel that sums
    what it has just interpolated, so ``fuse_sums`` keeps the sums in XLA's own loops.

    ``many_steps`` is for a kernel of hundreds of short loops, which then compiles in half the time on a CPU.
    """

    function: Callable[..., Any]
    static: tuple[tuple[str, Hashable], ...] = ()
    fuse_sums: bool = False
    many_steps: bool = False

    @classmethod
    def of(
        cls, function: Callable[..., Any], *, fuse_sums: bool = False, many_steps: bool = False, **static: Any
    ) -> "Kernel":
        """Make a kernel from a function and its static keyword arguments, which must be hashable."""
        return cls(function, tuple(static.items()), fuse_sums, many_steps)

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments, **dict(self.static))

    def sharded(self, sharding: NamedSharding) -> Any:
        """The kernel jitted to take one block on each device."""

        def on_device(*arguments: Any) -> Any:
            return jax.tree.map(lambda leaf: leaf[None], self(*jax.tree.map(lambda leaf: leaf[0], arguments)))

        spec = sharding.spec
        mapped = jax.shard_map(on_device, mesh=sharding.mesh, in_specs=spec, out_specs=spec, check_vma=False)
        return jax.jit(mapped, in_shardings=sharding, out_shardings=sharding)

    def compile(self, lowered: Any) -> Any:
        """The executable of the lowered kernel."""
        fused = FUSE_SUMS if self.fuse_sums else {}
        on_cpu = jax.default_backend() == "cpu"
        for options in [fused | QUICK_COMPILE] * (self.many_steps and on_cpu) + [fused] * self.fuse_sums:
            with suppress(jax.errors.JaxRuntimeError):  # a later XLA may not have these options
                return lowered.compile(options)
        return lowered.compile()


@lru_cache(maxsize=16)
def _compiled(
    stages: tuple[Kernel, ...], sharding: NamedSharding, tree: Any, shapes: tuple[Any, ...]
) -> Callable[[Any], Any]:
    """Compile the stages and chain them into one function. Each compiles on a thread while the next is traced."""
    block = jax.tree.unflatten(tree, shapes)
    before = list[Any]()
    compiling = []
    with ThreadPoolExecutor(len(stages)) as threads:
        for stage in stages:
            lowered = stage.sharded(sharding).lower(block, *before)
            compiling.append(threads.submit(stage.compile, lowered))
            before = [lowered.out_info]

    def run(blocks: Any) -> Any:
        result: list[Any] = []
        for stage in compiling:
            result = [stage.result()(blocks, *result)]
        return jax.device_get(result[0])

    return run


def map_blocks(
    kernel: Kernel | Sequence[Kernel], load: Callable[[Tile], Any], tiles: Sequence[Tile], label: str, *, done: int = 0
) -> Iterator[tuple[Tile, Any]]:
    """Yield each tile with ``kernel(load(tile))`` as NumPy arrays.

    ``done`` is the number of tiles that an earlier start finished, which the progress bar counts too.
    """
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
        # Every device needs a block, so a short batch repeats its last one.
        return jax.tree.map(place, *blocks, *blocks[-1:] * (len(devices) - len(blocks)))

    blocks = load_batch(batches[0])
    leaves, tree = jax.tree.flatten(blocks)
    stages = (kernel,) if isinstance(kernel, Kernel) else tuple(kernel)
    shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
    del leaves
    progress = Progress(label, done, len(tiles) + done)
    with progress.bar, ThreadPoolExecutor(1) as worker:
        run = _compiled(stages, sharding, tree, shapes)
        progress.begin()
        running = worker.submit(run, blocks)
        for number, batch in enumerate(batches, 1):
            finishing = running
            if number < len(batches):
                running = worker.submit(run, load_batch(batches[number]))
            results = finishing.result()
            for k, tile in enumerate(batch):
                yield tile, jax.tree.map(lambda leaf, k=k: leaf[k], results)
            progress.add(len(batch))
