"""The grid of trials that covers a search space."""

import math
from dataclasses import dataclass

import numpy as np

from jaxcrs.coherence.significance import noise_level
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.gathers import Gathers
from jaxcrs.search.space import SearchSpace

# From one trial to the next, the time at the aperture's edge changes by at most this share of a period.
SLOPE_STEP, NIP_STEP, NORMAL_STEP = 0.3, 0.4, 0.5
VOLUME_COARSENING = 1.25  # a disc has few bins at its edge in any one direction, so slope steps can be longer
MAX_NORMAL_STEPS = 6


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
    def covering(cls, gathers: Gathers, aperture: Aperture, space: SearchSpace, *, cds: bool = False) -> "Trials":
        """The coarsest grid on which no event falls between two trials."""
        time, period, axes = gathers.time, gathers.period, len(gathers.spacing)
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
        periods = sag.max() / period
        steps = min(math.ceil(max(periods / NORMAL_STEP - 0.5, min(periods - 0.1, 1), 0)), MAX_NORMAL_STEPS)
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
    trials = Trials.covering(gathers, aperture, space)
    return noise_level(aperture.window * gathers.period, gathers.bandwidth, trials.count)
