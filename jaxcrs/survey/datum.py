"""The datum of a grid of bins: the surface at which a section's time is zero."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxcrs.survey.elevation import (
    datum_elevation,
    elevation_statics,
    ground_elevations,
    is_on_floating_datum,
    smoothed_surface,
)
from jaxcrs.survey.grid import Binning
from jaxcrs.survey.spilling import spilled
from jaxcrs.survey.survey import Survey

# Bins: the standard deviation of the smoother that takes a floating datum from its traces' headers to the bins.
RECORDED_SMOOTHING = 1.0


def _nearest(known: np.ndarray) -> np.ndarray:
    """(axes, *bins): the indices of the nearest bin that is ``known``."""
    from scipy.ndimage import distance_transform_edt

    return np.asarray(distance_transform_edt(~known, return_distances=False, return_indices=True))


@dataclass(frozen=True, eq=False)
class Datum:
    """A flat or floating datum.

    Attributes:
        elevation: (*bins,): at each bin's centre, m.
        spacing: the size of a bin along each bin axis, m.
        velocity: the replacement velocity, between the ground and the datum, m/s.
    """

    elevation: np.ndarray
    spacing: tuple[float, ...]
    velocity: float

    @property
    def flat(self) -> bool:
        """Whether it has one elevation everywhere."""
        return not np.ptp(self.elevation)

    @property
    def top(self) -> float:
        """The elevation of a flat datum that is nowhere below this one, m: a round number, unless this one is flat."""
        highest = float(self.elevation.max())
        step = 10 ** math.floor(math.log10(min(self.spacing)))
        return highest if self.flat else float(math.ceil(highest / step) * step)

    def levelled(self, elevation: float | None = None) -> "Datum":
        """A flat datum on the same bins, at this ``elevation`` (m) or at :attr:`top`."""
        level = self.top if elevation is None else elevation
        return Datum(np.full(self.elevation.shape, level), self.spacing, self.velocity)

    @cached_property
    def tilt(self) -> np.ndarray:
        """(*bins, bin axes): its gradient."""
        values = self.elevation
        along = (
            np.gradient(values, size, axis=k) if values.shape[k] > 1 else 0 * values
            for k, size in enumerate(self.spacing)
        )
        return np.stack(list(along), -1)

    def of_block(self, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The elevation and the tilt at a block of row-major bin numbers. Past the grid (-1) it goes on as a plane."""
        beyond = np.zeros((*bins.shape, len(self.spacing)))
        if bins.ndim == len(self.spacing) and (bins < 0).any() and (bins >= 0).any():
            nearest = _nearest(bins >= 0)
            bins, beyond = bins[tuple(nearest)], np.moveaxis(np.indices(bins.shape) - nearest, 0, -1) * self.spacing
        tilt = self.tilt.reshape(-1, len(self.spacing))[bins]
        return self.elevation.ravel()[bins] + (tilt * beyond).sum(-1), tilt

    def start_times(self, bins: np.ndarray) -> np.ndarray:
        """For a block of bins, the two-way vertical time from the datum's highest level down to the datum, s."""
        nearest = self.of_block(bins)[0].clip(self.elevation.min(), self.elevation.max())
        return np.asarray(2 * (self.elevation.max() - nearest) / self.velocity, np.float32)

    def describe(self) -> str:
        """The datum in a few words."""
        low, high = self.elevation.min(), self.elevation.max()
        return f"a flat datum at {low:.6g} m" if self.flat else f"a floating datum at {low:.4g} to {high:.4g} m"


@dataclass(frozen=True, eq=False)
class SurveyDatum(Datum):
    """A datum, with the stations of a survey whose traces have vertical statics to it.

    Attributes:
        ends: (traces, 2): the elevations, m, at each trace's midpoint less its half-offset, and plus it.
        statics: (traces,): the time that has been added to each trace, s.
    """

    ends: np.ndarray
    statics: np.ndarray

    @cached_property
    def bare(self) -> Datum:
        """The datum alone."""
        return Datum(self.elevation, self.spacing, self.velocity)

    @classmethod
    def of(cls, survey: Survey, binning: Binning, datum: float | str, velocity: float) -> "SurveyDatum":
        """The datum that ``--datum`` names, for a survey with elevations."""
        grid, statics = binning.grid, elevation_statics(survey, datum, velocity)
        ends = ground_elevations(survey)
        if survey.recorded and survey.elevation is not None:
            statics = statics + (survey.elevation - ends).sum(1) / survey.recorded.velocity
        if not isinstance(datum, str):
            elevation = np.full(grid.shape, float(datum))
        elif is_on_floating_datum(survey):
            elevation = _mean_in_bins(datum_elevation(survey, datum), binning)
        else:
            elevation = smoothed_surface(survey, grid.centres)
        return cls(elevation, grid.spacing, velocity, spilled(ends), spilled(statics))


def _mean_in_bins(values: np.ndarray, binning: Binning) -> np.ndarray:
    """(*bins,): the mean of the traces' values around each bin. Bins far from any trace take the nearest mean."""
    from scipy.ndimage import gaussian_filter

    used, grid = binning.bin >= 0, binning.grid
    first = values[used][0]
    means = np.bincount(binning.bin[used], values[used] - first, grid.size) / np.maximum(binning.fold, 1)
    sums = (gaussian_filter(v.reshape(grid.shape), RECORDED_SMOOTHING) for v in (means, 1.0 * (binning.fold > 0)))
    total, count = sums
    nearest = tuple(_nearest(count > 0))
    return np.asarray(first + total[nearest] / count[nearest])
