"""The attributes of a volume as a dip, an NMO ellipse and principal curvatures."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

from jaxcrs.core.attributes import Attributes
from jaxcrs.core.display import short_repr
from jaxcrs.core.numerics import reciprocal, root
from jaxcrs.core.shapes import Array, Real, RealTree
from jaxcrs.core.vectors import Matrix, Vector, apply, dot, isotropic, mean, outer

# The fast NMO velocity is capped at this multiple of the slow one, so that it stays finite where C is not positive in
# some direction. The value is a chosen limit.
MAX_ELLIPSE_RATIO = 20
MAX_EMERGENCE_SINE = 0.99999  # keeps the cosine of the emergence angle, which is a divisor, above zero
NO_LENGTH = 1e-18  # far below any slope or curvature, and yet its square fits float32


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class VolumeWavefield:
    """The attributes of a volume as wavefronts. Azimuths are in radians, from the first bin axis towards the second.

    Attributes:
        dip: emergence angle of the normal ray, radians from the vertical.
        azimuth: the direction in which zero-offset time increases fastest.
        v_fast: the long axis of the NMO ellipse, m/s.
        v_slow: its short axis, m/s.
        fast_azimuth: the direction of its long axis.
        k_max: the larger principal curvature of the normal wave, 1/m.
        k_min: the smaller one, 1/m.
        k_azimuth: the direction of ``k_max``.
    """

    dip: RealTree
    azimuth: RealTree
    v_fast: RealTree
    v_slow: RealTree
    fast_azimuth: RealTree
    k_max: RealTree
    k_min: RealTree
    k_azimuth: RealTree

    __repr__ = short_repr


def _direction(azimuth: Real) -> Vector:
    return Vector(jnp.cos(azimuth), jnp.sin(azimuth))


def _polar(x: Real, y: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The length and the azimuth of (x, y), with finite derivatives at the origin."""
    x = x + jnp.where(jnp.abs(x) + jnp.abs(y) < NO_LENGTH, 2 * NO_LENGTH, 0)
    return jnp.hypot(x, y), jnp.arctan2(y, x)


def _principal(m: Matrix) -> tuple[Array, Array, jax.Array]:
    """The larger and smaller eigenvalue, and the azimuth of the larger."""
    radius, turn = _polar((m.xx - m.yy) / 2, m.xy)
    return mean(m) + radius, mean(m) - radius, turn / 2


def _from_principal(along: jax.Array, across: Real, azimuth: Real) -> Matrix:
    return isotropic(across, 2) + outer(_direction(azimuth)) * (along - across)


def _stretched(m: Matrix, azimuth: Real, factor: jax.Array) -> Matrix:
    """P M P, where P scales by ``factor`` along ``azimuth``."""
    p = _from_principal(factor, 1, azimuth)
    x, y = Vector(p.xx, p.xy), Vector(p.xy, p.yy)
    return Matrix(dot(x, apply(m, x)), dot(x, apply(m, y)), dot(y, apply(m, y)))


def to_ellipses(attributes: Attributes, t0: Real, v0: float) -> VolumeWavefield:
    """Convert a volume's (a, B, C) at times ``t0`` (s), for a near-surface velocity ``v0`` (m/s)."""
    slope, azimuth = _polar(attributes.slope.x, attributes.slope.y)
    dip = jnp.arcsin(jnp.minimum(slope * v0 / 2, MAX_EMERGENCE_SINE))
    slow, fast, slow_azimuth = _principal(attributes.nip_curvature)
    wavefront = _stretched(attributes.normal_curvature, azimuth, 1 / jnp.cos(dip)) * (v0 / 2 * reciprocal(t0))
    v_fast, v_slow = (2 * root(reciprocal(value)) for value in (jnp.maximum(fast, slow / MAX_ELLIPSE_RATIO**2), slow))
    return VolumeWavefield(dip, azimuth, v_fast, v_slow, slow_azimuth + jnp.pi / 2, *_principal(wavefront))


def from_ellipses(wavefield: VolumeWavefield, t0: Real, v0: float) -> Attributes:
    """The inverse of :func:`to_ellipses`."""
    wavefront = _from_principal(wavefield.k_max, wavefield.k_min, wavefield.k_azimuth)
    fast, slow = (4 * reciprocal(velocity**2) for velocity in (wavefield.v_fast, wavefield.v_slow))
    return Attributes(
        _direction(wavefield.azimuth) * (2 * jnp.sin(wavefield.dip) / v0),
        _stretched(wavefront, wavefield.azimuth, jnp.cos(wavefield.dip)) * (2 * t0 / v0),
        _from_principal(fast, slow, wavefield.fast_azimuth),
    )
