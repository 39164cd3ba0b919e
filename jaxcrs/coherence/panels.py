"""Common-offset panels, laid out so that a trial operator reads all the bins at one time as a contiguous row."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.indexing import Starts, pick, runs
from jaxcrs.coherence.spline import Spline
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.batching import map_points
from jaxcrs.core.device import batch_budget
from jaxcrs.core.gathers import Gathers
from jaxcrs.core.loops import scan
from jaxcrs.core.numerics import TINY_LENGTH, matmul, root
from jaxcrs.core.shapes import Array, Real, RealTree
from jaxcrs.core.storing import reshaped, stored
from jaxcrs.core.vectors import length

UNROLL = 24  # the most rows that sum_rows adds in each of several passes over its result
CHAINS = 4  # a pass keeps this many partial sums, so that each addition need not wait for the last
ONE_PASS = 50  # so many rows are added in a single pass


@dataclass(frozen=True)
class Panels:
    """Traces summed into classes of half-offset.

    Attributes:
        sums: (classes, samples, 2, bins): the sums of the traces and of their squares.
        count: (classes, bins): how many traces were summed for each class and bin.
        half_offset: (classes,): the class centres, m.
        time: the axis of ``sums``. It has one extra sample of zeros, which is read for times past the record.
    """

    sums: jax.Array
    count: jax.Array
    half_offset: Array
    time: TimeAxis

    @classmethod
    def of(cls, gathers: Gathers, reach: Array, classes: int, nip_curvature: jax.Array, step: float) -> "Panels":
        """Sum traces out to half-offset ``reach``, each moved to its class's centre by NMO with ``nip_curvature``."""
        covering = gathers.time.resampled(step)
        time = TimeAxis(covering.start, step, covering.count + 1)
        width = (reach + TINY_LENGTH).astype(np.float32) / classes
        centres = width * (np.arange(classes, dtype=np.float32) + 0.5)
        in_record = np.arange(time.count)[None] < covering.count

        def one_bin(trace: Spline, half_offset: jax.Array, live: jax.Array) -> tuple[jax.Array, jax.Array]:
            number = jnp.floor(half_offset / width)
            moveout = nip_curvature * (half_offset**2 - ((number + 0.5) * width) ** 2)
            moved = stored(trace.at(stored(root(time.values[None] ** 2 + moveout[:, None]))) * in_record)
            member = (number[None] == jnp.arange(classes)[:, None]) * live[None]
            return jnp.stack([matmul(member, moved), matmul(member, moved**2)]), member.sum(1)

        flat = gathers.flat((Spline.through(gathers.samples, gathers.time), length(gathers.half_offset), gathers.live))
        sums, count = map_points(one_bin, flat, flat[2].shape[:1])
        return cls(sums.transpose(2, 3, 1, 0), count.T, centres, time)


def nearest(axis: TimeAxis, time: Real) -> jax.Array:
    """The number of the sample nearest to a time."""
    return jnp.clip(axis.index(time) + 0.5, 0, axis.count - 1).astype(jnp.int32)


def sum_rows(table: jax.Array, rows: Array | Starts, weights: Array, width: int | None = None) -> jax.Array:
    """``sum_k weights[k, ..., None] * table[rows[k, ...]]``, in few passes over the result.

    Given a ``width``, the ``rows`` are :data:`Starts`, and each stands for a run of that many elements.

    Written out term by term, the sum compiles to one loop of vector loads and multiply-adds.
    """
    count, *shape = jax.tree.leaves(rows)[0].shape
    passes = 1 if count <= ONE_PASS else -(-count // UNROLL)
    size = -(-count // passes)

    def grouped(array: jax.Array) -> jax.Array:
        padded = jnp.pad(array, [(0, passes * size - len(array))] + [(0, 0)] * (array.ndim - 1))
        return padded.reshape(passes, size, *array.shape[1:])

    @jax.jit  # so that it is traced once, and not for every term
    def term(table: jax.Array, index: RealTree, weight: jax.Array) -> jax.Array:
        return weight[..., None] * (pick(table, index) if width is None else runs(table, index, width))

    def add(total: jax.Array, group: tuple[RealTree, Array]) -> tuple[RealTree, None]:
        # Many terms are read faster if their row numbers lie side by side.
        side = size > UNROLL
        group = stored(jax.tree.map(lambda one: jnp.moveaxis(one, 0, -1), group) if side else group)
        leaves, tree = jax.tree.flatten(group)
        each = zip(*(jnp.unstack(leaf, axis=-1 if side else 0) for leaf in leaves), strict=True)
        terms = [term(table, *jax.tree.unflatten(tree, one)) for one in each]
        return stored(sum((sum(terms[k::CHAINS]) for k in range(CHAINS)), total)), None

    zero = jnp.zeros((*shape, width or table.shape[-1]), table.dtype)
    if passes == 1:  # without a barrier, a GPU would read the rows in the order of any transpose that follows
        total: jax.Array = add(zero, (rows, weights))[0]
        return jax.lax.optimization_barrier(total) if batch_budget() else total
    return scan(add, zero, jax.tree.map(grouped, (rows, weights)))[0]


def weighted_sum(wavelets: jax.Array, weights: jax.Array, axis: int) -> jax.Array:
    """The sum of (..., width) wavelets times their (...) weights over one of those axes, by :func:`sum_rows`."""
    rows = np.arange(math.prod(wavelets.shape[:-1]), dtype=np.int32).reshape(wavelets.shape[:-1])
    rows = np.broadcast_to(rows, np.broadcast_shapes(rows.shape, weights.shape))
    table = reshaped(wavelets, -1, wavelets.shape[-1])
    return sum_rows(table, np.moveaxis(rows, axis, 0), jnp.moveaxis(weights, axis, 0))
