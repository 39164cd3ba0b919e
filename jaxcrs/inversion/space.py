"""The bounds of a search."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np

from jaxcrs.core.aperture import Aperture, on_grid
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.axes import Profile
from jaxcrs.core.corridor import LocalSlowest
from jaxcrs.core.display import short_repr
from jaxcrs.core.numerics import array_module
from jaxcrs.core.shapes import Array, Real, RealTree
from jaxcrs.core.tracing import as_values, register_setting, settle_bound, with_profiles
from jaxcrs.core.vectors import Matrix, Vector, dot
from jaxcrs.errors import InputError

NORMAL_RANGE = 1.25  # |B| may exceed the largest C by this factor, so that diffractions are not on a bound
# Dip raises the NMO velocity, so for steep events the lower bound on C falls from C_min to STEEP C_min - a^2. With 1.5
# it starts to fall at a dip of 45 degrees. It stops at MAX_DIP_SPEEDUP times the fastest velocity.
STEEP, MAX_DIP_SPEEDUP = 1.5, 4


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Bounds:
    """The smallest and largest allowed value of each attribute: two pytrees shaped like the attributes."""

    lower: RealTree
    upper: RealTree

    __repr__ = short_repr

    def holding(self, attributes: Attributes) -> "Bounds":
        """The same bounds, with the operator's own parameters held at their values in these attributes.

        Returns:
            :class:`Bounds` on :class:`Attributes`.
        """
        return Bounds(replace(self.lower, own=attributes.own), replace(self.upper, own=attributes.own))

    def clip(self, attributes: RealTree) -> RealTree:
        """Clip attributes to the bounds. Those whose bounds are None stay as they are.

        Returns:
            A pytree like ``attributes``, in the same units, broadcast against the bounds.
        """

        def clipped(low: Real | None, high: Real | None, value: RealTree) -> RealTree:
            return value if low is None else jax.numpy.clip(value, low, high)

        return jax.tree.map(clipped, self.lower, self.upper, attributes, is_leaf=lambda node: node is None)


@dataclass(frozen=True)
class SearchSpace:
    """The range of attributes to search.

    Its numbers may be traced: ``dataclasses.replace(widest, v0=traced)`` keeps as many trials as ``widest`` has, so
    a wider range than that one is searched more coarsely.

    Attributes:
        v0: near-surface velocity, m/s.
        slowest: least NMO velocity, m/s.
        fastest: greatest NMO velocity, m/s.
        max_angle: largest emergence angle, radians.
        strict_velocity: hold steep events to ``fastest`` too. NMO velocity grows without limit with dip, so by default
            the search may pass ``fastest`` for an event whose slope exceeds that of a 45 degree dip at that velocity.
        local_slowest: a narrower range in parts of a survey, which the grid search for CRS attributes keeps to.
        first_multiple: the time at which surface multiples begin, s. From then on :func:`adaptive_stack` takes all
            offsets, since only the far ones weaken multiples.
        long_offsets: the offsets need anellipticity, so a search with the default operator uses :data:`anelliptic`.
        bound: the space of plain numbers that sets how many trials there are. It is filled in for you.

    Example:
        >>> space = SearchSpace(v0=1800, slowest=1600, fastest=3200, max_angle=np.radians(50))
    """

    v0: float
    slowest: float | Profile
    fastest: float | Profile
    max_angle: float = math.pi / 3
    strict_velocity: bool = False
    local_slowest: LocalSlowest | None = field(default=None, repr=False, kw_only=True)
    first_multiple: float | None = field(default=None, repr=False, kw_only=True)
    long_offsets: bool = field(default=False, repr=False, kw_only=True)
    bound: "SearchSpace | None" = field(default=None, compare=False, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        if not settle_bound(self):
            return
        slowest, fastest = Profile.of(self.slowest), Profile.of(self.fastest)
        times = np.array(slowest.times + fastest.times)
        if not (self.v0 > 0 and slowest.smallest > 0 and np.all(slowest(times) <= fastest(times))):
            raise InputError(f"Velocities need 0 < v0 and 0 < slowest <= fastest; got {self}.")
        if not 0 <= self.max_angle < math.pi / 2:
            raise InputError(f"max_angle is in radians, from 0 to below pi/2; got {self.max_angle}.")

    @property
    def max_slope(self) -> float:
        """The largest |a|, s/m."""
        sine = jax.numpy.sin if isinstance(self.max_angle, jax.Array) else math.sin
        return 2 * sine(self.max_angle) / self.v0

    def shape_bound(self) -> None:
        """A space sets no shapes once its trials are planned.

        Returns:
            None, so that kernels are shared by all spaces.
        """

    def nip_range(self, t0: Real) -> tuple[Any, Any]:
        """The range of ``C = 4 / V_NMO^2`` at times ``t0`` (s).

        Returns:
            The least and the greatest C, s^2/m^2, each shaped like ``t0``.
        """
        return 4 / Profile.of(self.fastest)(t0) ** 2, 4 / Profile.of(self.slowest)(t0) ** 2

    def least_nip(self, t0: Real, slope_squared: Real) -> Array:
        """The lower bound on C at times ``t0`` (s), for an event whose ``a^2`` is ``slope_squared`` (s^2/m^2).

        Returns:
            C, s^2/m^2, in the broadcast shape of the arguments.
        """
        return self.steepened(self.nip_range(t0)[0], slope_squared)

    def steepened(self, low: Array, slope_squared: Real) -> Array:
        """A flat event's lower bound on C, lowered for one whose ``a^2`` is ``slope_squared``.

        Returns:
            C, s^2/m^2, in the broadcast shape of the arguments.
        """
        if self.strict_velocity:
            return low + 0 * slope_squared
        return array_module(low, slope_squared).clip(STEEP * low - slope_squared, low / MAX_DIP_SPEEDUP**2, low)

    def bounds(self, t0: Real, slope: RealTree = 0.0) -> Bounds:
        """The bounds on :class:`Attributes` at these times, for events of about this slope.

        In a volume the slope is a :class:`Vector`, and the bounds are on each component.

        Returns:
            :class:`Bounds` on a (s/m), B and C (s^2/m^2), whose arrays broadcast against ``t0`` and ``slope``.
        """
        high, volume = self.nip_range(t0)[1], isinstance(slope, Vector)
        low = self.least_nip(t0, dot(slope, slope))
        slope, normal = 0 * low + self.max_slope, NORMAL_RANGE * high
        if not volume:
            return Bounds(Attributes(-slope, -normal, low), Attributes(slope, normal, high))
        slopes = Vector(slope, slope)
        normals = Matrix(normal, normal, normal)
        shear = (high - low) / 2
        return Bounds(
            Attributes(slopes * -1, normals * -1, Matrix(low, -shear, low)),
            Attributes(slopes, normals, Matrix(high, shear, high)),
        )


def shared_ranges(aperture: Aperture, space: SearchSpace, spacing: tuple[float, ...]) -> tuple[Aperture, SearchSpace]:
    """An aperture and a space as values, once their trials are planned. Like ranges then share their compiled code."""
    aperture, space = with_profiles(aperture, "mute_velocity"), with_profiles(space, "slowest", "fastest")
    return on_grid(aperture, spacing), as_values(space)


register_setting(SearchSpace, "v0", "slowest", "fastest", "max_angle", "first_multiple")
