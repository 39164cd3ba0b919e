"""The stages of a kernel, compiled or loaded in the background and then run one after another."""

import math
import re
import uuid
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxcrs.core.call_stack import with_room
from jaxcrs.core.device import device_memory
from jaxcrs.runs.blocks import executables
from jaxcrs.runs.blocks.executables import Executable
from jaxcrs.runs.blocks.kernel import Kernel
from jaxcrs.runs.blocks.limits import usable_cores

IN_FLIGHT = 3  # copies of a block's input and of its result that are held at once


class Work(NamedTuple):
    """A block for each device, how many stages are ``done`` on them, and the ``result`` of the last, if any."""

    blocks: Any
    done: int = 0
    result: Sequence[Any] = ()


def _takes(executable: Executable | None, *arguments: Any) -> bool:
    """Whether there is an executable, and it was compiled for arguments of this layout and these shapes."""

    def described(tree: Any) -> Any:
        return jax.tree.structure(tree), [(leaf.shape, leaf.dtype) for leaf in jax.tree.leaves(tree)]

    return executable is not None and bool(described(executable.call.args_info[0]) == described(arguments))


class Chain:
    """Stages that take one block on each of some devices. ``values`` and ``block`` give the shapes of their input.

    A stage comes from disk if an earlier job made it. Otherwise it is traced here, and compiles while the next is.
    """

    def __init__(self, stages: tuple[Kernel, ...], devices: Sequence[Any], values: list[Any], block: Any) -> None:
        self.devices, self.stages, self.saving = list(devices), list[Future[Any]](), list[Future[None]]()
        self.sharding = NamedSharding(Mesh(np.array(devices), ("block",)), PartitionSpec("block"))
        # The names leave out the result of the stage before, so that all the stages can be loaded at once.
        names = [
            executables.entry_by_name(one, (own, block), self.devices) for one, own in zip(stages, values, strict=True)
        ]
        # The last stage takes longest, so the others share one thread and leave a core for it.
        early, last, before = ThreadPoolExecutor(1), ThreadPoolExecutor(1), list[Any]()
        threads = [early] * (len(stages) - 1) + [last]
        loading = [executables.loading(name, self.devices, thread) for name, thread in zip(names, threads, strict=True)]
        executables.forget_preloaded()
        with ExitStack() as ending:
            for thread in (early, last):
                ending.callback(thread.shutdown, wait=False)
            for stage, own, thread, by_name, loaded in zip(stages, values, threads, names, loading, strict=True):
                if (executable := loaded.result()) and _takes(executable, own, block, *before):
                    kept = executable.call
                    self.stages.append(loaded)
                else:
                    # A new name keeps JAX's own cache from answering, since what that returns cannot be saved again.
                    name = f"kernel_{uuid.uuid4().hex}" if executables.folder() else "kernel"
                    kept = stage.sharded(self.sharding, name).lower(own, block, *before)
                    self.stages.append(made := Future[Any]())
                    cores = usable_cores() - (thread is early)
                    self.saving.append(thread.submit(self._make, made, stage, kept, name, by_name, cores))
                before = [jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), kept.out_info)]

    def _make(
        self, made: Future[Any], stage: Kernel, lowered: Any, name: str, by_name: Path | None, cores: int
    ) -> None:
        """Find or compile a lowered stage, and hand it to ``made`` before taking the time to save it."""
        try:
            program = lowered.as_text().replace(name, "")
            trees = repr([lowered.in_tree, lowered.out_tree])
            layout = re.sub(" at 0x[0-9a-f]+", "", trees)  # less functions' addresses
            by_program = executables.entry_by_program([program, layout, stage.options()], self.devices)
            found = _takes(kept := executables.load(by_program, self.devices), *lowered.args_info[0])
            made.set_result(kept if found else Executable.of(stage.compile(lowered, cores)))
        except BaseException as error:
            _chain.cache_clear()  # so that another job tries again
            made.set_exception(error)
            return
        if not found:
            executables.save(by_program, made.result())
        if "lapack" not in program:  # JAX loads LAPACK as it traces, and the kernel would crash without it
            executables.copy(by_program, by_name)

    @property
    def is_compiling(self) -> bool:
        """Whether the last stage is still to come."""
        return not self.stages[-1].done()

    @property
    def device_bytes(self) -> int:
        """About the most memory that one device needs, with the next block being read and the last being written."""
        stages = [stage.result() for stage in self.stages]
        ends = jax.tree.leaves((stages[0].call.args_info, stages[-1].call.out_info))
        waiting = sum(math.prod(leaf.shape[1:]) * leaf.dtype.itemsize for leaf in ends)
        return int(max(stage.working + stage.passed for stage in stages) + (IN_FLIGHT - 1) * waiting)

    def place(self, *parts: Any) -> jax.Array:
        """One array of so many ``parts`` as there are devices, each on its own."""
        pairs = zip(parts, self.devices, strict=True)
        shards = [jax.device_put(np.asarray(part)[None], device) for part, device in pairs]
        return jax.make_array_from_single_device_arrays((len(shards), *shards[0].shape[1:]), self.sharding, shards)

    def advanced(self, values: list[Any], work: Work, done: int) -> Work:
        """The work once its first ``done`` stages have run."""
        result = work.result
        for k in range(work.done, done):
            # A stage takes its working memory as soon as it is called, so it waits for the last to give its own back.
            result = jax.block_until_ready([self.stages[k].result().call(values[k], work.blocks, *result)])
        return Work(work.blocks, done, result)

    def __call__(self, values: list[Any], work: Work) -> Any:
        """The result of the last stage as NumPy arrays. By then the stages are on disk, whenever the process ends."""
        result = jax.device_get(self.advanced(values, work, len(self.stages)).result[0])
        for saving in self.saving:
            saving.result()
        return result


@lru_cache(maxsize=16)
def _chain(
    stages: tuple[Kernel, ...], devices: tuple[Any, ...], tree: Any, shapes: tuple[Any, ...], memory: int
) -> Chain:
    return with_room(lambda: Chain(stages, devices, *jax.tree.unflatten(tree, shapes)))


def chain_for(stages: tuple[Kernel, ...], devices: Sequence[Any], block: Any) -> Chain:
    """The chain for blocks like this one. Jobs of one process share it."""
    leaves, tree = jax.tree.flatten(([stage.values for stage in stages], block))
    shapes = (
        jax.ShapeDtypeStruct((len(devices), *array.shape), jax.dtypes.canonicalize_dtype(array.dtype))
        for array in map(np.asarray, leaves)
    )
    return _chain(stages, tuple(devices), tree, tuple(shapes), device_memory())
