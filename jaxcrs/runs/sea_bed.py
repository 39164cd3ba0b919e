"""The sea bed of a finished line, and which of the line's events are its multiples."""

from dataclasses import dataclass

import numpy as np

from jaxcrs.inspection.measuring.multiples import peg_leg_velocity
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.signal import envelope

WATER = (1400.0, 1580.0)  # m/s: the speed of sound from cold fresh water to a warm deep sea, with 1% to spare
FIRST_EVENT = 0.2  # the sea bed is the first coherent event with this share of its trace's greatest amplitude
SAME_VELOCITY = 0.03  # velocities that differ by less than this share agree
MOST_BINS = 0.6  # the share of the bins in which the first event must have one velocity
LEAST_FOLD = 0.5  # at the ends of a line, where fold is under this share of the usual, the bed may be muted
MEDIAN_BINS = 5  # the bed's time is the median of so many bins
BLOCK_BINS = 256  # bins that are read at a time
WAVELET = 1.0  # periods: how far an event's attributes reach on each side of it
ON_EDGE = 1.015  # an event slower than this many times the corridor's lower edge is held there by it
PEG_LEG_VELOCITY = 0.06  # a peg-leg's velocity may differ from the RMS of its parts by this share
REVERSED = 0.5  # its least correlation with the event that it repeats, reversed
SAME_SLOPE = 0.5  # periods: slopes agree if they part by less than this at the edge of the search's aperture


def _kinematics(run: StoredRun, sections: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The events' slopes, s/m, and their NMO velocities without the share that is due to dip, m/s."""
    slope, velocity = 2 * np.sin(np.radians(sections["angle"])) / run.settings.v0, sections["vnmo"]
    return slope, velocity / np.hypot(1, velocity * slope / 2)


def _first_events(run: StoredRun, bins: np.ndarray) -> np.ndarray:
    """(3, bins): the time, velocity and fold at the peak of each bin's first strong event, or zeros if it has none."""
    sections = {name: run.file(name)[bins] for name in ("stack", "coherence", "fold", "angle", "vnmo")}
    strength, row = envelope(sections["stack"].astype(float)), np.arange(len(bins))
    strong = run.coherent(sections["coherence"], sections["fold"]) & (strength > FIRST_EVENT * strength.max(1)[:, None])
    after = np.arange(run.time.count) - strong.argmax(1)[:, None]
    peak = (strength * (after >= 0) * (after * run.time.step * run.settings.frequency <= WAVELET)).argmax(1)
    peak = peak.clip(1, run.time.count - 2)
    # The top of the parabola through three samples.
    before, at, next_ = (strength[row, peak + k] for k in (-1, 0, 1))
    share = ((next_ - before) / (2 * np.maximum(2 * at - before - next_, 1e-300))).clip(-0.5, 0.5)
    time = run.time.start + (peak + share) * run.time.step
    velocity = _kinematics(run, sections)[1]
    return np.asarray(np.stack([time, velocity[row, peak], sections["fold"][row, peak]]) * strong.any(1))


@dataclass(frozen=True, eq=False)
class SeaBed:
    """The bottom of the water along a run's line.

    Attributes:
        run: the run.
        time: (bins,): its two-way time at zero offset, s. It is interpolated where the stack does not show it.
        velocity: that of the water, m/s.
    """

    run: StoredRun
    time: np.ndarray
    velocity: float

    @classmethod
    def of(cls, run: StoredRun) -> "SeaBed | None":
        """The sea bed of a CRS run of a prestack line; None unless its first event is under water or has multiples."""
        if run.kind != "crs" or run.stacked or run.grid.volume:
            return None
        bins = np.arange(run.grid.size)
        time, velocity, fold = np.hstack([_first_events(run, bins[k : k + BLOCK_BINS]) for k in bins[::BLOCK_BINS]])
        if not fold.any():
            return None
        seen = fold >= LEAST_FOLD * np.median(fold[fold > 0])
        water = float(np.median(velocity[seen]))
        on_bed = seen & (np.abs(velocity / water - 1) < SAME_VELOCITY)
        is_water = WATER[0] < water < WATER[1] and on_bed.sum() >= MOST_BINS * seen.sum()
        if not (is_water or (run.settings.multiples_begin and on_bed.any())):
            return None
        from scipy.ndimage import median_filter

        return cls(run, np.interp(bins, bins[on_bed], median_filter(time[on_bed], MEDIAN_BINS, mode="nearest")), water)

    def primaries(self, bins: np.ndarray) -> np.ndarray:
        """(events, bins, samples): which events are neither multiples nor noise in the water."""
        in_water = self.run.time.values < self.time[bins, None] - WAVELET / self.run.settings.frequency
        return np.asarray(~(in_water | self.multiples(bins)))

    def multiples(self, bins: np.ndarray) -> np.ndarray:
        """(events, bins, samples): which events of these bins are multiples.

        Such an event lies at a whole multiple of the bed's time with the water's velocity. If the search found
        multiples, it may also have the time, slope, velocity and polarity of an earlier event's peg-leg, or be held on
        the edge of the corridor that was to keep it out.
        """
        from scipy.ndimage import gaussian_filter1d

        run, settings, bed = self.run, self.run.settings, self.time[bins, None]
        sections, times = run.read_events(bins, "event", "coherence", "fold"), run.time.values
        slope, velocity = _kinematics(run, sections)
        reach = WAVELET / settings.frequency
        late = (times >= 2 * bed - reach) & (settings.first_multiple != "none")
        in_step = np.abs(times - bed * np.rint(times / bed)) < reach
        found = in_step & (np.abs(velocity / self.velocity - 1) < SAME_VELOCITY)
        if not settings.multiples_begin:
            return np.asarray(late & found)

        def first_at(values: np.ndarray, time: np.ndarray) -> np.ndarray:
            sample = np.rint(run.time.index(time)).astype(int).clip(0, run.time.count - 1)
            return np.take_along_axis(values[0], sample, 1)

        earlier = np.maximum(times - bed, bed)
        repeated = first_at(velocity, earlier)
        peg_leg = peg_leg_velocity(earlier, repeated, bed, self.velocity)
        parting = np.abs(slope - first_at(slope, earlier) - first_at(slope, bed)) * settings.search_aperture(times)
        stacks = sections["event"].astype(float)
        repeats = first_at(stacks, earlier)
        product, own, other = (
            gaussian_filter1d(values, reach / 2 / run.time.step) for values in (stacks * repeats, stacks**2, repeats**2)
        )
        found |= (
            first_at(run.coherent(sections["coherence"], sections["fold"]), earlier)
            & (product < -REVERSED * np.sqrt(own * other))
            & (np.abs(velocity / peg_leg - 1) < PEG_LEG_VELOCITY)
            & (velocity < (peg_leg + repeated) / 2)  # where the water counts for little, a primary fits as well
            & (parting * settings.frequency < SAME_SLOPE)
        )
        return np.asarray(late & (found | (sections["vnmo"] < ON_EDGE * settings.velocity_limits()[0](times))))
