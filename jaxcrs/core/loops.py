"""Loops and branches that also work in 64-bit mode and inside ``jax.shard_map``.

JAX wants a loop's carry to keep its type, and two branches to give the same one. A type holds the precision, and in
``shard_map`` also the mesh axes over which a value varies. Starting values are mostly constants, which lack both.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.core.pytrees import choose, take


def _in_precision_of(tree: Any, model: Any) -> Any:
    def cast(leaf: Any, like: Any) -> Any:
        wanted = jnp.result_type(like)
        return leaf if jnp.result_type(leaf) == wanted else jnp.asarray(leaf, wanted)

    return jax.tree.map(cast, tree, model)


def _varies_over(value: Any) -> frozenset[Any]:
    """The mesh axes over which an array, or a description of one, differs from device to device."""
    kind = value if isinstance(value, jax.ShapeDtypeStruct) else jax.typeof(value)
    return frozenset(getattr(kind.manual_axis_type, "varying", ()))


def _variation_is_checked() -> bool:
    """Whether this is inside a ``shard_map`` that keeps track of which values vary, as it does by default."""
    axes = jax.sharding.get_abstract_mesh().manual_axes
    return bool(axes and _varies_over(jax.lax.pcast(np.float32(0), tuple(axes), to="varying")))


def _varying_over(array: Any, axes: frozenset[Any]) -> Any:
    missing = axes - _varies_over(array)
    return jax.lax.pcast(array, tuple(missing), to="varying") if missing else array


def _varying_like(tree: Any, model: Any) -> Any:
    return jax.tree.map(lambda leaf, like: _varying_over(leaf, _varies_over(like)), tree, model)


def varying_alike(tree: Any) -> Any:
    """Inside ``shard_map``, a pytree whose arrays all vary over the mesh axes that any of them does.

    The gradient in a value that does not vary is summed over the devices, which would mix their separate problems.
    """
    if not _variation_is_checked():
        return tree
    axes = frozenset().union(*map(_varies_over, jax.tree.leaves(tree)))
    return jax.tree.map(lambda leaf: _varying_over(leaf, axes), tree)


def _of_one_type(step: Callable[[Any, Any], tuple[Any, Any]], start: Any, inputs: Any) -> tuple[Any, Any]:
    """A scan's step and start, such that the carry keeps its type."""
    checked = _variation_is_checked()

    def kept(carry: Any, one: Any) -> tuple[Any, Any]:
        new, result = step(carry, one)
        return _in_precision_of(_varying_like(new, carry) if checked else new, carry), result

    # What varies after one step can make more vary after the next.
    while checked:
        first = jax.tree.map(lambda leaf: jnp.sum(leaf, 0, leaf.dtype), inputs)  # has the type of one row
        wider = _varying_like(start, jax.eval_shape(lambda carry, one: step(carry, one)[0], start, first))
        if all(a is b for a, b in zip(jax.tree.leaves(wider), jax.tree.leaves(start), strict=True)):
            break
        start = wider
    return kept, start


def scan(
    step: Callable[[Any, Any], tuple[Any, Any]], start: Any, inputs: Any = None, length: int | None = None
) -> tuple[Any, Any]:
    """``jax.lax.scan``, whose carry keeps the precision of ``start``."""
    kept, start = _of_one_type(step, start, inputs)
    return jax.lax.scan(kept, start, inputs, length)


def fold_in(step: Callable[[Any, Any], Any], start: Any, inputs: Any, count: Any = None) -> Any:
    """The last carry of ``carry = step(carry, row)``, over the rows of ``inputs`` or only the first ``count`` of them.

    The count may be traced, so that one compiled loop serves for any. Such a loop has no reverse-mode gradient.
    """
    rows = jax.tree.map(jnp.asarray, inputs)
    kept, start = _of_one_type(lambda carry, row: (step(carry, row), None), start, rows)
    if count is None:
        return jax.lax.scan(kept, start, rows)[0]
    return jax.lax.fori_loop(0, count, lambda k, carry: kept(carry, take(rows, k))[0], start)


@jax.custom_batching.custom_vmap
def anywhere(flags: jax.Array) -> jax.Array:
    """Whether any flag is set. Under ``vmap`` it is one answer for the whole batch, so a branch stays a branch."""
    return flags.any()


@anywhere.def_vmap
def _anywhere_in_batch(size: int, batched: Any, flags: jax.Array) -> tuple[jax.Array, bool]:
    return anywhere(flags), False


def when(condition: Any, function: Callable[[], Any], otherwise: Any) -> Any:
    """``function()`` if the condition holds, and else ``otherwise``, whose precision the result has in both cases."""
    if not _variation_is_checked():
        return jax.lax.cond(condition, lambda: _in_precision_of(function(), otherwise), lambda: otherwise)
    otherwise = _varying_like(otherwise, jax.eval_shape(function))
    otherwise = jax.tree.map(lambda leaf: _varying_like(leaf, condition), otherwise)

    def result() -> Any:
        return _in_precision_of(_varying_like(function(), otherwise), otherwise)

    # JAX cannot batch a branch whose condition varies over a mesh, so the batch takes it together.
    return choose(condition, jax.lax.cond(anywhere(condition), result, lambda: otherwise), otherwise)


def skippable(function: Callable[..., Any]) -> Callable[..., Any]:
    """``function`` with a flag before its arguments. If that is false, it does no work and gives zeros."""
    traced_once = jax.jit(function)

    def if_wanted(wanted: jax.Array, *arguments: Any) -> Any:
        zeros = jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), traced_once.eval_shape(*arguments))
        return when(wanted, lambda: traced_once(*arguments), zeros)

    return if_wanted
