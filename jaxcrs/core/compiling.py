"""Compiling with the options that suit a kernel on its device.

Each of a CPU's three sets of options saves a tenth or more of the processor time of a long stack.
"""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.core.device import batch_budget
from jaxcrs.core.shapes import RealTree, Tree

Options = dict[str, bool | int | str]

# Each core has its own block, so XLA need not cut loops and sums into parts, or order them to run side by side.
ONE_CORE: Options = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}
# XLA hands sums to a library that cannot fuse them with indexed reads. This keeps them in its own loops.
FUSE_SUMS: Options = {"xla_cpu_experimental_ynn_fusion_type": ""}
# For hundreds of short loops. The first halves the compiling up to JAX 0.10, and is gone by 0.12.
MANY_STEPS: Options = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_use_new_xtile_lowering": False,
    "xla_backend_optimization_level": 1,
    "xla_cpu_parallel_codegen_split_count": 2,
}
# Trying many forms of each matrix product takes twice as long as all other compiling, and ours are too thin to gain.
ON_GPU: Options = {"xla_gpu_autotune_level": 0, "xla_gpu_enable_triton_gemm": False}

_making = threading.Lock()  # or two threads would each make, and so compile, their own


def is_array(leaf: object) -> bool:
    """Whether a leaf is passed to compiled code as a value."""
    return isinstance(leaf, jax.Array | np.ndarray)


def is_traced(*arguments: object) -> bool:
    """Whether a call with these arguments is within a transformation, such as ``jax.jit`` or ``jax.grad``."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in [jnp.zeros(()), *jax.tree.leaves(arguments)])


@cache
def known_options(*options: tuple[str, Any]) -> Options:
    """Those of some options that this version of XLA has."""
    try:
        jax.jit(lambda: 0).lower().compile(dict(options))
    except jax.errors.JaxRuntimeError as error:  # it names an option that it lacks
        if (rest := tuple(option for option in options if option[0] not in str(error))) == options:
            raise
        return known_options(*rest)
    return dict(options)


def compiler_options(fuse_sums: bool, many_steps: bool) -> Options:
    """The options for a kernel on the default kind of device."""
    if jax.default_backend() == "cpu":
        options = (FUSE_SUMS if fuse_sums else {}) | (MANY_STEPS if many_steps else {})
        options |= {} if batch_budget() else ONE_CORE
    else:
        options = ON_GPU if jax.default_backend() == "gpu" else {}
    return known_options(*options.items())


def tuned_jit(function: Callable[..., Tree], fuse_sums: bool, many_steps: bool, **keywords: Any) -> Callable[..., Tree]:
    """``jax.jit`` with :func:`compiler_options`. Within a caller's own ``jit``, JAX allows the caller's alone."""
    plain = jax.jit(function, **keywords)

    @cache
    def tuned(in_batches: bool) -> Callable[..., Tree]:
        return jax.jit(function, compiler_options=compiler_options(fuse_sums, many_steps), **keywords)

    def call(*arguments: object) -> Tree:
        on_its_own = not is_traced(arguments)
        with _making:
            jitted = tuned(bool(batch_budget())) if on_its_own else plain
        return jitted(*arguments)

    return call


@dataclass(frozen=True)
class Kernel:
    """A function of one block with its keyword arguments, which is compiled at its first call.

    Keywords that are pytrees of arrays are its ``values``, and the others are ``static``. Kernels that differ only in
    their values are equal, and share their compiled code. See :data:`FUSE_SUMS` and :data:`MANY_STEPS` for the rest.
    """

    function: Callable[..., RealTree]
    static: tuple[tuple[str, Hashable], ...] = ()
    fuse_sums: bool = False
    many_steps: bool = False
    values: dict[str, object] = field(default_factory=dict, compare=False)

    @classmethod
    def of(
        cls, function: Callable[..., RealTree], *, fuse_sums: bool = False, many_steps: bool = False, **keywords: object
    ) -> "Kernel":
        """Make a kernel from a function and its keyword arguments, each of which is hashable or holds arrays."""
        values = {name: one for name, one in keywords.items() if any(map(is_array, jax.tree.leaves(one)))}
        static = tuple((name, one) for name, one in keywords.items() if name not in values)
        return cls(function, static, fuse_sums, many_steps, values)

    def __call__(self, *arguments: object) -> RealTree:
        with _making:
            jitted = _jitted(self.function, self.static, self.fuse_sums, self.many_steps, batch_budget())
        return jitted(self.values, *arguments)


@lru_cache(maxsize=32)
def _jitted(
    function: Callable[..., RealTree],
    static: tuple[tuple[str, Hashable], ...],
    fuse_sums: bool,
    many_steps: bool,
    _: int,
) -> Callable[..., RealTree]:
    def kernel(values: dict[str, object], *arguments: object) -> RealTree:
        return function(*arguments, **dict(static), **values)

    kernel.__name__ = getattr(function, "__name__", type(function).__name__)
    return tuned_jit(kernel, fuse_sums, many_steps)
