"""Loops and branches that keep their types in 64-bit mode, and stay branches in a batch.

JAX wants a loop's carry to keep its precision, and two branches to give the same one. Starting values are mostly
constants of single precision.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp

from jaxcrs.core.pytrees import choose, take
from jaxcrs.core.shapes import Array, Mask, Real, RealTree, Tree

Result = TypeVar("Result")


def _in_precision_of(tree: Tree, model: Tree) -> Tree:
    def cast(leaf: Real, like: Real) -> Real:
        wanted = jnp.result_type(like)
        return leaf if jnp.result_type(leaf) == wanted else jnp.asarray(leaf, wanted)

    return jax.tree.map(cast, tree, model)


def scan(
    step: Callable[[Tree, RealTree], tuple[Tree, Result]],
    start: Tree,
    inputs: RealTree = None,
    length: int | None = None,
) -> tuple[Tree, Result]:
    """``jax.lax.scan``, whose carry keeps the precision of ``start``."""

    def kept(carry: Tree, one: RealTree) -> tuple[Tree, Result]:
        new, result = step(carry, one)
        return _in_precision_of(new, carry), result

    return jax.lax.scan(kept, start, inputs, length)


def fold_in(step: Callable[[Tree, RealTree], Tree], start: Tree, inputs: RealTree, count: Real | None = None) -> Tree:
    """The last carry of ``carry = step(carry, row)``, over the rows of ``inputs`` or only the first ``count`` of them.

    The count may be traced, so that one compiled loop serves for any. Such a loop has no reverse-mode gradient.
    """
    rows = jax.tree.map(jnp.asarray, inputs)
    if count is None:
        return scan(lambda carry, row: (step(carry, row), None), start, rows)[0]
    return jax.lax.fori_loop(0, count, lambda k, carry: _in_precision_of(step(carry, take(rows, k)), carry), start)


@jax.custom_batching.custom_vmap
def _branch(condition: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Whether to take a branch, and whether its result then holds. Only in a batch can it fail to."""
    return condition, jnp.array(True)


@_branch.def_vmap
def _branch_of_batch(
    size: int, batched: list[bool], conditions: jax.Array
) -> tuple[tuple[jax.Array, ...], tuple[bool, ...]]:
    return (_branch(conditions.any())[0], conditions), (False, True)


def when(condition: Mask, function: Callable[[], Tree], otherwise: Tree) -> Tree:
    """``function()`` if the condition holds, and else ``otherwise``, whose precision the result has in both cases.

    A batch takes the branch together, if any of its points needs it. Left to itself, JAX would give each point its own
    copy of every array that the branch reads.
    """
    taken, holds = _branch(jnp.asarray(condition))
    result = jax.lax.cond(taken, lambda: _in_precision_of(function(), otherwise), lambda: otherwise)
    return choose(holds, result, otherwise)


def skippable(function: Callable[..., Tree]) -> Callable[..., Tree]:
    """``function`` with a flag before its arguments. If that is false, it does no work and gives zeros."""
    traced_once = jax.jit(function)

    def if_wanted(wanted: jax.Array, *arguments: RealTree) -> Tree:
        zeros = jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), traced_once.eval_shape(*arguments))
        return when(wanted, lambda: traced_once(*arguments), zeros)

    return if_wanted


def sum_needed(function: Callable[[RealTree], Tree], parts: RealTree, needed: Array, zero: Tree) -> Tree:
    """Sum ``function`` over the first axis of ``parts``, in turn on any device, for few of them are ``needed``.

    A part is needed if any of its flags is set, and must otherwise give zero.
    """

    @jax.checkpoint
    def add(total: Tree, row: tuple[RealTree, jax.Array]) -> Tree:
        return when(row[1].any(), lambda: jax.tree.map(jnp.add, total, function(row[0])), total)

    return fold_in(add, zero, (parts, needed))
