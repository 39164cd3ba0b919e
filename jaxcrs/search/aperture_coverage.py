"""Telling real events from operators that touch an event over only part of their aperture."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxcrs.coherence.batching import map_points
from jaxcrs.coherence.semblance import POINT_SIZE
from jaxcrs.core.aperture import Supergather
from jaxcrs.core.gathers import Points
from jaxcrs.core.numerics import matmul, ramp, reciprocal, root
from jaxcrs.core.pytrees import broadcast
from jaxcrs.core.vectors import length
from jaxcrs.search.nodes import Picks
from jaxcrs.search.objective import Objective, Problem

# A pick's support rises from 0 to 1 as the amplitude in the weakest third of its aperture rises from UNCOVERED to
# COVERED times the mean amplitude.
UNCOVERED, COVERED = 0.25, 0.5
# The middle third of a uniform distribution ends 1 / sqrt(3) standard deviations from its mean.
THIRD_EDGE = 0.58
LEAST_THIRD_WEIGHT = 0.1  # a third with less of the total weight is too sparse to judge, and is ignored; empirical
WINDOW_FREEDOM = 3.0  # about how many independent samples a semblance window holds


def _thirds(coordinate: jax.Array, weight: jax.Array) -> jax.Array:
    """(3, traces): the traces' weights, split into the lowest, middle and highest third of ``coordinate``."""
    centred = coordinate - (weight * coordinate).sum()
    edge = THIRD_EDGE * root((weight * centred**2).sum()) + 1e-3
    return jnp.stack([centred < -edge, jnp.abs(centred) <= edge, centred > edge]) * weight[None]


def _each_pick(
    objective: Objective, picks: Picks, where: jax.Array, judge: Callable[..., jax.Array], values: tuple[int, ...] = ()
) -> jax.Array:
    """``judge(supergather, weights, amplitudes, significance)`` for the picks in ``where``, and zero for the others.

    A judgement has the shape ``values``. The weights sum to one, and the amplitudes are each trace's, as a share of the stack's.
    """
    coherence = objective.coherence

    def measure(point: Points, attributes: Any, significance: jax.Array) -> jax.Array:
        problem = Problem(objective, point, attributes)
        traces, times = problem.traces, problem.times(problem.start)

        def power(weight: jax.Array) -> jax.Array:
            return (coherence.taper * coherence.stacked(traces.trace, weight, times) ** 2).sum()

        total, gradient = jax.value_and_grad(power)(problem.share)
        # The power's derivative in a trace's weight is twice that trace's correlation with the stack.
        return judge(traces, problem.share, gradient * reciprocal(2 * total, 1e-30), significance)

    def one(point: Points, attributes: Any, significance: jax.Array, wanted: jax.Array) -> jax.Array:
        return jax.lax.cond(wanted, lambda: measure(point, attributes, significance), lambda: jnp.zeros(values))

    arguments, shape = broadcast((picks.at, picks.attributes, picks.significance, where))
    return map_points(one, arguments, shape, POINT_SIZE)


def support(objective: Objective, picks: Picks, where: jax.Array) -> jax.Array:
    """One where a pick's wavelet is found in every third of its aperture, falling to zero where any third lacks it.

    An operator of the wrong slope can follow a strong event over part of the aperture, and so be coherent. Stacking it
    as a second event would count the strong one twice. Picks outside ``where`` are given zero.
    """

    def judge(traces: Supergather, weight: jax.Array, amplitude: jax.Array, _: jax.Array) -> jax.Array:
        coordinates = [*jax.tree.leaves(traces.displacement), length(traces.half_offset)]
        parts = jnp.concatenate([_thirds(coordinate, weight) for coordinate in coordinates])
        size = parts.sum(1)
        weakest = jnp.where(size > LEAST_THIRD_WEIGHT, matmul(parts, amplitude) * reciprocal(size), 1).min()
        return ramp((weakest - UNCOVERED) / (COVERED - UNCOVERED))

    return _each_pick(objective, picks, where, judge)


def central_amplitudes(objective: Objective, picks: Picks, where: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """A pick's amplitude in the third of its bins around its own, and in the nearest third of its offsets.

    Both are shares of its amplitude in the whole aperture. The third value is their standard error.
    """

    def judge(traces: Supergather, weight: jax.Array, amplitude: jax.Array, significance: jax.Array) -> jax.Array:
        parts = jnp.stack([_thirds(length(place), weight)[0] for place in (traces.displacement, traces.half_offset)])
        size = parts.sum(1)
        shares = jnp.where(size > 1e-3, matmul(parts, amplitude) * reciprocal(size), 1)
        return jnp.append(shares, root((reciprocal(size.min(), 1e-3) - 1) * reciprocal(WINDOW_FREEDOM * significance)))

    central, near, error = jnp.moveaxis(_each_pick(objective, picks, where, judge, (3,)), -1, 0)
    return central, near, error
