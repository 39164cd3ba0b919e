"""A function of one block, with the options that it is compiled with."""

import logging
import os
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import jax
from jax.sharding import NamedSharding

from jaxcrs.core.device import device_memory
from jaxcrs.core.tracing import is_array

log = logging.getLogger("jaxcrs")
# Each core has its own block, so XLA need not cut loops and sums into parts, or order them to run side by side.
ONE_CORE: dict[str, Any] = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}
WIDE_VECTORS = {"xla_cpu_prefer_vector_width": 512}  # where the processor has them
FUSE_SUMS: dict[str, Any] = {"xla_cpu_experimental_ynn_fusion_type": ""}
# The first halves the compiling up to JAX 0.10, and is gone by 0.12, where the second saves a little.
QUICK_COMPILE = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_use_new_xtile_lowering": False,
    "xla_backend_optimization_level": 1,
}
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

    def options(self) -> dict[str, Any]:
        """The compiler's options."""
        if jax.default_backend() != "cpu":
            return {}
        wide = {} if "vector_width" in os.environ.get("XLA_FLAGS", "") else WIDE_VECTORS
        return (
            (FUSE_SUMS if self.fuse_sums else {})
            | wide
            | ({} if device_memory() else ONE_CORE)
            | (QUICK_COMPILE if self.many_steps else {})
        )

    def compile(self, lowered: Any, cores: int) -> Any:
        """The executable of the lowered kernel, compiled on so many cores."""
        options = self.options()
        if options:
            options["xla_cpu_parallel_codegen_split_count"] = min(max(cores, 1), MOST_PARTS)
        return compiled_with(lowered, options)


def compiled_with(lowered: Any, options: dict[str, Any]) -> Any:
    """A lowered program, compiled with those of the options that this version of XLA has."""
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:  # it names an option that it lacks before it does any work
        if not (refused := [name for name in options if name in str(error)]):
            raise
    log.debug("This XLA lacks %s.", " and ".join(refused))
    return compiled_with(lowered, {name: value for name, value in options.items() if name not in refused})
