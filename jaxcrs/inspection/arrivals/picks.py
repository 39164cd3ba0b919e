"""First-break times that are precise enough for statics, and the times of the direct wave on the nearest traces."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxcrs.survey.signal import filter_and_shift, mute_length, spectrum_summary
from jaxcrs.survey.survey import Survey

CHUNK = 1000  # traces read at a time
TRACES_IN_CACHE = 32  # so many are picked at a time
BREAK_ENERGY_RATIO = 8  # a break is clear if the energy after it is this many times that before it
# No break has under the first share of the energy that follows within a period, as the ringing of a filter before a
# strong wave does; or under the second share of its trace's greatest.
RINGING, FAINTEST = 1e-2, 1e-4
MUTE_EDGE = 1.5  # periods after its end within which the picker finds a mute
SHORTEST_RECORD = 8  # periods
PILOT_PERIODS = 1.5  # the length of the first arrival that is correlated, from its break
ALIGNMENTS = 3  # times that the pilot is stacked, each from the picks that the last one gave


@dataclass(frozen=True, eq=False)
class FirstBreaks:
    """The first breaks of some traces.

    Attributes:
        trace: their numbers in the survey.
        source: their source positions.
        receiver: their receiver positions.
        time: of each break, s.
        period: the dominant period of the traces as they were picked, s.
        recorded_period: that of the traces before the picker's filter, s.
    """

    trace: np.ndarray
    source: np.ndarray
    receiver: np.ndarray
    time: np.ndarray
    period: float
    recorded_period: float = 0.0

    def __len__(self) -> int:
        return len(self.trace)

    def __getitem__(self, kept: np.ndarray) -> "FirstBreaks":
        return replace(self, **{name: getattr(self, name)[kept] for name in ("trace", "source", "receiver", "time")})

    @property
    def offset(self) -> np.ndarray:
        """The distance from source to receiver, m."""
        return np.abs(self.receiver - self.source)


def energy_breaks(samples: np.ndarray, window: int) -> tuple[np.ndarray, np.ndarray]:
    """The sample of each trace's first clear jump in energy, and whether it has one."""
    from scipy.ndimage import maximum_filter1d

    if len(samples) > TRACES_IN_CACHE:
        parts = (energy_breaks(part, window) for part in np.array_split(samples, -(-len(samples) // TRACES_IN_CACHE)))
        sample, clear = map(np.concatenate, zip(*parts, strict=True))
        return sample, clear
    energy = np.cumsum(samples.astype(float) ** 2, 1)
    before = energy[:, window:-window]
    after = (energy[:, 2 * window :] - energy[:, window:-window]) / window
    background = before / np.arange(window + 1, samples.shape[1] - window + 1)
    floor = RINGING * maximum_filter1d(after, 2 * window + 1, axis=1) + FAINTEST * after.max(1, keepdims=True)
    ratio = after / (background + floor + 1e-300)
    since = np.arange(ratio.shape[1]) - (ratio > BREAK_ENERGY_RATIO).argmax(1)[:, None]
    return window + (ratio * ((since >= 0) & (since <= window))).argmax(1), ratio.max(1) > BREAK_ENERGY_RATIO


def spread_over(survey: Survey, wanted: np.ndarray, most: int) -> np.ndarray:
    """The numbers of up to ``most`` of the wanted traces: the same ones in whatever order the survey has them."""
    index = np.flatnonzero(wanted)
    index = index[np.lexsort((survey.receiver[index], survey.source[index]))]
    return np.sort(np.random.default_rng(0).permutation(index)[:most])


def _chunks(survey: Survey, chosen: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for part in np.array_split(chosen, len(chosen) // CHUNK + 1):
        yield part, np.asarray(survey.traces[part])


def _peak(values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The position of each row's peak near the index ``at``, to a fraction of a sample, by a parabola."""
    at = np.clip(at, 1, values.shape[1] - 2)
    before, here, after = np.take_along_axis(values, at[:, None] + np.arange(-1, 2), 1).T
    return at + np.clip((after - before) / np.maximum(2 * (2 * here - before - after), 1e-30), -1, 1)


def _lags(windows: np.ndarray, reach: int) -> np.ndarray:
    """The shift, within ``reach`` samples, at which each window best matches the stack of them all."""
    shifted = sliding_window_view(windows, windows.shape[1] - 2 * reach, 1)
    size = np.sqrt(np.einsum("tls,tls->tl", shifted, shifted)) + 1e-30
    rows, best = np.arange(len(windows)), np.full(len(windows), reach)
    for _ in range(ALIGNMENTS):
        pilot = (shifted[rows, best] / size[rows, best, None]).sum(0)
        likeness = np.einsum("tls,s->tl", shifted, pilot) / size
        best = likeness.argmax(1)
    return _peak(likeness, best) - reach


def pick_breaks(survey: Survey, chosen: np.ndarray) -> FirstBreaks:
    """Picks on those of the ``chosen`` traces that have a clear break.

    The jump in energy is early on strong traces and late on weak ones, so each pick is then moved by up to half a
    period, to where its wavelet best matches the others. No model guides a pick, so held-out ones can test it.
    """
    time, no_shift = survey.time, np.zeros(1)
    some = np.asarray(survey.traces[chosen[:: len(chosen) // CHUNK + 1]])
    # Wind and ground roll hide weak breaks, and are of lower frequency than they.
    dominant = spectrum_summary(some, time.step)[0]
    band = (dominant, 4 * dominant)
    period = 1 / spectrum_summary(filter_and_shift(some, time.step, band, no_shift), time.step)[0]
    window = max(round(period / time.step), 2)
    if SHORTEST_RECORD * window > time.count:
        return FirstBreaks(chosen[:0], survey.source[:0], survey.receiver[:0], np.zeros(0), period)
    reach, found = (window + 1) // 2, []
    around = np.arange(-reach, round(PILOT_PERIODS * window) + reach + 1)
    for part, samples in _chunks(survey, chosen):
        samples = samples / survey.rms[part, None].astype(np.float32)
        muted = mute_length((samples != 0).argmax(1))
        samples = filter_and_shift(samples, time.step, band, no_shift)
        sample, clear = energy_breaks(samples, window)
        # The edge of a mute, or of the record, is not a break. Muting past it would take another period each time.
        clear &= sample > np.where(muted, muted + MUTE_EDGE / dominant / time.step, window)
        windows = np.take_along_axis(samples, np.minimum(sample[:, None] + around, time.count - 1), 1)
        found.append((part[clear], sample[clear], windows[clear]))
    trace, sample, windows = map(np.concatenate, zip(*found, strict=True))
    times = time.start + time.step * (sample + _lags(windows, reach))
    return FirstBreaks(trace, survey.source[trace], survey.receiver[trace], times, period, 1 / dominant)


def early_breaks(survey: Survey, chosen: np.ndarray, period: float) -> np.ndarray:
    """The break times, s, of traces so near the source that little quiet precedes them. NaN where none is clear."""
    time, samples = survey.time, np.asarray(survey.traces[chosen]) / survey.rms[chosen, None]
    window = max(round(period / time.step), 2)
    # The picker compares a break with what came before it, so lead in with the trace's usual level.
    lead = np.repeat(np.median(np.abs(samples), axis=1, keepdims=True), 2 * window, 1)
    sample, clear = energy_breaks(np.hstack([lead, samples]), window)
    return np.where(clear, time.start + time.step * (sample - 2 * window), np.nan)
