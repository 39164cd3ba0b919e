"""A binned survey, from which the JAX functions' gathers are read."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxcrs.core.checks import checked
from jaxcrs.core.corridor import LocalSlowest
from jaxcrs.core.gathers import Gathers, Region, as_position, bin_numbers, within
from jaxcrs.core.relief import Relief
from jaxcrs.core.shapes import RealTree
from jaxcrs.core.vectors import Vector
from jaxcrs.errors import InputError
from jaxcrs.survey.binning import BinningOptions, bin_survey
from jaxcrs.survey.conditioning import Conditioning, conditioned
from jaxcrs.survey.datum import Datum, SurveyDatum
from jaxcrs.survey.grid import Binning
from jaxcrs.survey.spectrum import GOLDEN_FRACTION, measure_spectrum
from jaxcrs.survey.spilling import spilled
from jaxcrs.survey.survey import Survey, stations
from jaxcrs.survey.volumes import single_azimuth

READ_SAMPLES = 8_000_000  # the most that are read at a time, since each step of preconditioning copies them


def _relief(datum: SurveyDatum, bins: np.ndarray, slots: np.ndarray) -> Relief:
    """The relief of a block of bins, whose traces are numbered ``slots``. Padding stands on the datum."""
    level, tilt = datum.of_block(bins)
    behind, ahead = (np.where(slots >= 0, end[slots], level[..., None]) for end in datum.ends.T)
    static, velocity = np.where(slots >= 0, datum.statics[slots], 0), np.full(bins.shape, datum.velocity)
    # Elevations are made local in float64, as coordinates are.
    heights = (values - datum.elevation.flat[0] for values in (behind, ahead, level))
    behind, ahead, level, static, tilt, velocity = (v.astype(np.float32) for v in (*heights, static, tilt, velocity))
    return Relief(behind, ahead, static, level, as_position(tilt), velocity)


@dataclass(frozen=True, eq=False)
class Binned:
    """A survey on its bins, from which any block of gathers can be read.

    Attributes:
        survey: the traces, preconditioned.
        binning: their bins.
        frequency: dominant frequency, Hz.
        bandwidth: Hz.
        local_slowest: the lower edge of the measured corridor, if that varies along the line.
        datum: what the traces have elevation statics to. With a :class:`SurveyDatum`, gathers carry their relief.
        floating: with a flat datum, the same traces on the floating one, from which they are searched.
    """

    survey: Survey
    binning: Binning
    frequency: float
    bandwidth: float
    local_slowest: LocalSlowest | None = None
    datum: Datum | None = None
    floating: "Binned | None" = None

    def describe(self) -> str:
        """The traces and the bins, in a sentence."""
        time, traces = self.survey.time, self.survey.live.sum()
        return (
            f"{traces:,} live traces of {time.count:,} samples at {1e3 * time.step:g} ms, "
            f"in {self.binning.grid.describe()}; fold up to {self.binning.fold.max()}."
        )

    def within(self, half_offset: float) -> "Binned":
        """A copy without the traces beyond this half-offset, m, so that the gathers are smaller."""
        near = (np.abs(self.binning.half_offset) <= half_offset) & (self.binning.bin >= 0)
        if not near.any():
            return self
        return replace(self, binning=replace(self.binning, bin=np.where(near, self.binning.bin, -1)))

    def cropped(self, region: Region) -> "Binned":
        """A copy with only a block of the bins, and without the traces outside it."""
        grid, part = self.binning.grid, within(region)
        numbers = tuple(axis[own] for axis, own in zip(grid.numbers, part, strict=True))
        kept, renumbered = bin_numbers(grid.shape, region).ravel(), np.full(grid.size + 1, -1)
        renumbered[kept] = np.arange(len(kept))
        grid = replace(grid, centres=grid.centres[part], numbers=numbers)
        binning = replace(self.binning, grid=grid, bin=renumbered[self.binning.bin])
        datum = self.datum and replace(self.datum, elevation=self.datum.elevation[part])
        return Binned(self.survey, binning, self.frequency, self.bandwidth, datum=datum)

    @cached_property
    def azimuth(self) -> float | None:
        """See :attr:`Gathers.azimuth`."""
        return single_azimuth(self.binning) if self.binning.grid.volume else None

    @cached_property
    def outline(self) -> Gathers:
        """One empty bin with the survey's time axis, bin size and spectrum, which is enough to plan a search."""
        return self.gathers(np.full((1,) * len(self.binning.grid.shape), -1), read=False)

    @cached_property
    def geometry(self) -> Gathers:
        """The gathers of the whole survey, with their geometry but no samples."""
        return self.gathers(bin_numbers(self.binning.grid.shape), read=False)

    def geometry_of_some(self, most: int) -> Gathers:
        """The same for at most so many of the bins that hold traces, as a block of one inline."""
        filled = np.flatnonzero(self.binning.fold)
        chosen = filled[np.unique((np.arange(most) * GOLDEN_FRACTION % 1 * len(filled)).astype(int))]
        return replace(self, datum=None).gathers(chosen[None], read=False)

    def gathers(self, bins: np.ndarray, *, read: bool = True, fold: int = 0) -> Gathers:
        """The gathers of a block of row-major bin numbers, where -1 is an empty bin, padded to at least ``fold``."""
        slots, time = self.binning.slots(bins, fold), self.survey.time
        live = slots >= 0
        samples = np.zeros((*slots.shape, time.count if read else 0), np.float32)
        if read and live.any():
            rows, flat = np.flatnonzero(live), samples.reshape(-1, time.count)
            for part in np.array_split(rows, -(-len(rows) * time.count // READ_SAMPLES)):
                flat[part] = self.survey.traces[slots.ravel()[part]]

        def position(values: np.ndarray) -> RealTree:
            values = values[slots] * live
            return Vector(values.real.copy(), values.imag.copy()) if self.binning.grid.volume else values

        geometry = position(self.binning.displacement), position(self.binning.half_offset), live.astype(np.float32)
        return Gathers(
            samples,
            *geometry,
            self.survey.onset[slots],
            time,
            self.binning.grid.spacing,
            self.frequency,
            self.bandwidth,
            _relief(self.datum, bins, slots) if isinstance(self.datum, SurveyDatum) else None,
            survey_bin=bins.astype(np.float32),
            azimuth=self.azimuth,
        )

    @cached_property
    def _stations(self) -> np.ndarray:
        """(traces, 2): the numbers of each binned trace's source and receiver stations."""
        used, numbers = np.flatnonzero(self.binning.bin >= 0), np.full((len(self.survey), 2), -1, np.int32)
        for side, end in enumerate((self.survey.source, self.survey.receiver)):
            numbers[used, side] = stations(end[used], min(self.binning.grid.spacing) / 2)
        return spilled(numbers)

    def numbered_gathers(self, bins: np.ndarray | None = None, fold: int = 0) -> Gathers:
        """The :meth:`gathers` of some bins, or of all, with the numbers of their traces and stations."""
        bins = bin_numbers(self.binning.grid.shape) if bins is None else bins
        slots = self.binning.slots(bins, fold)[..., None]
        numbers = np.where(slots >= 0, np.concatenate([slots, self._stations[slots[..., 0]]], -1), -1)
        return replace(self.gathers(bins, fold=fold), numbers=numbers.astype(float))


@checked
def to_gathers(
    survey: Survey,
    *,
    cmp_spacing: float | None = None,
    frequency: float | None = None,
    bandwidth: float | None = None,
    replacement_velocity: float | None = None,
) -> Gathers:
    """Bin a whole survey into gathers, in memory.

    Args:
        survey: a line or a volume.
        cmp_spacing: bin size, m; by default from the geometry.
        frequency: dominant frequency, Hz; by default from the spectrum.
        bandwidth: Hz; by default from the spectrum. Gathers share compiled code only if both values are the same.
        replacement_velocity: the velocity just below the ground, m/s. With it the survey's elevations are used: times
            are measured from a floating datum, and every operator is continued to each source and receiver.

    Returns:
        Gathers with (*bins, largest fold, samples) amplitudes, padded with dead traces, and each trace's half-offset
        and midpoint displacement in metres, its number and its stations.

    Example:
        >>> samples = np.random.default_rng(0).normal(size=(4, 100))
        >>> to_gathers(Survey.from_arrays(samples, [0, 0, 25, 25], [50, 75, 75, 100], interval=0.004)).spacing
        (12.5,)
    """
    binning = bin_survey(survey, BinningOptions(cmp_spacing=cmp_spacing))
    measured = measure_spectrum(survey, binning)
    binned = Binned(survey, binning, frequency or measured[0], bandwidth or measured[1])
    if replacement_velocity is not None:
        if survey.elevation is None:
            raise InputError("replacement_velocity: the survey has no elevations. Leave it out, or give them.")
        moved = conditioned(survey, Conditioning(datum="floating", replacement_velocity=replacement_velocity))
        binned = replace(binned, survey=moved, datum=SurveyDatum.of(survey, binning, "floating", replacement_velocity))
    return binned.numbered_gathers()
