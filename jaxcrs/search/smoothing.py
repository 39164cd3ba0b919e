"""Event-consistent smoothing of attributes: as a filter, and as a term of a regularised inversion."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxcrs.coherence.batching import broadcast, map_points
from jaxcrs.coherence.panels import nearest
from jaxcrs.coherence.semblance import POINT_SIZE
from jaxcrs.nouns.aperture import Aperture
from jaxcrs.nouns.attributes import Attributes
from jaxcrs.nouns.axes import TimeAxis
from jaxcrs.nouns.gathers import Gathers, Points, Section
from jaxcrs.nouns.vectors import matmul, ramp, reciprocal, take
from jaxcrs.search.kinematics import SAME_EVENT, CrsKinematics, distance
from jaxcrs.search.nodes import Picks
from jaxcrs.search.refine import Objective, Problem
from jaxcrs.search.space import Bounds
from jaxcrs.traveltime.crs import Operator

BREAK = 0.6  # an event ends where its coherence falls below this share of what it has at the point being smoothed


def _neighbour(
    kinematics: CrsKinematics, attributes: Attributes, time: TimeAxis, columns: Any, displacement: Any
) -> tuple[tuple[Any, ...], Attributes]:
    """Where each (column, time) point's event arrives in ``columns``, and the attributes there, carried back."""
    t0 = time.values[None]
    arrival, _ = kinematics.along_event(attributes, t0, displacement)
    index = (columns[:, None], nearest(time, jax.lax.stop_gradient(arrival)))
    back, carried = kinematics.along_event(take(attributes, index), time.start + time.step * index[1], -displacement)
    return index, kinematics.along_wavelet(carried, back, t0)


@partial(jax.jit, static_argnames=("aperture", "frequency", "length"))
def smooth_attributes(
    attributes: Attributes, coherence: Section, aperture: Aperture, frequency: float, length: float
) -> Attributes:
    """Average a line's attributes along their events, weighted by coherence.

    From each sample the event is followed bin by bin in both directions. The walk ends where the attributes found
    there belong to another event (a crossing) or the coherence collapses (a fault).

    Args:
        attributes: (bins, samples) arrays.
        coherence: their semblance.
        aperture: the one they were found in.
        frequency: dominant frequency, Hz.
        length: how far to follow an event each way, m.
    """
    kinematics = CrsKinematics(aperture)
    strength = coherence.samples
    t0 = coherence.time.values[None]
    reach = int(length / coherence.spacing[0] + 1e-3)
    bins = jnp.arange(len(strength))

    def visit(carry: tuple[Any, ...], step: jax.Array) -> tuple[tuple[Any, ...], None]:
        change, total, trust, moment, lever = carry
        columns = jnp.clip(bins + step, 0, len(bins) - 1)
        index, other = _neighbour(kinematics, attributes, coherence.time, columns, step * coherence.spacing[0])
        same = ramp(2 - distance(kinematics, other, attributes, t0) * frequency / SAME_EVENT)
        unbroken = ramp((strength[index] * reciprocal(strength) - BREAK) / 0.2)
        trust = jnp.where(jnp.abs(step) == 1, 1, trust)
        trust = jnp.minimum(trust, same * unbroken * (columns == bins + step)[:, None])
        weight = trust * strength[index]
        change = jax.tree.map(lambda total, a, b: total + weight * (a - b), change, other, attributes)
        arm = weight * step * coherence.spacing[0]
        return (change, total + weight, trust, moment + arm * other.normal_curvature, lever + arm), None

    steps = np.concatenate([np.arange(1, reach + 1), -np.arange(1, reach + 1)]).astype(np.int32)
    zero = jnp.zeros_like(strength)
    start = (jax.tree.map(jnp.zeros_like, attributes), strength, zero + 1, zero, zero)
    (change, total, _, moment, lever), _ = jax.lax.scan(visit, start, jnp.asarray(steps))
    smooth = jax.tree.map(lambda own, more: own + more * reciprocal(total), attributes, change)
    # Each slope was carried here by its own noisy B. This is what the smooth B would have made of it.
    tilt = (moment - lever * smooth.normal_curvature) * reciprocal(total) / jnp.maximum(t0, 1 / frequency)
    return replace(smooth, slope=smooth.slope + tilt)


def regularised(
    gathers: Gathers,
    picks: Picks,
    aperture: Aperture,
    operator: Operator,
    bounds: Bounds,
    time: TimeAxis,
    stride: int,
    smoothness: float,
    optimizer: optax.GradientTransformation | None = None,
    steps: int = 12,
) -> Picks:
    """Refine a line's (columns, times) picks together, under one objective: coherence plus a smoothness term.

    The loss is ``sum(-log S) + smoothness sum(w phi^2)``. Here phi is the RMS phase difference, in radians, between
    a node's operator and that of the same event in the next column, carried over. The weight w is fixed at the start,
    and is zero across crossings and faults. Columns are ``stride`` bins apart.
    """
    objective = Objective.of(gathers, aperture, operator)
    kinematics = CrsKinematics(aperture)
    (at, bounds, _), shape = broadcast((picks.at, bounds, picks.coherence))
    columns, t0 = jnp.arange(shape[0]), time.values[None]

    def whiten(point: Points, values: Attributes, limits: Bounds) -> jax.Array:
        span = jnp.stack(jax.tree.leaves(limits.upper)) - jnp.stack(jax.tree.leaves(limits.lower))
        return Problem(objective, point, values).whitening(span)[0]

    to_values = map_points(whiten, (at, picks.attributes, bounds), shape, POINT_SIZE)

    def unwhitened(position: jax.Array) -> Attributes:
        change = Attributes(*jnp.moveaxis(matmul(to_values, position[..., None])[..., 0], -1, 0))
        return bounds.clip(jax.tree.map(jnp.add, picks.attributes, change))

    def gaps(attributes: Attributes, side: int) -> tuple[Any, jax.Array]:
        beside = jnp.clip(columns + side, 0, shape[0] - 1)
        away = ((beside - columns) * stride * gathers.spacing[0])[:, None]
        index, other = _neighbour(kinematics, attributes, time, beside, away)
        return index, distance(kinematics, other, attributes, t0) * gathers.frequency

    def link(side: int) -> jax.Array:
        index, gap = gaps(picks.attributes, side)
        ratio = picks.coherence[index] * reciprocal(picks.coherence)
        return ramp(2 - gap / SAME_EVENT) * ramp((jnp.minimum(ratio, reciprocal(ratio)) - BREAK) / 0.2)

    links = {side: link(side) for side in (-1, 1)}

    @jax.checkpoint
    def incoherence(point: Points, values: Attributes) -> tuple[jax.Array, jax.Array]:
        problem = Problem(objective, point, values)
        value, (semblance, _) = problem.loss_at(problem.times(problem.start))
        return value, semblance

    def loss(position: jax.Array) -> tuple[jax.Array, jax.Array]:
        attributes = unwhitened(position)
        value, semblance = map_points(incoherence, (at, attributes), shape, POINT_SIZE)
        roughness = sum(
            (weight * (2 * jnp.pi * gaps(attributes, side)[1]) ** 2).sum() for side, weight in links.items()
        )
        return value.sum() + smoothness * roughness / 2, semblance

    method = optimizer or optax.chain(optax.clip(1 + smoothness), optax.sgd(1 / (4 + 10 * smoothness), momentum=0.6))

    def step(carry: tuple[Any, ...], _: None) -> tuple[tuple[Any, ...], None]:
        position, state, best = carry
        (value, semblance), gradient = jax.value_and_grad(loss, has_aux=True)(position)
        best = jax.lax.cond(value < best[0], lambda: (value, position, semblance), lambda: best)
        update, state = method.update(gradient, state, position)
        return (position + update, state, best), None

    origin = jnp.zeros((*shape, 3))
    start = (origin, method.init(origin), (jnp.float32(jnp.inf), origin, picks.coherence))
    _, position, semblance = jax.lax.scan(step, start, length=steps + 1)[0][2]
    return replace(picks, attributes=unwhitened(position), coherence=jnp.minimum(semblance, 1) * (picks.coherence > 0))
