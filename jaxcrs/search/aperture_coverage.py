"""Telling real events from operators that touch an event over only part of their aperture."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxcrs.coherence.batching import map_points
from jaxcrs.coherence.semblance import POINT_SIZE
from jaxcrs.core.aperture import Selection
from jaxcrs.core.gathers import Gathers, Points
from jaxcrs.core.numerics import matmul, ramp, reciprocal, root
from jaxcrs.core.pytrees import broadcast
from jaxcrs.core.vectors import length
from jaxcrs.search.nodes import Picks
from jaxcrs.search.objective import Objective, Problem
from jaxcrs.traveltime.crs import Operator

# A pick's support rises from 0 to 1 as the amplitude in the weakest third of its aperture rises from UNCOVERED to
# COVERED times the mean amplitude.
UNCOVERED, COVERED = 0.25, 0.5
# The middle third of a uniform distribution ends 1 / sqrt(3) standard deviations from its mean.
THIRD_EDGE = 0.58
LEAST_THIRD_WEIGHT = 0.1  # a third with less of the total weight is too sparse to judge, and is ignored; empirical


def _thirds(coordinate: jax.Array, weight: jax.Array) -> jax.Array:
    """(3, traces): the traces' weights, split into the lowest, middle and highest third of ``coordinate``."""
    centred = coordinate - (weight * coordinate).sum()
    edge = THIRD_EDGE * root((weight * centred**2).sum()) + 1e-3
    return jnp.stack([centred < -edge, jnp.abs(centred) <= edge, centred > edge]) * weight[None]


def support(gathers: Gathers, picks: Picks, aperture: Selection, operator: Operator, where: jax.Array) -> jax.Array:
    """One where a pick's wavelet is found in every third of its aperture, falling to zero where any third lacks it.

    An operator of the wrong slope can follow a strong event over part of the aperture, and so be coherent. Stacking it
    as a second event would count the strong one twice. Picks outside ``where`` are given zero.
    """
    objective = Objective.of(gathers, aperture, operator)
    coherence = objective.coherence

    def measure(point: Points, attributes: Any) -> jax.Array:
        problem = Problem(objective, point, attributes)
        traces, times = problem.traces, problem.times(problem.start)

        def power(weight: jax.Array) -> jax.Array:
            return (coherence.taper * coherence.stacked(traces.trace, weight, times) ** 2).sum()

        weight = traces.weight * reciprocal(traces.weight.sum())
        total, gradient = jax.value_and_grad(power)(weight)
        # The power's derivative in a trace's weight is twice that trace's correlation with the stack, so this is each
        # trace's amplitude relative to the stack's.
        amplitude = gradient * reciprocal(2 * total, 1e-30)
        coordinates = [*jax.tree.leaves(traces.displacement), length(traces.half_offset)]
        parts = jnp.concatenate([_thirds(coordinate, weight) for coordinate in coordinates])
        size = parts.sum(1)
        weakest = jnp.where(size > LEAST_THIRD_WEIGHT, matmul(parts, amplitude) * reciprocal(size), 1).min()
        return ramp((weakest - UNCOVERED) / (COVERED - UNCOVERED))

    def one(point: Points, attributes: Any, wanted: jax.Array) -> jax.Array:
        return jax.lax.cond(wanted, lambda: measure(point, attributes), lambda: jnp.float32(0))

    arguments, shape = broadcast((picks.at, picks.attributes, where))
    return map_points(one, arguments, shape, POINT_SIZE)
