"""How far the NIP waves of picked events are from focusing in a velocity model, and how that depends on the model."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxcrs.core.attributes import Attributes
from jaxcrs.core.checks import checked
from jaxcrs.core.numerics import matmul, reciprocal, root
from jaxcrs.core.pytrees import broadcast
from jaxcrs.core.shapes import Real
from jaxcrs.methods.tomography.model import VelocityModel, basis, smooth_velocity
from jaxcrs.methods.tomography.rays import FLATTEST_COSINE, Rays, trace_rays, trace_up
from jaxcrs.traveltime.crs import Operator, nonhyperbolic

# Moveout is even in offset, so the three positive nodes of a six-point Gauss rule stand for a whole spread.
OFFSET_SHARES, OFFSET_WEIGHTS = (half[3:].astype(np.float32) for half in np.polynomial.legendre.leggauss(6))
STEEPEST_RAY = math.radians(78)  # the angles of reflection are narrowed to keep both rays within this of the vertical
NARROWEST_OPENING = math.radians(4)  # but not to less than this


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NipPicks:
    """Events of a zero-offset section, as the data of tomography. The arrays broadcast against each other.

    Attributes:
        x: position along the line, m.
        t0: two-way time, s.
        attributes: each event's (a, B, C).
        half_offset: the largest half-offset over which C was fitted, m.
    """

    x: Float[ArrayLike, "*#picks"]
    t0: Float[ArrayLike, "*#picks"]
    attributes: Attributes
    half_offset: Float[ArrayLike, "*#picks"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NipMisfit:
    """Where picks lie in a model, and how well it explains them.

    Attributes:
        residual: the model's moveout less the pick's at the largest offset, s. It is positive if the model is too slow.
        x: the reflection point's position along the line, m.
        z: its depth, m.
        dip: the reflector's dip, radians, positive if it deepens with x.
        valid: false where a ray does not get through, and the residual is set to zero.
    """

    residual: Float[Array, "*picks"]
    x: Float[Array, "*picks"]
    z: Float[Array, "*picks"]
    dip: Float[Array, "*picks"]
    valid: Bool[Array, "*picks"]


def _on_level(model: VelocityModel, rays: Rays, depth: Real) -> tuple[jax.Array, jax.Array]:
    """Where and when rising rays cross the horizontal plane at a pick's depth, to which its attributes refer."""
    x, z, angle, time = rays.x[..., 0], rays.z[..., 0], rays.angle[..., 0], rays.time[..., -1]
    if model.surface is None:
        return x, time
    length = (z - depth) / jnp.maximum(jnp.cos(angle), FLATTEST_COSINE)
    return x - length * jnp.sin(angle), time + length / model.at(x, z)


def _reflect(model: VelocityModel, picks: NipPicks, operator: Operator) -> tuple[NipMisfit, Rays, Rays, Any, Any]:
    """The misfit, the normal rays, and the (2, offsets, *picks) reflected rays.

    The last two results are (offsets, *picks): the angles of reflection, and the factors by which the times of the
    reflections enter the residual.
    """
    picks = broadcast(picks)[0]
    t0, slope, nip = picks.t0, picks.attributes.slope, picks.attributes.nip_curvature
    normal = trace_rays(model, picks.x, -slope / 2, t0 / 2)
    x, z, angle = normal.x[..., -1], normal.z[..., -1], normal.angle[..., -1]
    shares, weights = (values.reshape(-1, *[1] * jnp.ndim(t0)) for values in (OFFSET_SHARES, OFFSET_WEIGHTS))

    # These angles reach the wanted offsets exactly in flat layers and in constant velocity, and nearly so elsewhere.
    lag = shares * picks.half_offset * root(nip)
    sines = smooth_velocity(model, x, z)[0] * root(slope**2 + nip) / 2 * lag / jnp.hypot(t0, lag)
    widest = jnp.sin(jnp.maximum(STEEPEST_RAY - jnp.abs(angle), NARROWEST_OPENING))
    opening = jnp.arcsin(sines * widest / jnp.maximum(sines[-1], widest))
    legs = trace_up(model, x, z, angle + jnp.stack([opening, -opening]))
    (source, receiver), time = _on_level(model, legs, normal.z[..., 0])
    half_offset, time = (receiver - source) / 2, time.sum(0)
    late = time - operator(picks.attributes, t0, (source + receiver) / 2 - picks.x, jnp.abs(half_offset))

    # The search fitted t0 and C to these times. So regress what is left of them on dt/dC, with a free intercept.
    lever = half_offset**2 * reciprocal(time) * jnp.hypot(t0, picks.half_offset * root(nip)) / picks.half_offset**2
    lever -= (weights * lever).sum(0)
    factors = weights * lever * reciprocal((weights * lever**2).sum(0))
    valid = normal.valid & legs.valid.all((0, 1)) & (jnp.diff(half_offset, axis=0) > 0).all(0)
    residual = jnp.where(valid, (factors * late).sum(0), 0)
    return NipMisfit(residual, x, z, -angle, valid), normal, legs, opening, factors


@checked
@partial(jax.jit, static_argnames="operator")
def nip_misfit(model: VelocityModel, picks: NipPicks, operator: Operator = nonhyperbolic) -> NipMisfit:
    """Send each pick's normal ray down for t0 / 2, and compare the moveout of a reflector there with the pick's.

    A measured C is a best fit over the spread, and not a second derivative. So reflected rays are traced to three
    offsets across it, and their times are fitted as the search fitted the traces. As the spread shrinks, this becomes
    the condition that the NIP wave focuses at time zero.

    Args:
        model: the velocities.
        picks: the events.
        operator: the operator with which their attributes were found.

    Returns:
        The residual moveout (s), reflection point (m) and dip (radians) of each pick.
    """
    return _reflect(model, picks, operator)[0]


def linearised(
    picks: NipPicks, model: VelocityModel, operator: Operator, window: int
) -> tuple[NipMisfit, jax.Array, jax.Array, jax.Array]:
    """The misfit of (picks,) events, and its derivatives in a ``window`` of the model's columns around each.

    By Fermat's principle a time changes by the integral of the change of slowness along its unchanged ray. The
    reflector moves so as to keep t0, which takes back ``2 cos(opening)`` times the integral along the normal ray.
    Where the picks are fitted this equals ``jax.jacobian`` of the residuals, and its cost is the same on any line.

    Returns:
        The misfit, each window's first column, and two (picks, window, rows) arrays: the residual's derivative with
        respect to each coefficient, s, and the time that a typical ray of the pick spends near it, s.
    """
    misfit, normal, legs, opening, factors = _reflect(model, picks, operator)
    columns, rows = model.log_velocity.shape

    def together(name: str) -> jax.Array:
        """(picks, rays, points) values under the top layer, the normal ray first."""
        reflected = getattr(legs, name)
        return jnp.concatenate([getattr(normal, name)[None], *reflected]).swapaxes(0, 1)[..., 1:]

    x, z, time = map(together, ("x", "z", "time"))
    middle = (x.min((1, 2)) + x.max((1, 2))) / (2 * model.spacing[0]) + 1
    first = jnp.clip(jnp.round(middle - (window - 1) / 2).astype(jnp.int32), 0, columns - window)
    x, z = ((one[..., 1:] + one[..., :-1]).reshape(len(first), -1) / 2 for one in (x, z))
    across = basis(x, model.spacing[0], columns, first[:, None, None] + jnp.arange(window)).swapaxes(1, 2)
    down = basis(z, model.spacing[1], rows, jnp.arange(rows))
    spent = jnp.diff(time) * misfit.valid[:, None, None]
    signs = jnp.concatenate([2 * (factors * jnp.cos(opening)).sum(0)[None], -factors, -factors]).T[..., None]

    def integral(values: jax.Array) -> jax.Array:
        return matmul(across * values.reshape(len(first), 1, -1), down)

    return misfit, first, integral(signs * spent), integral(spent / spent.shape[1])
