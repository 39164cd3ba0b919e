"""Looping over points, in batches that suit the device.

A point is whatever a kernel works on by itself: a sample, a bin, a column of nodes or a trace. Its memory is read off
its traced program, and an accelerator takes as many at once as its budget holds. A point's own loops are traced first,
so nested loops share one budget. A CPU takes one point at a time.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import compress

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree

from jaxcrs.core.derivatives import KEEPING_SETTLED, varying_only
from jaxcrs.core.device import batch_budget
from jaxcrs.core.loops import when
from jaxcrs.core.programs import Arrays, Flat, Traced, nbytes, of_some, outline, peak_bytes
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import Array, RealTree, Tree

MANY = 1 << 20  # a batch of so many points dwarfs what they share, so its memory tells that of one
GRADIENT_BATCH = 2  # on a CPU, a batch of a gradient takes this many times the memory that its points share


def _together(point: Flat, shared: int, *arrays: jax.Array) -> Arrays:
    """A batch of points. The first ``shared`` arrays are the same for all, and the others have a row for each."""
    return jax.vmap(partial(point, *arrays[:shared]))(*arrays[shared:])


def _bytes_each(batch: Flat, shared: int, arrays: Arrays, count: int = MANY) -> int:
    """The working memory of one of ``count`` points, in a function of arguments like those of :func:`_together`."""
    types = (outline(one, (count, *one.shape[1:]) if k >= shared else None) for k, one in enumerate(arrays))
    return peak_bytes(jax.make_jaxpr(batch)(*types).jaxpr) // count + 1


def _in_batches(point: Flat, shared: int, size: int, summed: bool, *arrays: jax.Array) -> list[jax.Array]:
    """The results of all points, or their sums, from batches of at most ``size`` points."""
    fixed, rows, count = arrays[:shared], list(arrays[shared:]), len(arrays[-1])
    steps = -(-count // max(size, 1))
    size = -(-count // steps)
    spare = steps * size - count  # the last point is repeated, so that one compiled batch serves for all

    def step(batch: Arrays, is_own: jax.Array) -> Arrays:
        if size == 1:
            return point(*fixed, *batch)
        results = _together(point, shared, *fixed, *batch)
        if summed:
            return [jnp.where(is_own.reshape(-1, *[1] * (one.ndim - 1)), one, 0).sum(0) for one in results]
        return results

    if size > 1 and steps == 1:
        return [one.sum(0) if summed else one for one in _together(point, shared, *arrays)]
    if size > 1:
        rows = [jnp.pad(row, [(0, spare)] + [(0, 0)] * (row.ndim - 1), "edge") for row in rows]
        rows = [row.reshape(steps, size, *row.shape[1:]) for row in rows]
    inputs = rows, (np.arange(steps * size).reshape(steps, size) < count if summed and size > 1 else None)
    if summed:
        return _sum_over(step, inputs)
    results = jax.lax.map(lambda one: step(*one), inputs)
    return [one.reshape(steps * size, *one.shape[2:])[:count] for one in results] if size > 1 else [*results]


def _sum_over(function: Callable[..., Arrays], inputs: tuple[RealTree, ...]) -> list[jax.Array]:
    function = jax.jit(function)  # traced once, for its shapes and for its values
    zero = [*map(jnp.zeros_like, jax.eval_shape(function, *jax.tree.map(_one_row, inputs)))]
    return jax.lax.scan(lambda total, row: ([*map(jnp.add, total, function(*row))], None), zero, inputs)[0]


def _one_row(array: Array) -> jax.ShapeDtypeStruct:
    return outline(array, array.shape[1:])


def _leading(results: Arrays) -> list[jax.Array]:
    """Results with a new first axis. Reshaping moves the axis of any ``vmap`` to the front, whatever the batches were.

    JAX takes that axis to lie at the same place in a function and in its custom derivative.
    """
    return [jax.lax.reshape(result, (1, *result.shape)) for result in results]


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _loop(point: Flat, shared: int, summed: bool, *arrays: jax.Array) -> Arrays:
    budget, count = batch_budget(), len(arrays[-1])
    # All the points are tried as one batch. If they fit, JAX uses that trace again.
    size = budget and budget // _bytes_each(partial(_together, point, shared), shared, arrays, count)
    return _leading(_in_batches(point, shared, size, summed, *arrays))


@partial(_loop.defjvp, symbolic_zeros=True)
def _loop_derivative(point: Flat, shared: int, summed: bool, arrays: Arrays, changes: Arrays) -> tuple[Arrays, Arrays]:
    """The same loop, in batches that suit reverse mode, which works each of them out again in place of storing it.

    Each batch makes a gradient for the whole of each array that its points share, such as the traces of a line, or else
    copies it out of a branch. One point at a time, that cost would grow with the square of the line's length. So even
    a CPU takes batches, in proportion to those arrays.
    """
    varied = [not isinstance(change, SymbolicZero) for change in changes]

    def backwards(*given: jax.Array) -> Arrays:
        batch = of_some(partial(_together, point, shared), given, varied)
        results, pull = jax.vjp(lambda *some: [one for one in batch(*some) if is_real(one)], *compress(given, varied))
        return pull(results)

    budget = batch_budget() or GRADIENT_BATCH * nbytes(*arrays[:shared])
    size = budget and budget // _bytes_each(backwards, shared, arrays)
    loop = partial(_in_batches, jax.checkpoint(point, policy=KEEPING_SETTLED), shared, size, summed)
    return varying_only(lambda *given: _leading(loop(*given)), arrays, changes)


def is_real(array: Array) -> bool:
    """Whether an array is of a type that has derivatives."""
    return bool(jnp.issubdtype(array.dtype, jnp.inexact))


def _over_points(
    function: Callable[..., Tree], arguments: tuple[RealTree, ...], shape: tuple[int, ...], summed: bool
) -> Tree:
    rows = jax.tree.map(lambda leaf: jnp.reshape(leaf, (math.prod(shape), *leaf.shape[len(shape) :])), arguments)
    # As one jitted call, the program is not gone through again each time that it is run.
    point = Traced.of(jax.jit(partial(function)), *jax.tree.map(_one_row, rows))
    results = _loop(point.run, len(point.shared), summed, *point.shared, *jax.tree.leaves(rows))
    return jax.tree.unflatten(point.layout, [result.reshape(result.shape[1:]) for result in results])


def map_points(function: Callable[..., Tree], arguments: tuple[RealTree, ...], shape: tuple[int, ...]) -> Tree:
    """Apply ``function`` at every index of the leading ``shape`` of some pytrees."""
    results = _over_points(function, arguments, shape, False)
    return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), results)


def sum_points(function: Callable[..., Tree], arguments: tuple[RealTree, ...], shape: tuple[int, ...]) -> Tree:
    """The sum of the results of :func:`map_points`, which are never all held at once."""
    return _over_points(function, arguments, shape, True)


def map_where(function: Callable[..., Tree], arguments: tuple[RealTree, ...], where: Array, like: Tree) -> Tree:
    """:func:`map_points` over the shape of ``where``. Points outside it cost next to nothing, and give zeros.

    The arrays of ``arguments`` have that shape, and ``like`` is a pytree of floats like the result at one point.

    The last axis is taken to be time, and changes slowest. Nodes of one time in neighbouring columns read mostly the
    same samples, which are then still in cache.
    """
    flat, (row, unravel) = jax.tree.map(jnp.ravel, arguments), ravel_pytree(like)

    def one(point: jax.Array, wanted: jax.Array) -> jax.Array:
        def work() -> jax.Array:
            return ravel_pytree(function(*take(flat, point)))[0]

        return when(wanted, work, jnp.zeros(row.shape, row.dtype))

    points, wanted = np.arange(where.size, dtype=np.uint32).reshape(where.shape).T.ravel(), where.T.ravel()
    if batch_budget():  # a batch is skipped only as a whole, so the wanted points go first
        order = jnp.asarray(points)[jnp.argsort(~wanted, stable=True)]
        rows = map_points(one, (order, where.ravel()[order]), order.shape)
        rows = jnp.zeros_like(rows).at[order].set(rows, unique_indices=True).T
    else:
        rows = map_points(one, (points, wanted), points.shape).reshape(*where.shape[::-1], -1).T.reshape(len(row), -1)
    return jax.tree.map(lambda leaf: leaf.reshape(where.shape + leaf.shape[1:]), jax.vmap(unravel, 1)(rows))
