"""Choosing distinct events from the best semblance at each trial slope."""

import jax
import jax.numpy as jnp

from jaxcrs.core.numerics import reciprocal
from jaxcrs.core.shapes import Array
from jaxcrs.core.storing import stored
from jaxcrs.inversion.trials import Slopes

# Two events are stacked separately only if their times differ by this many periods at the aperture's edge.
DISTINCT = 0.5


def highest(score: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The largest score along the last axis, to three or four digits, and its index; -1 if all are negative.

    The index is packed into the score's lowest bits, so that one plain maximum, which vectorises, finds both.
    """
    mask = (1 << (score.shape[-1] - 1).bit_length()) - 1
    bits = jax.lax.bitcast_convert_type(jax.lax.stop_gradient(score + 1e-30).astype(jnp.float32), jnp.int32)
    rank = jax.lax.broadcasted_iota(jnp.int32, score.shape, score.ndim - 1)
    best = ((bits | mask) - rank).max(-1)
    return jnp.where(best > 0, jax.lax.bitcast_convert_type(best, jnp.float32), -1), mask - (best & mask)


def first_highest(values: jax.Array) -> jax.Array:
    """``values.argmax(0)``, from two plain reductions, which vectorise."""
    rows = jax.lax.broadcasted_iota(jnp.int32, values.shape, 0)
    values = stored(jax.lax.stop_gradient(values))
    return stored(jnp.where(values == values.max(0)[None], rows, len(values) - 1).min(0))


def strongest_slopes(coherence: jax.Array, slopes: Slopes, apart: Array, count: int) -> tuple[jax.Array, jax.Array]:
    """The trial numbers of the ``count`` highest peaks along the first axis, and whether each exists.

    Args:
        coherence: (trials, ...) semblance.
        slopes: the trial slopes.
        apart: the least difference in slope between two peaks; it broadcasts against ``coherence[0]``.
        count: how many peaks to return.
    """
    if count == 1:
        return coherence.argmax(0)[None], jnp.ones((1, *coherence.shape[1:]), bool)
    left = jnp.where(coherence >= coherence[slopes.beside].max(1), coherence, -1)
    trials, found = [], []
    for _ in range(count):
        trials.append(left.argmax(0))
        found.append(left.max(0) >= 0)
        too_near = slopes.step * jnp.asarray(slopes.distances)[:, trials[-1]] <= jnp.broadcast_to(apart, left.shape)
        left = jnp.where(too_near, -1, left)
    return jnp.stack(trials), jnp.stack(found)


def peak_slope(power: jax.Array, slopes: Slopes) -> Array:
    """(nodes, bin axes): the slope at the top of a paraboloid through the highest of (trials, nodes) powers, s/m."""
    best = first_highest(power)
    beside, lattice = jnp.asarray(slopes.beside)[best], jnp.asarray(slopes.lattice)
    fall = power.max(0)[:, None] - jnp.take_along_axis(power, beside.T, 0).T
    inner = (beside != best[:, None]).all(1, keepdims=True)
    towards = -(fall[..., None] * (lattice[beside] - lattice[best][:, None])).sum(1)
    return slopes.step * (lattice[best] + inner * towards / 2 * reciprocal(fall.sum(1, keepdims=True), 1e-30))
