"""Ray tracing: down from the surface for a given time, and up to the surface from a given point."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxcrs.core.checks import checked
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
        x: position along the line, m.
        z: depth, m.
        angle: from the downward vertical, radians, positive for a ray that goes towards greater x as it goes down.
        time: one-way time from the surface, s.
        valid: false for a ray that cannot leave the surface or cross the base of the top layer, or that ends above it.
    """

    x: Float[Array, "*rays points"]
    z: Float[Array, "*rays points"]
    angle: Float[Array, "*rays points"]
    time: Float[Array, "*rays points"]
    valid: Bool[Array, "*rays"]


def _steps(model: VelocityModel) -> int:
    return max(model.log_velocity.shape[1], FEWEST_STEPS)


def _rates(model: VelocityModel, state: jax.Array) -> jax.Array:
    """The ray equations: the derivatives of (x, z, angle) with respect to time."""
    x, z, angle = state
    velocity, along, down = smooth_velocity(model, x, z)
    sine, cosine = jnp.sin(angle), jnp.cos(angle)
    return velocity * jnp.stack([sine, cosine, sine * down - cosine * along])


def _advance(model: VelocityModel, state: jax.Array, step: Any) -> jax.Array:
    """One step of the classical Runge-Kutta method. Its four stages are a loop, which compiles faster."""

    def stage(rate: jax.Array, share: jax.Array) -> tuple[jax.Array, jax.Array]:
        rate = _rates(model, state + share * step * rate)
        return rate, rate

    rates = jax.lax.scan(stage, jnp.zeros_like(state), jnp.array([0, 0.5, 0.5, 1]))[1]
    return state + step * (rates[0] + 2 * rates[1] + 2 * rates[2] + rates[3]) / 6


def _leaving(sine: Any, dip: Any) -> tuple[jax.Array, jax.Array]:
    """The angle of a ray with this sine to the normal of a horizon, and whether there is such a ray."""
    return jnp.arcsin(jnp.clip(sine, -GRAZING_SINE, GRAZING_SINE)) - dip, jnp.abs(sine) < GRAZING_SINE


def _straight(model: VelocityModel, depths: Any, state: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Where a straight ray meets a horizon, and the distance to there, which is negative upwards."""
    x, z, angle = state

    def closer(length: jax.Array, _: None) -> tuple[jax.Array, None]:
        depth, dip = horizon(model, depths, x + length * jnp.sin(angle))
        closing = jnp.maximum(jnp.cos(angle + dip), FLATTEST_COSINE) / jnp.cos(dip)
        return length + (depth - z - length * jnp.cos(angle)) / closing, None

    length = jax.lax.scan(closer, jnp.zeros_like(x), length=CROSSING_STEPS)[0]
    return jnp.stack([x + length * jnp.sin(angle), z + length * jnp.cos(angle), angle]), length


def _joined(states: list[jax.Array], times: list[jax.Array], valid: jax.Array) -> Rays:
    """Rays from pieces of (points, 3, *rays) states and (points, *rays) times."""
    x, z, angle = jnp.moveaxis(jnp.concatenate(states), 0, -1)
    return Rays(x, z, angle, jnp.moveaxis(jnp.concatenate(times), 0, -1), valid)


@checked
@partial(jax.jit, static_argnames="steps")
def trace_rays(
    model: VelocityModel,
    x: Float[ArrayLike, "*#rays"],
    slowness: Float[ArrayLike, "*#rays"],
    time: Float[ArrayLike, "*#rays"],
    *,
    steps: int | None = None,
) -> Rays:
    """Trace rays down from the surface. They are straight in the top layer, and obey Snell's law at its base.

    ``dx/dt = v sin(angle)``, ``dz/dt = v cos(angle)`` and ``d angle/dt = sin(angle) dv/dz - cos(angle) dv/dx``.

    Args:
        model: the velocities.
        x: where each ray starts, m.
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
    x, slowness, time = jnp.broadcast_arrays(*(jnp.asarray(one, float) for one in (x, slowness, time)))
    z, steps = horizon(model, model.surface, x)[0], steps or _steps(model)
    velocity = smooth_velocity(model, x, z)[0] if model.layer_base is None else model.layer_velocity
    angle, valid = _leaving(slowness * velocity, 0.0)
    top = start = jnp.stack([x, z, angle])
    spent = jnp.zeros_like(x)
    if model.layer_base is not None:
        (x, z, angle), length = _straight(model, model.layer_base, top)
        dip, spent = horizon(model, model.layer_base, x)[1], length / velocity
        angle, crosses = _leaving(jnp.sin(angle + dip) * smooth_velocity(model, x, z)[0] / velocity, dip)
        start, valid = jnp.stack([x, z, angle]), valid & crosses & (spent < time)
    step = jnp.maximum(time - spent, 0) / steps

    def advance(state: jax.Array, number: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        state = _advance(model, state, step)
        return state, (state, spent + number * step)

    states, times = jax.lax.scan(advance, start, jnp.arange(1, steps + 1))[1]
    return _joined([top[None], start[None], states], [0 * spent[None], spent[None], times], valid)


def trace_up(model: VelocityModel, x: Any, z: Any, angle: Any) -> Rays:
    """The rays from the surface that reach points (x, z) at these angles. They are traced backwards from there."""
    end, steps = jnp.stack(jnp.broadcast_arrays(x, z, angle)), _steps(model)
    ceiling = model.surface if model.layer_base is None else model.layer_base

    def retreat(carry: tuple[jax.Array, jax.Array], left: jax.Array) -> tuple[Any, Any]:
        # Each step covers an equal share of the height that is left, so that the last one ends at the ceiling.
        (x, z, angle), time = carry
        depth, dip = horizon(model, ceiling, x)
        closing = smooth_velocity(model, x, z)[0] * jnp.maximum(jnp.cos(angle + dip), FLATTEST_COSINE) / jnp.cos(dip)
        step = (depth - z) / (closing * left)
        return (_advance(model, carry[0], step), time + step), carry

    left = jnp.arange(1, steps + 1)
    (near, time), (states, times) = jax.lax.scan(retreat, (end, 0 * end[0]), left, reverse=True)
    base, gap = _straight(model, ceiling, near)
    velocity = smooth_velocity(model, *near[:2])[0]
    top, valid = base, (jnp.abs(gap) < ARRIVED * model.spacing[1]) & (jnp.cos(near[2]) > FLATTEST_COSINE)
    top_time = time = time + gap / velocity
    if model.layer_base is not None:
        dip = horizon(model, ceiling, base[0])[1]
        angle, crosses = _leaving(jnp.sin(base[2] + dip) * model.layer_velocity / velocity, dip)
        top, length = _straight(model, model.surface, base.at[2].set(angle))
        top_time, valid = time + length / model.layer_velocity, valid & crosses
    times = jnp.concatenate([top_time[None], time[None], times])
    return _joined([top[None], base[None], states], [times - top_time], valid)
