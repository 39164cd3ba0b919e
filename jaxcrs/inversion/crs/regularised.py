"""Regularised inversion: the nodes of a line or a volume refined together, under coherence plus a smoothness term."""

from typing import Any

import jax
import jax.numpy as jnp
import optax

from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.batching import map_points
from jaxcrs.core.gathers import Gathers, Points
from jaxcrs.core.loops import scan
from jaxcrs.core.numerics import matmul, ramp, reciprocal
from jaxcrs.core.pytrees import broadcast, choose
from jaxcrs.inversion.crs.smoothing import BREAK, BREAK_TAPER, neighbour, stepped
from jaxcrs.inversion.kinematics import SAME_EVENT, CrsKinematics, distance
from jaxcrs.inversion.nodes import Nodes, Picks
from jaxcrs.inversion.objective import Objective, Problem
from jaxcrs.inversion.on_relief import tilted
from jaxcrs.inversion.space import Bounds, SearchSpace
from jaxcrs.traveltime.crs import Operator

JOINT_STEPS = 12  # gradient steps of the joint refinement
# The learning rate is 1 / (JOINT_BASE_CURVATURE + JOINT_SMOOTHNESS_CURVATURE * smoothness). The divisor stands for the
# loss's largest curvature in whitened coordinates: about 2 from -log(semblance), plus a part that grows with the
# smoothness weight, on a line and in a volume, whose nodes are farther apart. The values are empirical.
JOINT_BASE_CURVATURE, JOINT_SMOOTHNESS_CURVATURE = 4, {1: 10, 2: 40}
JOINT_MOMENTUM = 0.6  # momentum of the gradient descent; empirical


def regularised(
    gathers: Gathers,
    picks: Picks,
    aperture: Aperture,
    space: SearchSpace,
    operator: Operator,
    nodes: Nodes,
    smoothness: float,
) -> Picks:
    """Refine (dips, *columns, times) picks jointly, separately for each index of the dips axis."""
    shape = picks.coherence.shape
    at = jax.tree.map(lambda leaf: jnp.reshape(leaf, (-1, shape[-1])), picks.at)

    def one(parts: tuple[Attributes, jax.Array, jax.Array]) -> tuple[Attributes, jax.Array]:
        flat = Picks(at, *jax.tree.map(lambda leaf: leaf.reshape(-1, shape[-1]), parts))
        refined = _refine_jointly(gathers, flat, aperture, space, operator, nodes, smoothness)
        return jax.tree.map(lambda leaf: leaf.reshape(shape[1:]), refined)

    attributes, coherence = jax.lax.map(one, (picks.attributes, picks.coherence, picks.fold))
    return Picks(picks.at, attributes, coherence, picks.fold)


def _refine_jointly(
    gathers: Gathers,
    picks: Picks,
    aperture: Aperture,
    space: SearchSpace,
    operator: Operator,
    nodes: Nodes,
    smoothness: float,
) -> tuple[Attributes, jax.Array]:
    """The attributes and the coherence of (columns, times) picks that minimise one loss.

    The loss is ``sum(-log S) + smoothness sum(w phi^2)``. Here phi is the RMS phase difference, in radians, between
    a node's operator and that of the same event in the next column, extrapolated to the node. The weight w is fixed
    at the start, and is zero across crossings and faults.
    """
    objective = Objective.of(gathers, aperture, operator)
    kinematics = CrsKinematics(aperture)
    (at, bounds), shape = broadcast(
        (picks.at, tilted(space.bounds(picks.at.t0, picks.attributes.slope), gathers, picks.at.bin))
    )
    time, t0, counts = nodes.time, nodes.time.values[None], tuple(map(len, nodes.columns))
    spacing = tuple(axis.step * size for axis, size in zip(nodes.columns, gathers.spacing, strict=True))
    steps = [stepped(counts, spacing, axis, side)[:2] for axis in range(len(counts)) for side in (-1, 1)]
    sides = jax.tree.map(lambda *leaves: jnp.stack(leaves), *steps)

    def whiten(point: Points, values: Attributes, limits: Bounds) -> jax.Array:
        span = jnp.stack(jax.tree.leaves(limits.upper)) - jnp.stack(jax.tree.leaves(limits.lower))
        return Problem(objective, point, values).whitening(span)[0]

    to_values = map_points(whiten, (at, picks.attributes, bounds), shape)

    def unwhitened(position: jax.Array) -> Attributes:
        leaves = jnp.moveaxis(matmul(to_values, position[..., None])[..., 0], -1, 0)
        change = jax.tree.unflatten(jax.tree.structure(picks.attributes), leaves)
        return bounds.clip(jax.tree.map(jnp.add, picks.attributes, change))

    def gaps(attributes: Attributes, side: tuple[Any, Any]) -> tuple[Any, jax.Array]:
        index, other = neighbour(kinematics, attributes, time, *side)
        return index, distance(kinematics, other, attributes, t0) * gathers.frequency

    def link(side: tuple[Any, Any]) -> jax.Array:
        index, gap = gaps(picks.attributes, side)
        ratio = picks.coherence[index] * reciprocal(picks.coherence)
        return ramp(2 - gap / SAME_EVENT) * ramp((jnp.minimum(ratio, reciprocal(ratio)) - BREAK) / BREAK_TAPER)

    links = jax.vmap(link)(sides)

    def incoherence(point: Points, values: Attributes) -> tuple[jax.Array, jax.Array]:
        problem = Problem(objective, point, values)
        value, (semblance, _) = problem.loss_at(problem.times(problem.start))
        return value, semblance

    def loss(position: jax.Array) -> tuple[jax.Array, jax.Array]:
        attributes = unwhitened(position)
        value, semblance = map_points(incoherence, (at, attributes), shape)
        phase = 2 * jnp.pi * jax.vmap(lambda side: gaps(attributes, side)[1])(sides)
        return value.sum() + smoothness * (links * phase**2).mean(0).sum(), semblance

    # Clip the gradient, so that a node with a very steep loss cannot jump off its event.
    method = optax.chain(
        optax.clip(1 + smoothness),
        optax.sgd(
            1 / (JOINT_BASE_CURVATURE + JOINT_SMOOTHNESS_CURVATURE[len(counts)] * smoothness), momentum=JOINT_MOMENTUM
        ),
    )

    def step(carry: tuple[Any, ...], _: None) -> tuple[tuple[Any, ...], None]:
        position, state, best = carry
        (value, semblance), gradient = jax.value_and_grad(loss, has_aux=True)(position)
        best = choose(value < best[0], (value, position, semblance), best)
        update, state = method.update(gradient, state, position)
        return (position + update, state, best), None

    origin = jnp.zeros_like(to_values[..., 0])
    start = (origin, method.init(origin), (jnp.float32(jnp.inf), origin, picks.coherence))
    _, position, semblance = scan(step, start, length=JOINT_STEPS + 1)[0][2]
    return unwhitened(position), jnp.minimum(semblance, 1) * (picks.coherence > 0)
