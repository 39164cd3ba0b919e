"""Telling events from operators that merely graze one."""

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

UNCOVERED, COVERED = 0.25, 0.5  # shares of the mean amplitude, in the weakest third of the aperture


def _thirds(coordinate: jax.Array, weight: jax.Array) -> jax.Array:
    """(3, traces): the weights of the low, middle and high traces."""
    centred = coordinate - (weight * coordinate).sum()
    edge = 0.58 * root((weight * centred**2).sum()) + 1e-3
    return jnp.stack([centred < -edge, jnp.abs(centred) <= edge, centred > edge]) * weight[None]


def support(gathers: Gathers, picks: Picks, aperture: Selection, operator: Operator, where: jax.Array) -> jax.Array:
    """One where a pick's wavelet is found in every part of its aperture, and zero where in one part only.

    An operator of the wrong slope can run along a strong event for a stretch, and so be coherent. Stacked beside that
    event, it would count it twice.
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
        amplitude = gradient * reciprocal(2 * total, 1e-30)  # each trace's, as a share of the stack's
        coordinates = [*jax.tree.leaves(traces.displacement), length(traces.half_offset)]
        parts = jnp.concatenate([_thirds(coordinate, weight) for coordinate in coordinates])
        size = parts.sum(1)
        weakest = jnp.where(size > 0.1, matmul(parts, amplitude) * reciprocal(size), 1).min()
        return ramp((weakest - UNCOVERED) / (COVERED - UNCOVERED))

    def one(point: Points, attributes: Any, wanted: jax.Array) -> jax.Array:
        return jax.lax.cond(wanted, lambda: measure(point, attributes), lambda: jnp.float32(0))

    arguments, shape = broadcast((picks.at, picks.attributes, where))
    return map_points(one, arguments, shape, POINT_SIZE)
