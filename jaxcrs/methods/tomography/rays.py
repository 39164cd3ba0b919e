"""Ray tracing: down from the surface for a given time, and up to the surface from a given point."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxcrs.core.checks import checked
from jaxcrs.core.gathers import as_position
from jaxcrs.core.pytrees import broadcast
from jaxcrs.core.shapes import RealTree
from jaxcrs.methods.tomography.model import VelocityModel, horizon, smooth_velocity

FEWEST_STEPS = 16  # along a ray. A model with more rows of coefficients gets one step for each.
GRAZING_SINE = 0.995  # a ray that meets a horizon at a greater sine than this, about 84 degrees, does not cross it
FLATTEST_COSINE = 0.1  # a ray that is flatter than this is given the steps of one that is this steep
CROSSING_STEPS = 3  # Newton steps to where a straight ray meets a horizon
ARRIVED = 0.05  # a rising ray must end within this share of a cell's height from the horizon that it aims for


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rays:
    """Points along rays. The first is at the surface, and the last is the deep end.

    Attributes:
        x: position, m. In a volume it is a :class:`Vector`, and so is the angle, as seen across each bin axis.
        z: depth, m.
        angle: from the downward vertical, radians, positive for a ray that goes towards greater x as it goes down.
        time: one-way time from the surface, s.
        valid: false for a ray that cannot leave the surface or cross the base of the top layer, or that ends above it.
    """

    x: RealTree
    z: Float[Array, "*rays points"]
    angle: RealTree
    time: Float[Array, "*rays points"]
    valid: Bool[Array, "*rays"]


class RayPoints(NamedTuple):
    """:class:`Rays` with a ``state`` of (2, axes, *rays, points) positions and downward unit directions, z last."""

    state: jax.Array
    time: jax.Array
    valid: jax.Array

    @classmethod
    def joined(cls, states: list[jax.Array], times: list[jax.Array], valid: jax.Array) -> "RayPoints":
        """Rays from pieces whose points lie along their first axis."""
        return cls(jnp.moveaxis(jnp.concatenate(states), 0, -1), jnp.moveaxis(jnp.concatenate(times), 0, -1), valid)


def horizontal(vectors: jax.Array) -> RealTree:
    """The horizontal part of (axes, ...) vectors: an array on a line, and a :class:`Vector` in a volume."""
    return as_position(jnp.moveaxis(vectors[:-1], 0, -1))


def angles(direction: jax.Array) -> RealTree:
    """The angles of some directions from the downward vertical, as seen across each bin axis."""
    return jax.tree.map(lambda part: jnp.arctan2(part, direction[-1]), horizontal(direction))


def _steps(model: VelocityModel) -> int:
    return max(model.log_velocity.shape[-1], FEWEST_STEPS)


def _rates(model: VelocityModel, state: jax.Array) -> jax.Array:
    """The ray equations: the derivatives of the position and the direction with respect to time."""
    position, direction = state
    velocity, gradient = smooth_velocity(model, position)
    return velocity[None, None] * jnp.stack([direction, direction * (direction * gradient).sum(0)[None] - gradient])


def _advance(model: VelocityModel, state: jax.Array, step: jax.Array) -> jax.Array:
    """One step of the classical Runge-Kutta method. Its four stages are a loop, which compiles faster."""

    def stage(rate: jax.Array, share: jax.Array) -> tuple[jax.Array, jax.Array]:
        rate = _rates(model, state + share * step[None, None] * rate)
        return rate, rate

    rates = jax.lax.scan(stage, jnp.zeros_like(state), jnp.array([0, 0.5, 0.5, 1]))[1]
    return state + step[None, None] * (rates[0] + 2 * rates[1] + 2 * rates[2] + rates[3]) / 6


def _refracted(direction: jax.Array, normal: jax.Array, ratio: jax.Array | np.ndarray) -> tuple[jax.Array, jax.Array]:
    """Snell's law: the direction beyond a horizon where velocity grows by a ``ratio``, and whether there is one."""
    along = (direction - normal * (direction * normal).sum(0)[None]) * ratio[None]
    squared = (along**2).sum(0)[None]
    along *= GRAZING_SINE * jax.lax.rsqrt(jnp.maximum(squared, GRAZING_SINE**2))
    return along + normal * jnp.sqrt(1 - jnp.minimum(squared, GRAZING_SINE**2)), squared[0] < GRAZING_SINE**2


def _gap(model: VelocityModel, depths: ArrayLike | None, state: jax.Array) -> jax.Array:
    """The distance along a straight ray to the tangent plane of a horizon, which is negative upwards."""
    depth, normal = horizon(model, depths, state[0])
    return (depth - state[0, -1]) * normal[-1] / jnp.maximum((state[1] * normal).sum(0), FLATTEST_COSINE)


def _straight(model: VelocityModel, depths: ArrayLike | None, state: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Where a straight ray meets a horizon, and the distance to there."""

    def moved(length: jax.Array) -> jax.Array:
        return state.at[0].add(length[None] * state[1])

    def closer(length: jax.Array, _: None) -> tuple[jax.Array, None]:
        return length + _gap(model, depths, moved(length)), None

    length = jax.lax.scan(closer, jnp.zeros_like(state[0, 0]), length=CROSSING_STEPS)[0]
    return moved(length), length


def trace_down(
    model: VelocityModel, x: RealTree, slowness: RealTree, time: ArrayLike, steps: int | None = None
) -> RayPoints:
    """:func:`trace_rays`."""
    (x, slowness, time), steps = (
        jax.tree.map(lambda one: one.astype(float), broadcast((x, slowness, time))[0]),
        steps or _steps(model),
    )
    position, across = (jnp.stack([*jax.tree.leaves(one), 0 * time]) for one in (x, slowness))
    position = position.at[-1].set(horizon(model, model.surface, position)[0])
    velocity = smooth_velocity(model, position)[0] if model.layer_base is None else model.layer_velocity + 0 * time
    direction, valid = _refracted(across, horizon(model, None, position)[1], velocity)
    top = start = jnp.stack([position, direction])
    spent = jnp.zeros_like(time)
    if model.layer_base is not None:
        (position, direction), length = _straight(model, model.layer_base, top)
        normal, spent = horizon(model, model.layer_base, position)[1], length / velocity
        direction, crosses = _refracted(direction, normal, smooth_velocity(model, position)[0] / velocity)
        start, valid = jnp.stack([position, direction]), valid & crosses & (spent < time)
    step = jnp.maximum(time - spent, 0) / steps

    def advance(state: jax.Array, number: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        state = _advance(model, state, step)
        return state, (state, spent + number * step)

    states, times = jax.lax.scan(advance, start, jnp.arange(1, steps + 1))[1]
    return RayPoints.joined([top[None], start[None], states], [0 * spent[None], spent[None], times], valid)


@checked
@partial(jax.jit, static_argnames="steps")
def trace_rays(
    model: VelocityModel, x: RealTree, slowness: RealTree, time: Float[ArrayLike, "*#rays"], *, steps: int | None = None
) -> Rays:
    """Trace rays down from the surface. They are straight in the top layer, and obey Snell's law at its base.

    ``dx/dt = v sin(angle)``, ``dz/dt = v cos(angle)`` and ``d angle/dt = sin(angle) dv/dz - cos(angle) dv/dx``.

    Args:
        model: the velocities.
        x: where each ray starts, m. In a volume it is a :class:`Vector`, and so is the slowness.
        slowness: its horizontal slowness there, s/m. The normal ray of an event with slope a has ``-a / 2``.
        time: how long it travels, s.
        steps: Runge-Kutta steps along each ray; by default one for each row of the model, and at least 16.

    Returns:
        Rays of ``steps + 2`` points: at the surface, at the base of the top layer (or the surface again), and after
        each step.

    Example:
        >>> model = VelocityModel.from_grid(jnp.full((2, 2), 2000.0), (1000.0, 1000.0))
        >>> rays = trace_rays(model, 100.0, 0.6 / 2000, 0.25)
        >>> round(float(rays.x[-1])), round(float(rays.z[-1]))
        (400, 400)
    """
    (position, direction), times, valid = trace_down(model, x, slowness, time, steps)
    return Rays(horizontal(position), position[-1], angles(direction), times, valid)


def trace_up(model: VelocityModel, position: jax.Array, direction: jax.Array) -> RayPoints:
    """The rays from the surface that reach some positions in these directions. They are traced backwards from there."""
    end, steps = jnp.stack(jnp.broadcast_arrays(position, direction)), _steps(model)
    ceiling = model.surface if model.layer_base is None else model.layer_base

    def retreat(
        carry: tuple[jax.Array, jax.Array], left: jax.Array
    ) -> tuple[tuple[jax.Array, jax.Array], tuple[jax.Array, jax.Array]]:
        # Each step covers an equal share of the height that is left, so that the last one ends at the ceiling.
        state, time = carry
        step = _gap(model, ceiling, state) / (smooth_velocity(model, state[0])[0] * left)
        return (_advance(model, state, step), time + step), carry

    left = jnp.arange(1, steps + 1)
    (near, time), (states, times) = jax.lax.scan(retreat, (end, 0 * end[0, 0]), left, reverse=True)
    base, gap = _straight(model, ceiling, near)
    velocity = smooth_velocity(model, near[0])[0]
    top, valid = base, (jnp.abs(gap) < ARRIVED * model.spacing[-1]) & (near[1, -1] > FLATTEST_COSINE)
    top_time = time = time + gap / velocity
    if model.layer_base is not None:
        direction, crosses = _refracted(base[1], horizon(model, ceiling, base[0])[1], model.layer_velocity / velocity)
        top, length = _straight(model, model.surface, base.at[1].set(direction))
        top_time, valid = time + length / model.layer_velocity, valid & crosses
    times = jnp.concatenate([top_time[None], time[None], times])
    return RayPoints.joined([top[None], base[None], states], [times - top_time[None]], valid)
