"""The CRS attributes as physical quantities: emergence angle, wavefront curvatures and NMO velocity."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from jaxcrs.core.attributes import Attributes
from jaxcrs.core.checks import checked
from jaxcrs.core.display import short_repr
from jaxcrs.core.ellipses import MAX_EMERGENCE_SINE, VolumeWavefield, from_ellipses, to_ellipses
from jaxcrs.core.numerics import reciprocal, root
from jaxcrs.core.pytrees import broadcast
from jaxcrs.core.shapes import Real, RealTree
from jaxcrs.core.vectors import Vector


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Wavefield:
    """The attributes of a line as wavefronts that emerge at the surface.

    Attributes:
        angle: emergence angle of the normal ray, radians, positive where time grows along the line.
        r_nip: radius of the normal-incidence-point wave, m.
        k_n: curvature of the normal wave, 1/m.
        v_nmo: normal-moveout velocity, m/s. It follows from the angle and R_NIP, so it may be left out.
    """

    angle: RealTree
    r_nip: RealTree
    k_n: RealTree
    v_nmo: RealTree = None

    __repr__ = short_repr


@checked
def to_wavefield(attributes: Attributes, t0: Real, v0: RealTree) -> Any:
    """Convert (a, B, C) to a :class:`Wavefield` on a line, or to a :class:`VolumeWavefield` in a volume.

    ``a = 2 sin(angle) / v0``, ``B = 2 t0 cos^2(angle) K_N / v0`` and ``C = 2 t0 cos^2(angle) / (v0 R_NIP)``.
    R_NIP and K_N are zero at ``t0 <= 0``, where there is no wavefront.

    Args:
        attributes: (a, B, C) of a line or a volume.
        t0: zero-offset time, s. It broadcasts against the attributes.
        v0: near-surface velocity, m/s.

    Returns:
        On a line, the emergence angle (radians), R_NIP (m), K_N (1/m) and V_NMO (m/s). In a volume, the dip and
        azimuths (radians), NMO ellipse (m/s) and principal curvatures (1/m). All arrays have the broadcast shape of the
        attributes and ``t0``.

    Example:
        >>> round(float(to_wavefield(Attributes(0.0, 0.0, 1e-6), 1.0, 2000.0).r_nip))
        1000
    """
    (attributes, t0), _ = broadcast((attributes, t0))
    if isinstance(attributes.slope, Vector):
        return to_ellipses(attributes, t0, v0)
    sine = jnp.clip(attributes.slope * v0 / 2, -MAX_EMERGENCE_SINE, MAX_EMERGENCE_SINE)
    scale = 2 * jnp.maximum(t0, 0) * (1 - sine**2) / v0
    inverse = reciprocal(attributes.nip_curvature)
    k_n = attributes.normal_curvature * reciprocal(scale)
    return Wavefield(jnp.arcsin(sine), scale * inverse, k_n, 2 * root(inverse))


@checked
def from_wavefield(wavefield: Wavefield | VolumeWavefield, t0: Real, v0: RealTree) -> Attributes:
    """Convert wavefront attributes to (a, B, C): the inverse of :func:`to_wavefield`.

    On a line, C comes from ``v_nmo`` if that is given, and from ``r_nip`` if it is None. So the textbook's three
    attributes are ``Wavefield(angle, r_nip, k_n)``, and the result is differentiable in each of them. C is zero where
    the velocity or the radius that is used is zero.

    Args:
        wavefield: the wavefront attributes of a line or a volume.
        t0: zero-offset time, s.
        v0: near-surface velocity, m/s.

    Returns:
        The slope a (s/m) and the curvatures B and C (s^2/m^2), in the broadcast shape of ``wavefield`` and ``t0``.

    Example:
        >>> round(1e6 * float(from_wavefield(Wavefield(angle=0.0, r_nip=500.0, k_n=0.0), 1.0, 2000.0).nip_curvature), 3)
        2.0
    """
    (wavefield, t0), _ = broadcast((wavefield, t0))
    if isinstance(wavefield, VolumeWavefield):
        return from_ellipses(wavefield, t0, v0)
    scale = 2 * t0 * jnp.cos(wavefield.angle) ** 2 / v0
    nip = scale * reciprocal(wavefield.r_nip) if wavefield.v_nmo is None else 4 * reciprocal(wavefield.v_nmo**2)
    return Attributes(2 * jnp.sin(wavefield.angle) / v0, scale * wavefield.k_n, nip)
