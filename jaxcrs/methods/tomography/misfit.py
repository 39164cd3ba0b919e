"""How far the NIP waves of picked events are from focusing in a velocity model, and how that depends on the model."""

import math
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxcrs.core.attributes import Attributes
from jaxcrs.core.checks import checked
from jaxcrs.core.numerics import reciprocal, root
from jaxcrs.core.pytrees import broadcast, take
from jaxcrs.core.shapes import Real, RealTree
from jaxcrs.core.vectors import dot, length, quadratic
from jaxcrs.methods.tomography.integrals import RayIntegrals, along_rays
from jaxcrs.methods.tomography.model import VelocityModel, smooth_velocity
from jaxcrs.methods.tomography.rays import FLATTEST_COSINE, RayPoints, angles, horizontal, trace_down, trace_up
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
        x: position, m. In a volume it is a :class:`Vector`.
        t0: two-way time, s.
        attributes: each event's (a, B, C).
        half_offset: the largest half-offset over which C was fitted, m. In a volume it is a :class:`Vector`, and C is
            fitted in its direction.
    """

    x: RealTree
    t0: Float[ArrayLike, "*#picks"]
    attributes: Attributes
    half_offset: RealTree


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NipMisfit:
    """Where picks lie in a model, and how well it explains them.

    Attributes:
        residual: the model's moveout less the pick's at the largest offset, s. It is positive if the model is too slow.
        x: the reflection point's position, m. In a volume it is a :class:`Vector`, and so is the dip.
        z: its depth, m.
        dip: the reflector's dip, radians, positive if it deepens with x.
        valid: false where a ray does not get through, and the residual is set to zero.
    """

    residual: Float[Array, "*picks"]
    x: RealTree
    z: Float[Array, "*picks"]
    dip: RealTree
    valid: Bool[Array, "*picks"]


def _on_level(model: VelocityModel, rays: RayPoints, depth: Real) -> tuple[RealTree, jax.Array]:
    """Where and when rising rays cross the horizontal plane at a pick's depth, to which its attributes refer."""
    (position, direction), time = rays.state[..., 0], rays.time[..., -1]
    if model.surface is None:
        return horizontal(position), time
    beyond = (position[-1] - depth) / jnp.maximum(direction[-1], FLATTEST_COSINE)
    return horizontal(position - beyond[None] * direction), time + beyond / model.at(horizontal(position), position[-1])


def _reflect(
    model: VelocityModel, picks: NipPicks, operator: Operator
) -> tuple[NipMisfit, RayPoints, RayPoints, jax.Array, jax.Array]:
    """The misfit, the normal rays, and the (2, offsets, *picks) reflected rays.

    The last two results are (offsets, *picks): the angles of reflection, and the factors by which the times of the
    reflections enter the residual.
    """
    picks = broadcast(picks)[0]
    t0, slope, reach = jnp.asarray(picks.t0), picks.attributes.slope, length(picks.half_offset)
    azimuth = picks.half_offset * (1 / reach)
    nip, normal = quadratic(picks.attributes.nip_curvature, azimuth), trace_down(model, picks.x, slope * -0.5, t0 / 2)
    point, down = normal.state[..., -1]
    shares, weights = (values.reshape(-1, *[1] * jnp.ndim(t0)) for values in (OFFSET_SHARES, OFFSET_WEIGHTS))

    # These angles reach the wanted offsets exactly in flat layers and in constant velocity, and nearly so elsewhere.
    lag = shares * reach * root(nip)
    sines = smooth_velocity(model, point)[0] * root(dot(slope, azimuth) ** 2 + nip) / 2 * lag / jnp.hypot(t0, lag)
    steepness = jnp.arctan2(root((down[:-1] ** 2).sum(0)), down[-1])
    widest = jnp.sin(jnp.maximum(STEEPEST_RAY - steepness, NARROWEST_OPENING))
    opening = jnp.arcsin(sines * widest / jnp.maximum(sines[-1], widest))
    # The rays open along the reflector, in the direction that lies under the offsets.
    aside = jnp.stack([*jax.tree.leaves(azimuth * down[-1]), -dot(azimuth, horizontal(down))])
    aside, along = take((aside * jax.lax.rsqrt((aside**2).sum(0) + 1e-12), down), np.s_[:, None, None])
    turn = jnp.stack([opening, -opening])
    legs = trace_up(model, point[:, None, None], along * jnp.cos(turn) + aside * jnp.sin(turn))
    ends, time = _on_level(model, legs, normal.state[0, -1, ..., 0])
    source, receiver, time = take(ends, 0), take(ends, 1), time.sum(0)
    half_offset = (receiver - source) * 0.5
    late = time - operator(picks.attributes, t0, (source + receiver) * 0.5 - picks.x, half_offset)

    # The search fitted t0 and C to these times. So regress what is left of them on dt/dC, with a free intercept.
    lever = dot(half_offset, half_offset) * reciprocal(time) * jnp.hypot(t0, reach * root(nip)) / reach**2
    lever -= (weights * lever).sum(0)
    factors = weights * lever * reciprocal((weights * lever**2).sum(0))
    valid = normal.valid & legs.valid.all((0, 1)) & (jnp.diff(dot(half_offset, azimuth), axis=0) > 0).all(0)
    residual = jnp.where(valid, (factors * late).sum(0), 0)
    dip = jax.tree.map(jnp.negative, angles(down))
    return NipMisfit(residual, horizontal(point), point[-1], dip, valid), normal, legs, opening, factors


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
) -> tuple[NipMisfit, RayIntegrals]:
    """The misfit of (picks,) events, and its derivatives in a ``window`` of the model's columns around each.

    By Fermat's principle a time changes by the integral of the change of slowness along its unchanged ray. The
    reflector moves so as to keep t0, which takes back ``2 cos(opening)`` times the integral along the normal ray.
    Where the picks are fitted this equals ``jax.jacobian`` of the residuals, and its cost is the same on any line.

    Returns:
        The misfit, and the :func:`along_rays` of two integrals: the residual's derivative, s, and the time that a
        typical ray of the pick spends near each coefficient, s.
    """
    misfit, normal, legs, opening, factors = _reflect(model, picks, operator)

    def together(of_normal: jax.Array, of_legs: jax.Array) -> jax.Array:
        """(picks, rays, points) values under the top layer, the normal ray first."""
        return jnp.concatenate([of_normal[None], *of_legs]).swapaxes(0, 1)[..., 1:]

    signs = jnp.concatenate([2 * (factors * jnp.cos(opening)).sum(0)[None], -factors, -factors]).T
    mix = jnp.stack([signs, jnp.full_like(signs, 1 / signs.shape[1])], 1) * misfit.valid[:, None, None]
    position = [*map(together, normal.state[0], legs.state[0])]
    return misfit, along_rays(model, position, together(normal.time, legs.time), mix, window)
