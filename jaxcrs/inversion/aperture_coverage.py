"""Telling real events from operators that touch an event over only part of their aperture."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxcrs.coherence.significance import WINDOW_FREEDOM
from jaxcrs.core.aperture import Supergather
from jaxcrs.core.batching import map_where
from jaxcrs.core.gathers import Points
from jaxcrs.core.numerics import TINY_LENGTH, matmul, ramp, reciprocal, root
from jaxcrs.core.pytrees import broadcast
from jaxcrs.core.shapes import RealTree
from jaxcrs.core.vectors import length
from jaxcrs.inversion.nodes import Picks
from jaxcrs.inversion.objective import Objective, Problem

# A pick's support rises from 0 to 1 as the amplitude in the weakest third of its aperture rises from UNCOVERED to
# COVERED times the mean amplitude.
UNCOVERED, COVERED = 0.25, 0.5
# The middle third of a uniform distribution ends 1 / sqrt(3) standard deviations from its mean.
THIRD_EDGE = 0.58


def _thirds(coordinate: jax.Array, weight: jax.Array) -> jax.Array:
    """(3, traces): the traces' weights, split into the lowest, middle and highest third of ``coordinate``."""
    centred = coordinate - (weight * coordinate).sum()
    edge = THIRD_EDGE * root((weight * centred**2).sum()) + TINY_LENGTH
    return jnp.stack([centred < -edge, jnp.abs(centred) <= edge, centred > edge]) * weight[None]


def _amplitudes(
    objective: Objective,
    picks: Picks,
    where: jax.Array,
    parts: Callable[[Supergather, jax.Array], jax.Array],
    count: int,
) -> tuple[jax.Array, jax.Array]:
    """Each pick's amplitude in some parts of its aperture, as a share of that in the whole, and the parts' sizes.

    ``parts(supergather, weights)`` splits weights that sum to one into (count, traces). The parts are on a new last
    axis of the results, which are zero outside ``where``. An empty part has an amplitude of one.
    """
    coherence = objective.coherence

    def measure(point: Points, attributes: RealTree) -> tuple[jax.Array, jax.Array]:
        problem = Problem(objective, point, attributes)
        weights = jnp.concatenate([problem.share[None], parts(problem.traces, problem.share)])
        stacks = matmul(weights, coherence.windows(problem.traces.trace, problem.times(problem.start)))
        common, size = matmul(stacks, coherence.taper * stacks[0]), weights[1:].sum(1)
        return jnp.where(size > 1e-3, common[1:] * reciprocal(common[0], 1e-30) * reciprocal(size), 1), size

    (at, attributes, where), _ = broadcast((picks.at, picks.attributes, where))
    return map_where(measure, (at, attributes), where, (jnp.zeros(count),) * 2)


def support(objective: Objective, picks: Picks, where: jax.Array) -> jax.Array:
    """One where a pick's wavelet is found in every third of its aperture, falling to zero where any third lacks it.

    An operator of the wrong slope can follow a strong event over part of the aperture, and so be coherent. Stacking it
    as a second event would count the strong one twice. Picks outside ``where`` are given zero.
    """

    def parts(traces: Supergather, weight: jax.Array) -> jax.Array:
        coordinates = [*jax.tree.leaves(traces.displacement), length(traces.half_offset)]
        return jnp.concatenate([_thirds(coordinate, weight) for coordinate in coordinates])

    axes = len(jax.tree.leaves(picks.attributes.slope))
    weakest = _amplitudes(objective, picks, where, parts, 3 * (axes + 1))[0].min(-1)
    return ramp((weakest - UNCOVERED) / (COVERED - UNCOVERED)) * where


def central_amplitudes(objective: Objective, picks: Picks, where: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """A pick's amplitude in the third of its bins around its own, and in the nearest third of its offsets.

    Both are shares of its amplitude in the whole aperture. The third value is their standard error.
    """

    def parts(traces: Supergather, weight: jax.Array) -> jax.Array:
        return jnp.stack([_thirds(length(place), weight)[0] for place in (traces.displacement, traces.half_offset)])

    amplitude, size = _amplitudes(objective, picks, where, parts, 2)
    error = root((reciprocal(size.min(-1), 1e-3) - 1) * reciprocal(WINDOW_FREEDOM * picks.significance))
    return amplitude[..., 0], amplitude[..., 1], error
