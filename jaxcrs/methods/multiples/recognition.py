"""Finding the sea bed in a stack, and telling which of its events are multiples."""

import jax
import numpy as np

from jaxcrs.core.axes import Profile
from jaxcrs.core.pytrees import take
from jaxcrs.core.vectors import dot
from jaxcrs.methods.sea_bed import FirstEvents, SeaBed, peg_leg_velocity
from jaxcrs.methods.stacked_line import StackedLine
from jaxcrs.survey.signal import envelope

WATER = (1400.0, 1580.0)  # m/s: the speed of sound from cold fresh water to a warm deep sea, with 1% to spare
FIRST_EVENT = 0.2  # the sea bed is the first coherent event with this share of its trace's greatest amplitude
SAME_VELOCITY = 0.03  # velocities that differ by less than this share agree
MOST_BINS = 0.6  # the share of the bins in which the first event must have one velocity
LEAST_FOLD = 0.5  # at the ends of a line, where fold is under this share of the usual, the bed may be muted
MEDIAN_BINS = 5  # the bed's time is the median of so many bins
CHECKED_BINS = 64  # in which the later events are looked at
BLOCK_BINS = 256  # bins that are read at a time
WAVELET = 1.0  # periods: how far an event's attributes reach on each side of it
ON_EDGE = 1.015  # an event slower than this many times the corridor's lower edge is held there by it
PEG_LEG_VELOCITY = 0.06  # a peg-leg's velocity may differ from the RMS of its parts by this share
REVERSED = 0.5  # its least correlation with the event that it repeats, reversed
SAME_SLOPE = 0.5  # periods: slopes agree if they part by less than this at the edge of the search's aperture


def _first_events(line: StackedLine, bins: np.ndarray) -> np.ndarray:
    """(4, bins): the time, slope, velocity and fold at the peak of each bin's first strong event, or else zeros."""
    sections, time = take(line.read(bins, 1), 0), line.time
    strength, row = envelope(sections.samples.astype(float)), np.arange(len(bins))
    strong = line.coherent(sections) & (strength > FIRST_EVENT * strength.max(1)[:, None])
    after = np.arange(time.count) - strong.argmax(1)[:, None]
    peak = (strength * (after >= 0) * (after * time.step * line.frequency <= WAVELET)).argmax(1).clip(1, time.count - 2)
    # The top of the parabola through three samples.
    before, at, next_ = (strength[row, peak + k] for k in (-1, 0, 1))
    share = ((next_ - before) / (2 * np.maximum(2 * at - before - next_, 1e-300))).clip(-0.5, 0.5)
    there = take(sections, (row, peak))
    found = (
        time.start + (peak + share) * time.step,
        jax.tree.leaves(there.attributes.slope)[-1],
        there.medium_velocity,
        there.fold,
    )
    return np.asarray(np.stack(found) * strong.any(1))


def _is_one_gradient(line: StackedLine, bins: np.ndarray, first: np.ndarray, velocity: float) -> bool:
    """Whether the velocities of the later events lead back to that of the ``first``, with no step as at a sea bed.

    Soil can be as fast as water, so a first event with no multiple is no sea bed by its velocity alone.
    """
    from scipy.stats import siegelslopes

    some = slice(None, None, len(bins) // CHECKED_BINS + 1)
    sections, below = take(line.read(bins[some], 1), 0), line.time.values - first[some, None]
    strength = envelope(sections.samples.astype(float))
    peak = (strength >= np.roll(strength, 1, 1)) & (strength >= np.roll(strength, -1, 1)) & (sections.nmo_velocity > 0)
    picks = (
        peak
        & line.coherent(sections)
        & (strength > FIRST_EVENT * strength.max(1)[:, None])
        & (below > 2 * WAVELET / line.frequency)
    )
    if picks.sum() < len(below):
        return False
    step = siegelslopes(np.log(sections.medium_velocity[picks] / velocity), below[picks])[1]
    return bool(abs(step) < SAME_VELOCITY / 2)


def sea_bed_of(line: StackedLine) -> SeaBed | None:
    """The sea bed at each bin; None unless the line's first event has multiples, or is plainly under water."""
    from scipy.ndimage import median_filter

    bins = np.arange(line.bins)
    time, slope, velocity, fold = np.hstack([_first_events(line, bins[k : k + BLOCK_BINS]) for k in bins[::BLOCK_BINS]])
    if not (seen := np.flatnonzero((fold > 0) & (velocity > 0))).size:
        return None
    seen = seen[fold[seen] >= LEAST_FOLD * np.median(fold[seen])]
    first = FirstEvents(seen, median_filter(time[seen], MEDIAN_BINS, mode="nearest"), slope[seen], velocity[seen])
    sea, on_bed = SeaBed.among(first, line.bins, SAME_VELOCITY)
    if line.space.first_multiple:
        return sea
    like_water, seen = WATER[0] < sea.velocity < WATER[1] and on_bed.mean() >= MOST_BINS, seen[on_bed]
    return sea if like_water and not _is_one_gradient(line, seen, time[seen], sea.velocity) else None


def are_primaries(line: StackedLine, sea: SeaBed, bins: np.ndarray) -> np.ndarray:
    """(events, bins, samples): which events are neither multiples nor noise in the water."""
    in_water = line.time.values < sea.time[bins, None] - WAVELET / line.frequency
    return np.asarray(~(in_water | are_multiples(line, sea, bins)))


def are_multiples(line: StackedLine, sea: SeaBed, bins: np.ndarray) -> np.ndarray:
    """(events, bins, samples): which events of these bins are multiples.

    Such an event lies at a whole multiple of the bed's time with the water's velocity. If the search found multiples,
    it may also have the time, slope, velocity and polarity of an earlier event's peg-leg, or be held on the edge of
    the corridor that was to keep it out.
    """
    from scipy.ndimage import gaussian_filter1d

    sections, times, bed = line.read(bins, line.events), line.time.values, sea.time[bins, None]
    slope, velocity, reach = sections.attributes.slope, sections.medium_velocity, WAVELET / line.frequency
    late = (times >= 2 * bed - reach) & (not line.free_of_multiples)
    found = sea.rings(bins[:, None], times, velocity, reach, SAME_VELOCITY)
    if not line.space.first_multiple:
        return np.asarray(late & found)

    def first_at(values: np.ndarray, time: np.ndarray) -> np.ndarray:
        sample = np.rint(line.time.index(time)).astype(int).clip(0, line.time.count - 1)
        return np.take_along_axis(values[0], sample, 1)

    earlier = np.maximum(times - bed, bed)
    repeated = first_at(velocity, earlier)
    peg_leg = peg_leg_velocity(earlier, repeated, bed, sea.velocity)
    other = jax.tree.map(lambda part: part - first_at(part, earlier) - first_at(part, bed), slope)
    parting = np.sqrt(dot(other, other)) * line.aperture.half_width(times)
    stacks = sections.samples.astype(float)
    repeats = first_at(stacks, earlier)
    product, own, other = (
        gaussian_filter1d(values, reach / 2 / line.time.step) for values in (stacks * repeats, stacks**2, repeats**2)
    )
    found |= (
        first_at(line.coherent(sections), earlier)
        & (product < -REVERSED * np.sqrt(own * other))
        & (np.abs(velocity / peg_leg - 1) < PEG_LEG_VELOCITY)
        & (velocity < (peg_leg + repeated) / 2)  # where the water counts for little, a primary fits as well
        & (parting * line.frequency < SAME_SLOPE)
    )
    return np.asarray(late & (found | (sections.nmo_velocity < ON_EDGE * Profile.of(line.space.slowest)(times))))
