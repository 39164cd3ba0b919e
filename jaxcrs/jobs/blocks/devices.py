"""Running a kernel on many blocks: one on each core or accelerator at a time, with reading overlapped."""

import logging
import os
import re
import uuid
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxcrs.core.tracing import is_array
from jaxcrs.jobs.blocks import executables
from jaxcrs.jobs.blocks.executables import Executable
from jaxcrs.jobs.blocks.limits import usable_cores, usable_memory
from jaxcrs.jobs.blocks.progress import Progress
from jaxcrs.jobs.blocks.tiling import Tile
from jaxcrs.survey.spilling import release

log = logging.getLogger("jaxcrs")
BLOCKS_SHARE = 0.7  # of the memory, which the blocks may take; gaps in the heap add about a third to them
IN_FLIGHT = 3  # copies of a block's input and of its result that are held at once
READ_AHEAD = 0.5  # blocks that wait for each thread, so that a slow block does not hold up the others
MEMORY_PER_THREAD = 1 << 30  # bytes of memory required for each block that a CPU works on
# Each core has its own block, so XLA need not cut loops and sums into parts, or order them to run side by side.
ONE_CORE: dict[str, Any] = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}
WIDE_VECTORS = {"xla_cpu_prefer_vector_width": 512}  # where the processor has them
FUSE_SUMS: dict[str, Any] = {"xla_cpu_experimental_ynn_fusion_type": ""}
QUICK_COMPILE = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}
MOST_PARTS = 32  # XLA compiles a kernel in parts, side by side. Parts beyond one for each free core only add work.


@dataclass(frozen=True)
class Kernel:
    """A function to compile and run on each block, with its keyword arguments.

    The first stage is called as ``function(block, **keywords)``, and a later one as ``function(block, previous_result,
    **keywords)``. Keywords that are pytrees of arrays are its ``values``, and the others are ``static``. Kernels that
    differ only in their values are equal, and share their compiled code.

    On a CPU, XLA hands sums to a library that cannot fuse them with indexed reads. That is slow for a kernel that sums
    what it has just interpolated, so ``fuse_sums`` keeps the sums in XLA's own loops.

    ``many_steps`` is for a kernel of hundreds of short loops, which then compiles in half the time on a CPU.
    """

    function: Callable[..., Any]
    static: tuple[tuple[str, Hashable], ...] = ()
    fuse_sums: bool = False
    many_steps: bool = False
    values: dict[str, Any] = field(default_factory=dict, compare=False)

    @classmethod
    def of(
        cls, function: Callable[..., Any], *, fuse_sums: bool = False, many_steps: bool = False, **keywords: Any
    ) -> "Kernel":
        """Make a kernel from a function and its keyword arguments, each of which is hashable or holds arrays."""
        values = {name: one for name, one in keywords.items() if any(map(is_array, jax.tree.leaves(one)))}
        static = tuple((name, one) for name, one in keywords.items() if name not in values)
        return cls(function, static, fuse_sums, many_steps, values)

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments, **dict(self.static), **self.values)

    def sharded(self, sharding: NamedSharding, name: str = "kernel") -> Any:
        """The kernel jitted to take its values, and then its arguments, once for each device."""

        def on_device(*stacked: Any) -> Any:
            values, *arguments = jax.tree.map(lambda leaf: leaf[0], stacked)
            return jax.tree.map(lambda leaf: leaf[None], replace(self, values=values)(*arguments))

        spec = sharding.spec
        mapped = jax.shard_map(on_device, mesh=sharding.mesh, in_specs=spec, out_specs=spec, check_vma=False)
        mapped.__name__ = name
        return jax.jit(mapped, in_shardings=sharding, out_shardings=sharding)

    def options(self) -> list[dict[str, Any]]:
        """The sets of compiler options to try, the best first."""
        if jax.default_backend() != "cpu":
            return []
        fused = FUSE_SUMS if self.fuse_sums else {}
        wide = {} if "vector_width" in os.environ.get("XLA_FLAGS", "") else WIDE_VECTORS
        return [fused | wide | ONE_CORE | (QUICK_COMPILE if self.many_steps else {}), fused]

    def compile(self, lowered: Any, cores: int) -> Any:
        """The executable of the lowered kernel, compiled on so many cores."""
        parts = {"xla_cpu_parallel_codegen_split_count": min(max(cores, 1), MOST_PARTS)}
        for options in self.options():
            with suppress(jax.errors.JaxRuntimeError):  # a later XLA may not have these options
                return lowered.compile(options | parts)
        return lowered.compile()


def _takes(executable: Executable | None, *arguments: Any) -> bool:
    """Whether there is an executable, and it was compiled for arguments of this layout and these shapes."""

    def described(tree: Any) -> Any:
        return jax.tree.structure(tree), [(leaf.shape, leaf.dtype) for leaf in jax.tree.leaves(tree)]

    return executable is not None and bool(described(executable.call.args_info[0]) == described(arguments))


def _executables(stages: tuple[Kernel, ...], sharding: NamedSharding, values: list[Any], block: Any) -> list[Any]:
    """The stages' executables, from disk if an earlier job made them. Each compiles while the next is traced."""
    devices, before, found = list(sharding.mesh.devices.flat), list[Any](), list[Future[Any]]()

    def compiled(stage: Kernel, lowered: Any, name: str, by_name: Path | None) -> Any:
        program = lowered.as_text().replace(name, "")
        layout = re.sub(" at 0x[0-9a-f]+", "", repr([lowered.in_tree, lowered.out_tree]))  # less functions' addresses
        by_program = executables.entry_by_program([program, layout, stage.options()], devices)
        if not _takes(executable := executables.load(by_program, devices), *lowered.args_info[0]):
            executable = Executable.of(stage.compile(lowered, usable_cores() - (stage is not stages[-1])))
            executables.save(by_program, executable)
        if "lapack" not in program:  # JAX loads LAPACK as it traces, and the kernel would crash without it
            executables.copy(by_program, by_name)
        return executable

    # The names leave out the result of the stage before, so that all the stages can be loaded at once.
    names = [executables.entry_by_name(stage, (own, block), devices) for stage, own in zip(stages, values, strict=True)]
    # The last stage takes longest, so the others share one thread and leave a core for it.
    with ThreadPoolExecutor(1) as early, ThreadPoolExecutor(1) as last:
        threads = [early] * (len(stages) - 1) + [last]
        loading = [thread.submit(executables.load, name, devices) for thread, name in zip(threads, names, strict=True)]
        for stage, own, thread, by_name, loaded in zip(stages, values, threads, names, loading, strict=True):
            if (executable := loaded.result()) and _takes(executable, own, block, *before):
                kept = executable.call
                found.append(loaded)
            else:
                # A new name keeps JAX's own cache from answering, since what that returns cannot be saved again.
                name = f"kernel_{uuid.uuid4().hex}" if executables.folder() else "kernel"
                kept = stage.sharded(sharding, name).lower(own, block, *before)
                found.append(thread.submit(compiled, stage, kept, name, by_name))
            before = [jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), kept.out_info)]
    return [stage.result() for stage in found]


@dataclass(frozen=True)
class _Chain:
    """The compiled stages of a kernel, which take one block on each device of ``sharding``."""

    stages: list[Executable]
    sharding: NamedSharding

    def __call__(self, values: list[Any], blocks: Any) -> Any:
        result: list[Any] = []
        for stage, own in zip(self.stages, values, strict=True):
            # A stage takes its working memory as soon as it is called, so it waits for the last to give its own back.
            result = jax.block_until_ready([stage.call(own, blocks, *result)])
        return jax.device_get(result[0])

    @property
    def device_bytes(self) -> int:
        """About the most memory that one device needs, with the next block being read and the last being written."""
        return max(stage.working + IN_FLIGHT * stage.passed for stage in self.stages)


@lru_cache(maxsize=16)
def _compiled(stages: tuple[Kernel, ...], devices: tuple[Any, ...], tree: Any, leaves: tuple[Any, ...]) -> _Chain:
    """The stages, compiled for values and a block with the shapes of these ``leaves``."""
    sharding = NamedSharding(Mesh(np.array(devices), ("block",)), PartitionSpec("block"))
    shapes = (jax.ShapeDtypeStruct((len(devices), *leaf.shape), leaf.dtype) for leaf in leaves)
    return _Chain(_executables(stages, sharding, *jax.tree.unflatten(tree, shapes)), sharding)


def _threads() -> int:
    """How many threads give blocks to the local devices.

    A CPU is one device unless the user has split it, and then has a thread for each core, as far as memory allows.
    """
    split = jax.config.values["jax_num_cpu_devices"] > 0 or jax.local_device_count() > 1
    if split or jax.default_backend() != "cpu":
        return 1
    return max(int(min(usable_cores(), usable_memory() / MEMORY_PER_THREAD)), 1)


def blocks_at_once() -> int:
    """How many blocks this process can work on at one time."""
    return _threads() * jax.local_device_count()


def _within_memory(stages: tuple[Kernel, ...], block: Any, most: int) -> tuple[_Chain, int]:
    """The stages, compiled for blocks like this one, and how many threads are to run them.

    Together they take at ``most`` so many blocks at once, and no more than the memory holds.
    """
    leaves, tree = jax.tree.flatten(([stage.values for stage in stages], block))
    arrays = map(np.asarray, leaves)
    shapes = tuple(jax.ShapeDtypeStruct(x.shape, jax.dtypes.canonicalize_dtype(x.dtype)) for x in arrays)
    devices, threads = tuple(jax.local_devices()[:most]), min(_threads(), most)
    chain, cores = _compiled(stages, devices, tree, shapes), threads * len(devices)
    room = BLOCKS_SHARE * usable_memory()
    if devices[0].platform != "cpu" or cores == 1 or cores * chain.device_bytes <= room:
        return chain, threads
    fitting, need = max(int(room / chain.device_bytes), 1), chain.device_bytes / 2**30
    log.info("A block takes %.2g GB, so memory allows %d of the %d cores to work.", need, fitting, cores)
    return _compiled(stages, devices[:fitting], tree, shapes), min(threads, fitting)


def map_blocks(
    kernel: Kernel | Sequence[Kernel], load: Callable[[Tile], Any], tiles: Sequence[Tile], label: str, *, done: int = 0
) -> Iterator[tuple[Tile, Any]]:
    """Yield each tile in order with ``kernel(load(tile))`` as NumPy arrays.

    ``done`` is the number of tiles that an earlier start finished, which the progress bar counts too.
    """
    if not tiles:
        return
    stages, loaded = (kernel,) if isinstance(kernel, Kernel) else tuple(kernel), {tiles[0]: load(tiles[0])}

    def place(*parts: Any) -> jax.Array:
        shards = [jax.device_put(np.asarray(part)[None], device) for part, device in zip(parts, devices, strict=True)]
        return jax.make_array_from_single_device_arrays((len(devices), *shards[0].shape[1:]), run.sharding, shards)

    def load_batch(batch: Sequence[Tile]) -> Any:
        blocks = [loaded.pop(tile) if tile in loaded else load(tile) for tile in batch]
        release()
        # Every device needs a block, so a short batch repeats its last one.
        return jax.tree.map(place, *blocks, *blocks[-1:] * (len(devices) - len(blocks)))

    def finish(batch: Sequence[Tile], running: Future[Any]) -> Iterator[tuple[Tile, Any]]:
        results = running.result()
        for k, tile in enumerate(batch):
            yield tile, jax.tree.map(lambda leaf, k=k: leaf[k], results)
        progress.add(len(batch))

    progress = Progress(label, done, len(tiles) + done)
    with progress.bar, ExitStack() as ending:
        run, threads = _within_memory(stages, loaded[tiles[0]], len(tiles) + done)
        devices, workers = list(run.sharding.mesh.devices.flat), ThreadPoolExecutor(threads)
        ending.callback(workers.shutdown, cancel_futures=True)
        values = jax.tree.map(lambda leaf: place(*[leaf] * len(devices)), [stage.values for stage in stages])
        progress.begin()
        started = deque[tuple[Sequence[Tile], Future[Any]]]()
        for first in range(0, len(tiles), len(devices)):
            batch = tiles[first : first + len(devices)]
            started.append((batch, workers.submit(run, values, load_batch(batch))))
            if len(started) >= (1 + READ_AHEAD) * threads:
                yield from finish(*started.popleft())
        while started:
            yield from finish(*started.popleft())
