"""The sea bed from the first event at some places."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxcrs.core.shapes import Real

BED_BINS = 3.0  # the standard deviation of the Gaussian that smooths the bed's depth
BED_STEPS = 8  # of the iteration that migrates it
STEEPEST_BED = 0.7  # the sine of its greatest dip


class FirstEvents(NamedTuple):
    """The first event at some places, in a velocity scan or in a stack.

    Its zero-offset time is in s, its slope in s/m, and its velocity, which is without the share due to dip, in m/s.
    """

    place: np.ndarray
    time: np.ndarray
    slope: np.ndarray
    velocity: np.ndarray


def peg_leg_velocity(time: np.ndarray, velocity: np.ndarray, bed_time: Real, water: float) -> np.ndarray:
    """The RMS velocity of an event of this time and velocity, after one more round trip through the water."""
    return np.sqrt((velocity**2 * time + water**2 * bed_time) / (time + bed_time))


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
    def among(cls, first: FirstEvents, places: int, tolerance: float) -> "tuple[SeaBed, np.ndarray]":
        """The bed at so many places, through the first events that have their usual velocity to within a share.

        Returns:
            The bed, and which of the events lie on it.
        """
        velocity = float(np.quantile(first.velocity, 0.5, method="lower"))
        on_bed = np.abs(first.velocity / velocity - 1) < tolerance
        along = (np.interp(np.arange(places), first.place[on_bed], one[on_bed]) for one in (first.time, first.slope))
        return cls(velocity, *along), on_bed

    def rings(self, place: np.ndarray | int, time: Real, velocity: Real, reach: float, tolerance: float) -> np.ndarray:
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
