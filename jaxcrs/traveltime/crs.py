"""The CRS traveltime operators.

An operator is any pure function ``(attributes, t0, displacement, half_offset) -> time`` whose arguments broadcast.
Below, d is the midpoint displacement, h the half-offset, and ``F(d) = (t0 + a d)^2 + B d^2``.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp

from jaxcrs.core.attributes import Attributes
from jaxcrs.core.numerics import NEARLY_ZERO, TINY_TIME, at_least, reciprocal, root
from jaxcrs.core.shapes import Array, Real, RealTree
from jaxcrs.core.tracing import register_setting
from jaxcrs.core.vectors import apply, dot, mean, outer, quadratic, solve

Operator = Callable[[RealTree, Real, RealTree, RealTree], jax.Array]
# The default operator's inner root is rounded off below this share of (a^2 - B) h^2. For a plane, that is where one end
# of a trace is ten times nearer to it than the other. The value is empirical.
OUTCROP = 0.5
FOURTH_ORDER_MAX_SINE = 0.99  # a chosen limit (82 degrees): the wavefront curvatures grow as 1 / cos^2(angle)


def _zero_offset_squared(attributes: Attributes, t0: Real, displacement: RealTree) -> Array:
    return (t0 + dot(attributes.slope, displacement)) ** 2 + quadratic(attributes.normal_curvature, displacement)


def zero_offset(attributes: Attributes, t0: Real, displacement: RealTree) -> jax.Array:
    """The time at zero offset, ``sqrt(F(d))``."""
    return root(_zero_offset_squared(attributes, t0, displacement), TINY_TIME**2)


def hyperbolic(attributes: Attributes, t0: Real, displacement: RealTree, half_offset: RealTree) -> jax.Array:
    """The second-order operator, on a line or in a volume. It is exact for a plane in constant velocity.

    ``t^2 = F(d) + C h^2``

    Args:
        attributes: (a, B, C) at the central point.
        t0: zero-offset time of the central point, s.
        displacement: from the central point to the trace's midpoint, m.
        half_offset: m.

    Returns:
        Traveltimes, s, in the broadcast shape of the arguments.

    Example:
        >>> round(float(hyperbolic(Attributes(0.0, 0.0, 1e-6), 0.4, 0.0, 300.0)), 4)
        0.5
    """
    moveout = quadratic(attributes.nip_curvature, half_offset)
    return root(_zero_offset_squared(attributes, t0, displacement) + moveout, TINY_TIME**2)


def anelliptic_moveout(moveout: Any, squared_time: Any, eta: Any) -> Any:
    """What becomes of ``q = C h^2`` in rock of anellipticity ``eta`` (Alkhalifah and Tsvankin, 1995)."""
    return moveout - 2 * eta * moveout**2 / (abs(squared_time) + (1 + 2 * eta) * abs(moveout) + TINY_TIME**2)


def nonhyperbolic(attributes: Attributes, t0: Real, displacement: RealTree, half_offset: RealTree) -> jax.Array:
    """The default operator, on a line or in a volume. It is exact for planes and diffractors in constant velocity.

    ``t^2 = [F(d) + (2 C + a^2 - B) h^2 + sqrt(F(d - h) F(d + h))] / 2``

    Near its zero the inner root is continued along its tangent, which keeps the gradient bounded. That affects
    only traces with one end close to where the event would reach time zero.

    The arguments are those of :func:`hyperbolic`. Attributes that have an ``eta`` of their own give the times of
    :data:`anelliptic`.

    Returns:
        Traveltimes, s, in the broadcast shape of the arguments.

    Reference:
        Fomel and Kazinnik (2013).
    """
    central, source, receiver = (
        _zero_offset_squared(attributes, t0, at)
        for at in (displacement, displacement - half_offset, displacement + half_offset)
    )
    tilt = quadratic(outer(attributes.slope) - attributes.normal_curvature, half_offset)
    # Near zero the root follows its tangent, since its slope would grow without limit where F(d +- h) vanishes.
    product, least = source * receiver, at_least(tilt, 0) * OUTCROP
    touching = at_least(product, least * least)
    legs = at_least(touching + product, 0) / root(touching) * 0.5
    moveout = quadratic(attributes.nip_curvature, half_offset)
    if isinstance(attributes.own, dict) and "eta" in attributes.own:
        moveout = anelliptic_moveout(moveout, central, attributes.own["eta"])
    return root((central + tilt + legs) * 0.5 + moveout, TINY_TIME**2)


@dataclass(frozen=True)
class FourthOrder:
    """The fourth-order operator of a line: the Taylor series of ``t^2`` for a circular reflector.

    ``t^2 = F(d) + C h^2 + (cos^2(angle) / v0^2) (A' d h^2 + B' d^3 + C' d^4 + D' d^2 h^2 + E' h^4)``

    An instance is called like :func:`hyperbolic`.

    Attributes:
        v0: near-surface velocity, m/s. It may be traced.

    Reference:
        Chira-Oliva, Cruz and Cardoso (2009), eq. 2 and 3, with A' and C' corrected.
    """

    v0: float

    def coefficients(self, sine: Real, k_n: Real, k_nip: Real, t0: Real) -> tuple[Real, ...]:
        """The coefficients of the third- and fourth-order terms.

        Args:
            sine: sine of the emergence angle.
            k_n: curvature of the normal wave, 1/m.
            k_nip: curvature of the NIP wave, 1/m.
            t0: zero-offset time, s.

        Returns:
            (A', B', C', D', E'), which broadcast like the arguments. A' and B' are in 1/m, and the others in 1/m^2.
        """
        cos2 = 1 - sine**2
        normal = self.v0 * t0 * k_n
        nip = self.v0 * t0 * k_nip
        mixed = k_n * (2 * normal * (3 - 4 * cos2) + (4 - 5 * cos2) * (nip - 2)) - 2 * k_nip * sine**2 * (2 - nip)
        return (
            2 * k_nip * sine * (2 - 2 * normal - nip),
            2 * k_n * sine * (2 - normal),
            k_n**2 * (5 * cos2 - 4) * (1 - normal / 2),
            k_nip * mixed,
            k_nip**2 * (2 * normal * sine**2 + cos2 * (1 - nip / 2)),
        )

    def __call__(self, attributes: Attributes, t0: Real, displacement: RealTree, half_offset: RealTree) -> jax.Array:
        """Evaluate the operator.

        Returns:
            Traveltimes, s, in the broadcast shape of the arguments.
        """
        sine = jnp.clip(attributes.slope * self.v0 / 2, -FOURTH_ORDER_MAX_SINE, FOURTH_ORDER_MAX_SINE)
        to_curvature = self.v0 / 2 * reciprocal(t0 * (1 - sine**2), TINY_TIME)
        k_n = attributes.normal_curvature * to_curvature
        k_nip = attributes.nip_curvature * to_curvature
        a, b, c, d, e = self.coefficients(sine, k_n, k_nip, t0)
        x, h2 = displacement, half_offset**2
        higher = (x * x * (b + c * x) * x + (x * (a + d * x) + e * h2) * h2) * ((1 - sine**2) / self.v0**2)
        return root(_zero_offset_squared(attributes, t0, x) + attributes.nip_curvature * h2 + higher, TINY_TIME**2)


def tied(attributes: Attributes) -> Attributes:
    """The attributes with B set to C: those of a diffraction with the event's slope and NMO velocity."""
    return replace(attributes, normal_curvature=attributes.nip_curvature)


@dataclass(frozen=True)
class Diffraction:
    """The common-diffraction-surface (CDS) form of a CRS operator: B is ignored, and C takes its place.

    Example:
        >>> double_square_root = Diffraction(nonhyperbolic)
        >>> round(float(double_square_root(Attributes(0.0, 0.0, 1e-6), 0.4, 300.0, 0.0)), 4)
        0.5
    """

    operator: Operator

    def __call__(self, attributes: Attributes, t0: Real, displacement: RealTree, half_offset: RealTree) -> jax.Array:
        """Evaluate the wrapped operator with B = C.

        Returns:
            Traveltimes, s, in the broadcast shape of the arguments.
        """
        return self.operator(tied(attributes), t0, displacement, half_offset)


register_setting(FourthOrder, "v0")
register_setting(Diffraction, "operator")


def apex(attributes: Attributes, t0: Real) -> tuple[RealTree, jax.Array]:
    """The displacement to the apex of the diffraction through a point, and the time there.

    ``d = -t0 (a a^T + C)^-1 a`` and ``t^2 = t0 (t0 + a . d)``
    """
    displacement = solve(outer(attributes.slope) + attributes.nip_curvature, attributes.slope) * -t0
    return displacement, root(t0 * (t0 + dot(attributes.slope, displacement)), TINY_TIME**2)


def along_event(attributes: Attributes, t0: Real, displacement: RealTree) -> tuple[jax.Array, Attributes]:
    """The same event's zero-offset time and attributes at another midpoint.

    ``a a^T + B`` is constant along ``sqrt(F(d))``, and so is ``a a^T + C`` for any reflector in constant velocity.
    """
    time = zero_offset(attributes, t0, displacement)
    linear = attributes.slope * (t0 + dot(attributes.slope, displacement))
    # Where the event runs into time zero, its slope is bounded by a floor that scales with the terms of F.
    terms = t0**2 + dot(attributes.slope, displacement) ** 2 + abs(quadratic(attributes.normal_curvature, displacement))
    floor = NEARLY_ZERO * root(terms, TINY_TIME**2)
    slope = (linear + apply(attributes.normal_curvature, displacement)) * (1 / jnp.maximum(time, floor))
    change = outer(attributes.slope) - outer(slope)
    normal, nip = attributes.normal_curvature + change, attributes.nip_curvature + change
    return time, Attributes(slope, normal, nip, attributes.own)


def along_wavelet(attributes: Attributes, t0: Real, time: Real, half_offset: RealTree) -> Attributes:
    """Move attributes from ``t0`` to a nearby ``time`` in the same wavelet, keeping the operator parallel.

    The moveout at ``half_offset`` (m) is the same at both times, so the wavelet is stacked without NMO stretch.
    """
    time = jnp.maximum(time, TINY_TIME)
    t0 = jnp.maximum(t0, NEARLY_ZERO * time)
    far = root(t0**2 + mean(attributes.nip_curvature) * half_offset**2)
    growth = 1 + 2 * (time - t0) / (far + t0)
    normal, nip = attributes.normal_curvature * (time / t0), attributes.nip_curvature * growth
    return Attributes(attributes.slope, normal, nip, attributes.own)
