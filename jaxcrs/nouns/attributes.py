"""The CRS attributes, in the form that is searched and in the form that is interpreted."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from jaxcrs.nouns.vectors import reciprocal, root


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Attributes:
    """The coefficients of ``t^2 = (t0 + a d)^2 + B d^2 + C h^2``.

    They need no near-surface velocity and are finite for planes. On a line each is an array. In a volume the slope is
    a :class:`Vector` of arrays and each curvature a :class:`Matrix` of arrays.

    Attributes:
        slope: a, the zero-offset time's gradient along the surface, s/m.
        normal_curvature: B, s^2/m^2. It is zero for a plane and C for a diffractor.
        nip_curvature: C = 4 / V_NMO^2, s^2/m^2.
    """

    slope: Any
    normal_curvature: Any
    nip_curvature: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Wavefield:
    """The attributes of a line as wavefronts that emerge at the surface.

    Attributes:
        angle: emergence angle of the normal ray, radians, positive where time grows along the line.
        r_nip: radius of the normal-incidence-point wave, m.
        k_n: curvature of the normal wave, 1/m.
        v_nmo: normal-moveout velocity, m/s.
    """

    angle: Any
    r_nip: Any
    k_n: Any
    v_nmo: Any


def to_wavefield(attributes: Attributes, t0: Any, v0: float) -> Wavefield:
    """Convert (a, B, C) to (angle, R_NIP, K_N, V_NMO).

    ``a = 2 sin(angle) / v0``, ``B = 2 t0 cos^2(angle) K_N / v0`` and ``C = 2 t0 cos^2(angle) / (v0 R_NIP)``.
    R_NIP and K_N are zero at ``t0 <= 0``, where there is no wavefront.

    Args:
        attributes: of a line.
        t0: zero-offset time, s.
        v0: near-surface velocity, m/s.

    Example:
        >>> round(float(to_wavefield(Attributes(0.0, 0.0, 1e-6), 1.0, 2000.0).r_nip))
        1000
    """
    sine = jnp.clip(attributes.slope * v0 / 2, -0.99999, 0.99999)
    scale = 2 * jnp.maximum(t0, 0) * (1 - sine**2) / v0
    inverse = reciprocal(attributes.nip_curvature)
    return Wavefield(
        jnp.arcsin(sine), scale * inverse, attributes.normal_curvature * reciprocal(scale), 2 * root(inverse)
    )


def from_wavefield(wavefield: Wavefield, v0: float) -> Attributes:
    """Convert (angle, R_NIP, K_N, V_NMO) to (a, B, C): the inverse of :func:`to_wavefield`.

    Args:
        wavefield: of a line.
        v0: near-surface velocity, m/s.
    """
    nip = 4 * reciprocal(wavefield.v_nmo**2)
    return Attributes(2 * jnp.sin(wavefield.angle) / v0, wavefield.k_n * wavefield.r_nip * nip, nip)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Events:
    """The attributes of one or more events at every sample of a section.

    Attributes:
        attributes: arrays of shape (events, *bins, samples), the most coherent event first.
        weight: of the same shape: each event's share in the stack, from 0 (absent, or noise) to 1.
        errors: the attributes' standard errors, if they were asked for.
    """

    attributes: Any
    weight: jax.Array
    errors: Any = None
