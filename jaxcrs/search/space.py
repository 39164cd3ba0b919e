"""The bounds of a search, and the grid of trials that covers them."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxcrs.coherence.significance import noise_level
from jaxcrs.errors import InputError
from jaxcrs.nouns.aperture import Aperture
from jaxcrs.nouns.attributes import Attributes
from jaxcrs.nouns.axes import Profile, TimeAxis
from jaxcrs.nouns.gathers import Gathers
from jaxcrs.nouns.vectors import Matrix, Vector, dot

# From one trial to the next, the time at the aperture's edge changes by at most this share of a period.
SLOPE_STEP, NIP_STEP, NORMAL_STEP = 0.3, 0.4, 0.5
VOLUME_COARSENING = 1.25  # a disc has few bins at its edge in any one direction, so slope steps can be longer
NORMAL_RANGE = 1.25  # |B| may exceed the largest C by this factor, so that diffractions are not on a bound
MAX_NORMAL_STEPS = 6
STEEP, STEEPEST = 1.5, 4  # C may fall to STEEP C_min - a^2, until the velocity is STEEPEST times the fastest


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Bounds:
    """The smallest and largest allowed value of each attribute: two pytrees shaped like the attributes."""

    lower: Any
    upper: Any

    def clip(self, attributes: Any) -> Any:
        """The nearest attributes within the bounds."""
        return jax.tree.map(jax.numpy.clip, attributes, self.lower, self.upper)


@dataclass(frozen=True)
class SearchSpace:
    """The range of attributes to search.

    Attributes:
        v0: near-surface velocity, m/s.
        slowest: least NMO velocity, m/s.
        fastest: greatest NMO velocity, m/s.
        max_angle: largest emergence angle, radians.
        strict: hold steep events to ``fastest`` too. NMO velocity grows without limit with dip, so by default
            the search may pass ``fastest`` for an event whose slope exceeds that of a 45 degree dip at that velocity.

    Example:
        >>> space = SearchSpace(v0=1800, slowest=1600, fastest=3200, max_angle=np.radians(50))
    """

    v0: float
    slowest: float | Profile
    fastest: float | Profile
    max_angle: float = math.pi / 3
    strict: bool = False

    def __post_init__(self) -> None:
        slowest, fastest = Profile.of(self.slowest), Profile.of(self.fastest)
        times = np.array(slowest.times + fastest.times)
        if not (self.v0 > 0 and slowest.smallest > 0 and np.all(slowest(times) <= fastest(times))):
            raise InputError(f"Velocities need 0 < v0 and 0 < slowest <= fastest; got {self}.")
        if not 0 <= self.max_angle < math.pi / 2:
            raise InputError(f"max_angle is in radians, from 0 to below pi/2; got {self.max_angle}.")

    @property
    def max_slope(self) -> float:
        """The largest |a|, s/m."""
        return 2 * math.sin(self.max_angle) / self.v0

    def nip_range(self, t0: Any) -> tuple[Any, Any]:
        """The least and greatest C at these times."""
        return 4 / Profile.of(self.fastest)(t0) ** 2, 4 / Profile.of(self.slowest)(t0) ** 2

    def least_nip(self, t0: Any, slope_squared: Any) -> Any:
        """The least C at these times, for an event this steep."""
        low = self.nip_range(t0)[0]
        if self.strict:
            return low + 0 * slope_squared
        xp = jax.numpy if isinstance(low + slope_squared, jax.Array) else np
        return xp.clip(STEEP * low - slope_squared, low / STEEPEST**2, low)

    def bounds(self, t0: Any, slope: Any = 0.0) -> Bounds:
        """The bounds on :class:`Attributes` at these times, for events of about this slope.

        In a volume the slope is a :class:`Vector`, and the bounds are on each component.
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


@dataclass(frozen=True)
class Trials:
    """The grid of a search.

    Attributes:
        slope: (trials, bin axes): values of a.
        slope_step: their spacing.
        normal: values of B, as shares of the largest C at each time.
        nip: values of C.
    """

    slope: np.ndarray
    slope_step: float
    normal: np.ndarray
    nip: np.ndarray

    @classmethod
    def covering(
        cls, space: SearchSpace, aperture: Aperture, time: TimeAxis, period: float, axes: int = 1, *, cds: bool = False
    ) -> "Trials":
        """The coarsest grid on which no event falls between two trials."""
        t0 = np.linspace(max(time.start, period), max(time.end, period), 200)
        low, high = space.nip_range(t0)
        reach = aperture.reach(t0)
        width = aperture.half_width(t0)

        edge = period * SLOPE_STEP * (VOLUME_COARSENING if axes == 2 else 1)
        steps = math.ceil(space.max_slope * aperture.radius / edge)
        step = space.max_slope / max(steps, 1)
        slope = np.stack(np.meshgrid(*[np.arange(-steps, steps + 1)] * axes, indexing="ij"), -1).reshape(-1, axes)
        slope = slope[np.argsort(np.linalg.norm(slope, axis=1), kind="stable")]  # ties go to the flattest
        slope = slope[np.linalg.norm(slope, axis=1) <= steps + 0.5]

        # The operator means little where the aperture is as wide as the reflector is deep, so skip those times.
        deep = np.maximum(t0, 3 * width * np.sqrt(high))
        sag = np.sqrt(deep**2 + high * width**2) - deep
        steps = min(
            math.ceil(max(sag.max() / (period * NORMAL_STEP) - 0.5, min(sag.max() / period - 0.1, 1), 0)),
            MAX_NORMAL_STEPS,
        )
        normal = np.array(sorted(range(0 if cds else -steps, steps + 1), key=abs)) / max(steps, 1)

        low = space.least_nip(t0, space.max_slope**2)
        sensitivity = (reach**2 / (2 * np.sqrt(t0**2 + low * reach**2))).max()
        count = math.ceil((high.max() - low.min()) * sensitivity / (period * NIP_STEP))
        count = max(count, 1) if count < 4 else -(-count // 8) * 8  # whole vector registers
        nip = low.min() + (np.arange(count) + 0.5) * (high.max() - low.min()) / count
        return cls((slope * step).astype(np.float32), step, normal.astype(np.float32), nip.astype(np.float32))

    @property
    def count(self) -> int:
        """The number of trials at each point."""
        return len(self.slope) * len(self.normal) * len(self.nip)


def search_noise_level(gathers: Gathers, aperture: Aperture, space: SearchSpace) -> float:
    """The significance that a search of this space rarely reaches on noise."""
    trials = Trials.covering(space, aperture, gathers.time, gathers.period, len(gathers.spacing))
    return noise_level(aperture.window * gathers.period, gathers.bandwidth, trials.count)
