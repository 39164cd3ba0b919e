"""A quick velocity analysis that assumes no scale, from pairs of traces that share a midpoint.

The strongest sample in each window of the nearer trace is followed along trial hyperbolas to the farther trace. Where
a trial is right, the farther trace has the same sign there. Direct waves are hyperbolas with a zero-offset time of 0.
"""

from dataclasses import dataclass

import numpy as np

from jaxcrs.inspection.causes.layout import LiveTraces
from jaxcrs.survey.signal import spectrum_summary
from jaxcrs.survey.survey import Survey

WINDOWS = 8  # of equal length, into which the record is divided
SAMPLES_READ = 400_000  # from the nearer traces, and as many from the farther
FEWEST_PAIRS, MOST_PAIRS = 64, 640
# A trial is the time that its velocity takes to cross the longest offset, in record lengths.
TRIALS = np.geomspace(0.01, 10, 140)
SIGNIFICANT = 5  # standard errors; noise seldom reaches 4 in any trial of any window
BACKWARDS = 1.3  # events arrive earlier with offset if that fits this many times as well as any hyperbola
FAINT = 0.2  # of the best window's agreement: a window with less holds only the edge of an event
QUIET = 0.05  # of a trace's RMS: a window that is weaker than this is not raised to the level of the others


@dataclass(frozen=True, eq=False)
class Pairs:
    """Peaks on the nearer traces of some pairs, and the farther traces on which they are looked for.

    Attributes:
        peak: (pairs, windows) sample numbers.
        sign: (pairs, windows) of the peaks; it is smaller in a quiet window, and zero in an empty one.
        far: (pairs, samples), balanced in time.
        spread: (pairs,) the square of the farther offset less that of the nearer.
        gap: (pairs,) the farther offset less the nearer.
    """

    peak: np.ndarray
    sign: np.ndarray
    far: np.ndarray
    spread: np.ndarray
    gap: np.ndarray

    def votes(self, sample: np.ndarray) -> np.ndarray:
        """The farther traces at (..., pairs, windows) sample numbers, times the peaks' signs. Zero after the end."""
        count = self.far.shape[1]
        place = np.clip(sample, 0, count - 1) + count * np.arange(len(self.far), dtype=np.int32)[:, None]
        return self.far.take(place) * self.sign * (sample < count)


@dataclass(frozen=True, eq=False)
class Moveout:
    """How well each trial velocity explains each window of time.

    Attributes:
        trials: the velocities in the survey's units, from the fastest, which has next to no moveout.
        spectrum: (trials, windows) mean votes, which are about 2 for clean events and 0 for noise.
        significance: (windows,) the best trial's mean vote in standard errors.
        frequency: the dominant frequency of the traces.
        effort: how many times the usual number of pairs were read.
        backwards: whether events arrive earlier on the farther traces, far more clearly than later.
    """

    trials: np.ndarray
    spectrum: np.ndarray
    significance: np.ndarray
    frequency: float
    effort: int
    backwards: bool = False

    @property
    def agreement(self) -> np.ndarray:
        """The mean vote for each window's best trial."""
        return self.spectrum.max(0)

    @property
    def clear(self) -> np.ndarray:
        """Which windows hold an event."""
        return (self.significance > SIGNIFICANT) & (self.agreement > FAINT * self.agreement.max())

    @property
    def velocities(self) -> np.ndarray:
        """The best velocity in each window that holds an event."""
        return self.trials[self.spectrum.argmax(0)[self.clear]]


def standard_score(votes: np.ndarray) -> np.ndarray:
    """The sum of (pairs, windows) votes over the pairs, in standard errors of a sum of random signs."""
    return votes.sum(0) / np.sqrt((votes**2).sum(0) + 1)


def _balanced(samples: np.ndarray) -> np.ndarray:
    """(traces, windows, samples in each): traces with about unit RMS in every window that is not quiet."""
    length = samples.shape[1] // WINDOWS
    windows = np.array(samples[:, : WINDOWS * length], np.float32).reshape(-1, WINDOWS, length)
    windows /= np.maximum(np.abs(windows).max((1, 2), keepdims=True), np.float32(1e-37))
    power = np.einsum("ijk,ijk->ij", windows, windows) / length
    return windows / np.sqrt(power + QUIET**2 * power.mean(1, keepdims=True) + np.float32(1e-30))[..., None]


def read_pairs(survey: Survey, layout: LiveTraces, near: np.ndarray, far: np.ndarray, effort: int) -> Pairs:
    """A bounded sample of the pairs with these places in ``layout``, leaving out those of equal offset."""
    usable = np.flatnonzero(layout.offset[far] > layout.offset[near] + layout.tolerance)
    most = effort * np.clip(SAMPLES_READ // survey.time.count, FEWEST_PAIRS, MOST_PAIRS)
    chosen = np.sort(np.random.default_rng(0).permutation(usable)[:most])
    near, far = near[chosen], far[chosen]
    windows, others = (_balanced(survey.traces[layout.index[side]]) for side in (near, far))
    length, peak = windows.shape[2], np.abs(windows).argmax(2)
    sign = np.clip(np.take_along_axis(windows, peak[..., None], 2)[..., 0], -1, 1)
    spread = layout.offset[far] ** 2 - layout.offset[near] ** 2
    return Pairs(
        peak + length * np.arange(WINDOWS),
        sign,
        others.reshape(-1, WINDOWS * length),
        spread,
        layout.offset[far] - layout.offset[near],
    )


def measure_moveout(survey: Survey, layout: LiveTraces, effort: int = 1) -> Moveout:
    """The velocity that best explains each window of the record, if the traces lie where ``layout`` puts them."""
    order, start, stop = layout.gathers
    # Close pairs agree over a broad range of trials and distant ones sharpen the peak, so both are drawn.
    apart = np.maximum((stop - start) / 2, 1) ** np.random.default_rng(0).random(len(order))
    place = np.arange(len(order))
    other = place + np.rint(apart).astype(int)
    pairs, time = read_pairs(survey, layout, order[other < stop], order[other[other < stop]], effort), survey.time
    if not pairs.far.any():
        return Moveout(TRIALS, np.zeros((len(TRIALS), WINDOWS)), np.zeros(WINDOWS), 0.0, effort)
    longest, first = layout.offset.max(), np.float32(time.start / time.step)
    added = np.outer((TRIALS * time.count) ** 2, pairs.spread / longest**2).astype(np.float32)
    arrival = np.sqrt((pairs.peak.astype(np.float32) + first) ** 2 + added[..., None]) - first
    votes = pairs.votes(np.rint(arrival).astype(np.int32))
    spectrum = np.einsum("vpw->vw", votes) / len(pairs.far)
    earlier = (
        pairs.peak - np.rint(np.outer(TRIALS[TRIALS < 1] * time.count, pairs.gap / longest)).astype(np.int32)[..., None]
    )
    against = pairs.votes(earlier) * (earlier >= 0)
    backwards = max(standard_score(one).max() for one in against) > SIGNIFICANT
    backwards &= against.mean(1).max(0).sum() > BACKWARDS * spectrum.max(0).clip(0).sum()
    return Moveout(
        longest / (TRIALS * time.count * time.step),
        spectrum,
        standard_score(votes[spectrum.argmax(0), :, np.arange(WINDOWS)].T),
        spectrum_summary(pairs.far[:: len(pairs.far) // FEWEST_PAIRS + 1], time.step)[0],
        effort,
        bool(backwards),
    )
