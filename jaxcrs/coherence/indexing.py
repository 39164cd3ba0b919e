"""Reading and adding runs of samples, at places that are known to be in range, in arrays of any size."""

import math

import jax
import jax.numpy as jnp

from jaxcrs.core.shapes import Array, Real
from jaxcrs.core.storing import reshaped, stored
from jaxcrs.errors import InputError

LONGEST = 2**31 - 1  # the most elements that one of JAX's 32-bit indices can tell apart
Starts = tuple[Array, ...]
"""Where runs begin in a table: their flat indices; or, if the table is too large for those, their rows and columns."""


def starts_in(shape: tuple[int, ...], row: Real, column: Array) -> Starts:
    """The places at a ``column`` of the last axis of a table, in a ``row`` that is numbered over all its other axes."""
    if math.prod(shape) <= LONGEST:
        return (column + row * shape[-1],)
    return tuple(jnp.broadcast_arrays(row, column))


def _refuse_too_long(shape: tuple[int, ...]) -> None:
    if max(shape) > LONGEST:
        raise InputError(
            f"This call would index {max(shape):,} values in one row, and the limit is {LONGEST:,}. "
            "Give it a part of the survey at a time, as jaxcrs.commands does."
        )


def _layout(shape: tuple[int, ...], starts: Starts) -> tuple[tuple[int, ...], jax.Array]:
    """A table's shape with an axis for each part of its ``starts``, and those parts side by side on a last axis."""
    shape = (math.prod(shape),) if len(starts) == 1 else (math.prod(shape[:-1]), shape[-1])
    _refuse_too_long(shape)
    return shape, jnp.stack(starts, -1)


def pick(array: jax.Array, index: Real) -> jax.Array:
    """``array[index]``."""
    _refuse_too_long(array.shape[:1])
    return stored(array).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def runs(table: Array, starts: Starts, width: int) -> jax.Array:
    """``width`` consecutive elements of a table from each of its ``starts``, on a new last axis."""
    shape, index = _layout(table.shape, starts)
    axes, sizes = tuple(range(len(shape))), (*[1] * (len(shape) - 1), width)
    layout = jax.lax.GatherDimensionNumbers((index.ndim - 1,), axes[:-1], axes)
    return jax.lax.gather(reshaped(table, *shape), index, layout, sizes, mode="promise_in_bounds")


def added_runs(values: jax.Array, starts: Starts, shape: tuple[int, ...]) -> jax.Array:
    """A table of zeros, with each of the (..., width) ``values`` added from its start: the adjoint of :func:`runs`."""
    flat, index = _layout(shape, tuple(jnp.broadcast_to(part, values.shape[:-1]).ravel() for part in starts))
    axes, values = tuple(range(len(flat))), stored(values).reshape(-1, values.shape[-1])
    layout = jax.lax.ScatterDimensionNumbers((1,), axes[:-1], axes)
    return jax.lax.scatter_add(jnp.zeros(flat, values.dtype), index, values, layout, mode="promise_in_bounds").reshape(
        shape
    )
