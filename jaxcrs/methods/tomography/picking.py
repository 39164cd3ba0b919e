"""Picking the data of tomography from a stack's events, with an error for each."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np
from scipy.ndimage import maximum_filter1d

from jaxcrs.coherence.significance import RELIABLE
from jaxcrs.core.aperture import OFFSET_TAPER
from jaxcrs.core.axes import Profile
from jaxcrs.core.gathers import as_position, bin_numbers
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import RealTree
from jaxcrs.core.vectors import Vector, dot, quadratic
from jaxcrs.inversion.space import SearchSpace
from jaxcrs.methods.multiples.recognition import are_multiples
from jaxcrs.methods.sea_bed import SeaBed
from jaxcrs.methods.stacked_line import EventSections, StackedLine
from jaxcrs.methods.stacking.residual_search import MOST_MOVEOUT
from jaxcrs.methods.tomography.misfit import NipPicks
from jaxcrs.survey.signal import envelope
from jaxcrs.survey.spectrum import GOLDEN_FRACTION

COLUMNS_IN_APERTURE = 1.5  # columns of picks in the midpoint half-width. Closer ones would repeat the same traces.
SHORT_SPREAD = 0.4  # of the offsets: anellipticity then has a sixth of its effect on velocity
VOLUME_COLUMNS = 1000  # the most columns of picks in a volume, which are enough for its model
BLOCK = 256  # bins that are read at a time
LEAST_WEIGHT = 0.5  # an event that the stack weighted less than this is not picked
LEAST_MOVEOUT = 0.25  # periods at the largest offset, below which an event says too little about velocity
NEAR_BOUND = 0.01  # a velocity or a sine within this share of a limit of the search was held there, and not measured
FULL_FOLD_QUANTILE = 0.9  # of the picks' traces per metre of offset, taken as that of a complete spread
LATER_MOVEOUT = 0.75 * MOST_MOVEOUT  # periods of moveout at which the offsets of later events have half their weight
# In noise, the time of a wavelet is known to 1 / (2 pi f sqrt(S/N)). The moveout at the end of an evenly filled spread
# has this many times that error: 1 / (the standard deviation of u^2, for u from 0 to 1).
MOVEOUT_LEVERAGE = 45**0.5 / 2
# Periods of error that no amount of stacking removes, such as that from the interference of thin beds. It is empirical.
LEAST_ERROR = 0.02
LATER_ERROR = 3.0  # later events are searched more coarsely, and their errors are about this many times as large


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Picked:
    """Picks in the order of their bins, as (picks,) arrays.

    Attributes:
        data: what is inverted.
        bin: each pick's bin.
        event: which of the stack's events it is, from zero.
        coherence: its semblance.
        error: the estimated error of its moveout at the largest offset, s.
    """

    data: NipPicks
    bin: np.ndarray
    event: np.ndarray
    coherence: np.ndarray
    error: np.ndarray


class _Peaks(NamedTuple):
    """The events at the coherent maxima of their envelopes, as (peaks,) arrays, and which of them are multiples."""

    sections: EventSections
    event: np.ndarray
    bin: np.ndarray
    t0: np.ndarray
    multiple: np.ndarray


def _peaks(line: StackedLine, sea: SeaBed | None, bins: np.ndarray) -> _Peaks:
    sections, times = line.read(bins, line.events), line.time.values
    strength, half_period = envelope(sections.samples), max(round(0.5 / line.frequency / line.time.step), 1)
    peak = (strength == maximum_filter1d(strength, 2 * half_period + 1)) & (strength > 0) & (times > 0)
    clear = line.coherent(sections) & (sections.weight > LEAST_WEIGHT) & (sections.nmo_velocity > 0)
    event, row, sample = at = np.nonzero(peak & clear)
    multiple = are_multiples(line, sea, bins)[at] if sea else np.zeros(len(row), bool)
    return _Peaks(take(sections, at), event, bins[row], times[sample], multiple)


def _fitted_half_offsets(line: StackedLine, found: _Peaks) -> np.ndarray:
    """The largest half-offset behind each pick: the search's limit, or less where the fold shows a shorter spread."""
    t0, first = found.t0, found.event == 0
    reach = np.asarray(line.aperture.reach(t0)) * (1 - OFFSET_TAPER / 2)
    density = found.sections.fold / (reach * np.maximum(line.aperture.half_width(t0), line.size))
    full = np.quantile(density[first], FULL_FOLD_QUANTILE) if first.any() else np.inf
    later = found.sections.nmo_velocity / 2 * np.sqrt((t0 + LATER_MOVEOUT / line.frequency) ** 2 - t0**2)
    return np.minimum(reach * np.minimum(density / full, 1), np.where(first, np.inf, later))


def _measured(space: SearchSpace, found: _Peaks) -> np.ndarray:
    """Which picks lie clear of the limits of the search."""
    sine, velocity = np.sqrt(dot(*[found.sections.attributes.slope] * 2)) * space.v0 / 2, found.sections.nmo_velocity
    held = [np.abs(velocity / Profile.of(limit)(found.t0) - 1) < NEAR_BOUND for limit in (space.slowest, space.fastest)]
    return ~(held[0] | held[1] | (np.abs(sine - np.sin(space.max_angle)) < NEAR_BOUND * sine))


def _directions(line: StackedLine, column: np.ndarray) -> RealTree:
    """The unit offset vectors of picks in some columns. With all azimuths, neighbouring columns take turns."""
    if len(line.shape) == 1:
        return np.ones(len(column))
    angle = np.pi * (GOLDEN_FRACTION * column % 1) if line.azimuth is None else np.full(len(column), line.azimuth)
    return Vector(np.cos(angle), np.sin(angle))


def pick(line: StackedLine, sea: SeaBed | None) -> tuple[Picked, int]:
    """The coherent primaries under the sea bed, in columns; and how many multiples were left out."""
    stride = max(int(line.aperture.narrowest / line.size / COLUMNS_IN_APERTURE), 1)
    stride = max(stride, math.ceil((line.bins / VOLUME_COLUMNS) ** 0.5) * (len(line.shape) - 1))
    columns = bin_numbers(line.shape)[(np.s_[::stride],) * len(line.shape)].ravel()
    parts = [_peaks(line, sea, bins) for bins in np.array_split(columns, len(columns) // BLOCK + 1)]
    found = jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
    found = take(found, np.lexsort((found.t0, found.bin)))
    t0, sections, period = found.t0, found.sections, 1 / line.frequency
    half_offset, attributes = _fitted_half_offsets(line, found), sections.attributes
    if "eta" in (attributes.own or {}):  # the model is isotropic, so it is fitted to the moveout of a short spread
        half_offset, attributes = SHORT_SPREAD * half_offset, replace(attributes, own=attributes.own | {"eta": 0 * t0})
    half_offset = _directions(line, np.searchsorted(columns, found.bin)) * half_offset
    far = np.sqrt(t0**2 + quadratic(sections.attributes.nip_curvature, half_offset))
    signal = sections.fold * sections.coherence / np.maximum(1 - sections.coherence, 1e-6)
    if sections.velocity_error is not None:
        noise = (far - t0**2 / far) * sections.velocity_error
    else:
        noise = MOVEOUT_LEVERAGE * period / (2 * np.pi * np.sqrt(signal))
    # A pick near the noise level may be no reflection at all, and its whole moveout is then in doubt.
    # So is that of a first event on which disjoint shots do not agree.
    disputed = (found.event == 0) * (1 - sections.reliability / RELIABLE).clip(0)
    doubt = (far - t0) * np.maximum((line.noise_level / signal) ** 2, disputed)
    error = np.sqrt(noise**2 + doubt**2 + (LEAST_ERROR * period) ** 2) * np.where(found.event, LATER_ERROR, 1)
    data = jax.tree.map(np.float32, NipPicks(as_position(line.positions(found.bin)), t0, attributes, half_offset))
    usable = _measured(line.space, found) & (far - t0 > LEAST_MOVEOUT * period) & ~found.multiple
    if sea:
        usable &= t0 > sea.time[found.bin] + period
    picked: Picked = take(Picked(data, found.bin, found.event, sections.coherence, error), usable)
    return picked, int(found.multiple.sum())
