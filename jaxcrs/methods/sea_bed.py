"""The sea bed from the first event at some places."""

from dataclasses import dataclass
from typing import Any

import numpy as np

BED_BINS = 3.0  # the standard deviation of the Gaussian that smooths the bed's depth
BED_STEPS = 8  # of the iteration that migrates it
STEEPEST_BED = 0.7  # the sine of its greatest dip


def peg_leg_velocity(time: Any, velocity: Any, bed_time: Any, water: float) -> Any:
    """The RMS velocity of an event of this time and velocity, after one more round trip through the water."""
    return np.sqrt((velocity**2 * time + water**2 * bed_time) / (time + bed_time))


def water_velocity(velocities: np.ndarray, tolerance: float) -> tuple[float, np.ndarray]:
    """The typical velocity of some first events, m/s, and which of them have it to within a share ``tolerance``."""
    typical = float(np.quantile(velocities, 0.5, method="lower"))
    return typical, np.abs(velocities / typical - 1) < tolerance


@dataclass(frozen=True, eq=False)
class SeaBed:
    """The bottom of the water, at evenly spaced places along a line, or at a volume's bins.

    Attributes:
        velocity: that of the water, m/s.
        time: (places,): its two-way time at zero offset, s.
        slope: (places,): that time's gradient along the line or an inline, s/m.
    """

    velocity: float
    time: np.ndarray
    slope: np.ndarray

    @classmethod
    def through(cls, velocity: float, places: int, seen: np.ndarray, time: np.ndarray, slope: np.ndarray) -> "SeaBed":
        """The bed at so many places, interpolated from those at which it was ``seen``."""
        return cls(velocity, *(np.interp(np.arange(places), seen, values) for values in (time, slope)))

    def rings(self, place: Any, time: Any, velocity: Any, reach: float, tolerance: float) -> Any:
        """Whether events lie within ``reach`` s of a multiple of the bed's time, and have the water's velocity."""
        bed = self.time[place]
        return (np.abs(time - bed * np.rint(time / bed)) < reach) & (np.abs(velocity / self.velocity - 1) < tolerance)

    def depth(self, spacing: tuple[float, ...], shape: tuple[int, ...]) -> np.ndarray:
        """(places,): the water's depth, m, if the places are the bins of a grid. It follows the bed's normal rays."""
        from scipy.ndimage import gaussian_filter, map_coordinates

        length = self.velocity / 2 * gaussian_filter(self.time.reshape(shape), BED_BINS, mode="nearest")
        sine = np.array([np.gradient(length, size, axis=axis) for axis, size in enumerate(spacing)])
        sine *= STEEPEST_BED / np.maximum(np.linalg.norm(sine, axis=0), STEEPEST_BED)
        above = start = np.indices(shape, float)
        for _ in range(BED_STEPS):  # to the place at which the ray that ends under each bin starts
            moves = (
                map_coordinates(length * one / size, start, order=1, mode="nearest")
                for one, size in zip(sine, spacing, strict=True)
            )
            start = above + np.array([*moves])
        depth = map_coordinates(length * np.sqrt(1 - (sine**2).sum(0)), start, order=1, mode="nearest")
        return np.asarray(gaussian_filter(depth, BED_BINS, mode="nearest")).ravel()
