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
MAX_NORMAL_STEPS = 6  # the most trial values of B on each side of zero
# The operator means little where the aperture is nearly as wide as the reflector is deep. Trials of B are therefore
# spaced for depths, V t0 / 2, of at least this many half-widths. The value is empirical.
SHALLOWEST_DEPTH = 3
NEGLIGIBLE_SAG = 0.1  # B is not searched if it moves the aperture's edge by fewer periods than this; empirical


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
        slope = slope[np.argsort(np.linalg.norm(slope, axis=1), kind="stable")]  # flattest first, so that it wins ties
        slope = slope[np.linalg.norm(slope, axis=1) <= steps + 0.5]

        deep = np.maximum(t0, SHALLOWEST_DEPTH * width * np.sqrt(high))
        # The sag is the moveout that the largest B gives at the aperture's edge.
        sag = np.sqrt(deep**2 + high * width**2) - deep
        periods = sag.max() / period
        steps = min(math.ceil(max(periods / NORMAL_STEP - 0.5, min(periods - NEGLIGIBLE_SAG, 1), 0)), MAX_NORMAL_STEPS)
        normal = np.array(sorted(range(0 if cds else -steps, steps + 1), key=abs)) / max(steps, 1)

        low = space.least_nip(t0, space.max_slope**2)
        # The largest dt/dC at the far offset sets the step in C.
        sensitivity = (reach**2 / (2 * np.sqrt(t0**2 + low * reach**2))).max()
        count = math.ceil((high.max() - low.min()) * sensitivity / (period * NIP_STEP))
        count = max(count, 1) if count < 4 else -(-count // 8) * 8  # a multiple of 8, to fill whole vector registers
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
