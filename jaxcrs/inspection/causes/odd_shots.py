"""Shots of a line that are not where, or not when, their headers say.

Neighbouring shots record much the same at the same offset, be it first arrivals or reflections. A shot that is unlike
its neighbours, but like them once it is moved along the line or in time, has a wrong position or a wrong time.
"""

import numpy as np

from jaxcrs.inspection.arrivals.model import ArrivalModel
from jaxcrs.inspection.causes.layout import LiveTraces
from jaxcrs.inspection.causes.separate_lines import is_thin
from jaxcrs.inspection.cleaning.neighbours import some
from jaxcrs.survey.curves import principal_direction
from jaxcrs.survey.signal import automatic_gain, spectrum_summary
from jaxcrs.survey.survey import Survey, gathered, processing_steps, stations

FEWEST_SHOTS, REACH = 8, 2  # each shot is compared with the sum of so many on each side
OFFSETS, MOST_OFFSETS = 12, 48  # that are compared for every shot, and for an odd one
MOST_ODD = 24  # shots that are examined
ALIKE = 0.1  # shots that correlate less than this in general give no evidence
ODD = 0.6  # a shot is odd under this share of the usual correlation, and a move or a lag must bring it back above that
SIGNIFICANT = 2.5  # standard errors, from trace to trace, by which that must beat any static
STATIC = 1.5  # periods: the longest lag that is only a static
MOST_MOVES = 24  # receiver intervals each way
GAIN_PERIODS, QUIET = 24, 0.3  # of the AGC that levels the traces
STRONG = 3.0  # samples under this many times their surroundings' RMS count for less, as they are mostly noise
BLOCK = 64  # shots that are read at a time


def _unit(traces: np.ndarray) -> np.ndarray:
    return np.asarray(traces / np.maximum(np.linalg.norm(traces, axis=-1, keepdims=True), 1e-6))


class _Shots:
    """A line's shots in order along it, and their traces by signed offset."""

    def __init__(self, survey: Survey, layout: LiveTraces) -> None:
        self.survey, self.interval, live = survey, layout.interval, np.flatnonzero(survey.live)
        direction = principal_direction(survey.midpoint[live])
        shot = stations((survey.source[live] / direction).real + 0j, 0)
        offset = survey.offset[live] * np.sign(((survey.receiver - survey.source)[live] / direction).real)
        order = np.lexsort((offset, shot))
        self.direction, self.count, self.span = (
            direction,
            int(shot.max()) + 1,
            4 * np.abs(offset).max() + 4 * MOST_MOVES * self.interval,
        )
        self.trace, self.shot, self.offset = live[order], shot[order], offset[order]
        self.key = self.shot * self.span + self.offset
        self.period = 1 / spectrum_summary(survey.traces[some(live, 100)], 1.0)[0]  # in samples

    def traces(self, shots: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """(shots, offsets, samples): levelled traces of unit energy; zero where a shot has no such offset."""
        wanted = shots[:, None] * self.span + offsets
        after = np.searchsorted(self.key, wanted).clip(1, len(self.key) - 1)
        nearest = after - (wanted - self.key[after - 1] < self.key[after] - wanted)
        found = np.abs(self.key[nearest] - wanted) <= 0.51 * self.interval
        distinct, which = np.unique(np.where(found, self.trace[nearest], -1), return_inverse=True)
        traces = automatic_gain(gathered(self.survey.traces, distinct), round(GAIN_PERIODS * self.period), QUIET)
        power = traces**2
        return _unit(traces * power / (power + np.float32(STRONG**2)))[which.reshape(wanted.shape)]

    def likeness(self) -> np.ndarray:
        """How well each shot correlates with its neighbours."""
        from scipy.ndimage import uniform_filter1d

        offsets, found = np.quantile(self.offset, (np.arange(OFFSETS) + 0.5) / OFFSETS, method="nearest"), []
        for first in range(0, self.count, BLOCK):
            own = self.traces(np.arange(first - REACH, min(first + BLOCK, self.count) + REACH), offsets)
            pilot = uniform_filter1d(own, 2 * REACH + 1, 0) - own / (2 * REACH + 1)
            each = np.einsum("sot,sot->so", own, _unit(pilot))[REACH:-REACH]
            found.append(each.sum(1) / np.maximum((each != 0).sum(1), 1))
        return np.concatenate(found)

    def explanation(self, shot: int, others: np.ndarray, enough: float) -> tuple[float, float] | None:
        """The move (m) or the lag (s) that gives a shot ``enough`` correlation with some others, if any does."""
        from scipy.signal import fftconvolve

        offsets, count = np.unique(self.offset[self.shot == shot]), self.survey.time.count
        own = self.traces(np.array([shot]), offsets := offsets[:: len(offsets) // MOST_OFFSETS + 1])[0]
        moves = self.interval * np.arange(-MOST_MOVES, MOST_MOVES + 1)
        wanted, which = np.unique(np.rint((offsets - moves[:, None]) * 8 / self.interval), return_inverse=True)
        pilots, which = _unit(self.traces(others, wanted * self.interval / 8).sum(0)), which.reshape(len(moves), -1)
        moved = np.array([np.einsum("ot,ot->o", own, pilots[row]) for row in which])
        lagged = fftconvolve(own, pilots[which[MOST_MOVES], ::-1], axes=1).T
        lags = np.arange(1 - count, count)
        small = np.abs(lags) <= STATIC * self.period
        moved[MOST_MOVES] = 0  # no move at all explains nothing
        static, trials = lagged[small][lagged[small].sum(1).argmax()], np.concatenate([moved, lagged * ~small[:, None]])
        best = int((trials.sum(1) / np.sqrt(np.maximum((trials != 0).sum(1), 1))).argmax())
        if (compared := trials[best] != 0).sum() < OFFSETS / 2 or trials[best, compared].mean() < enough:
            return None
        gain = (trials[best] - static)[compared]
        if gain.mean() * np.sqrt(len(gain) - 1) <= SIGNIFICANT * gain.std():
            return None
        return (moves[best], 0.0) if best < len(moves) else (0.0, lags[best - len(moves)] * self.survey.time.step)

    def name(self, shot: int) -> str:
        """A shot's record number, or else its place."""
        trace = self.trace[np.searchsorted(self.shot, shot)]
        *_, source = processing_steps(self.survey.traces)
        if hasattr(source, "placement"):
            return f"record {source.placement.record[trace]}"
        return f"the shot at x = {self.survey.source[trace].real:.8g}"


def _breaks_agree(arrivals: ArrivalModel, traces: np.ndarray, move: complex, lag: float) -> bool:
    """Whether a shot's first breaks, if it has any, fit their model better with that move and without that lag."""
    if (fit := arrivals.trend) is None or len(
        picks := arrivals.picks[np.isin(arrivals.picks.trace, traces)]
    ) < OFFSETS / 2:
        return True
    before, after = (
        picks.time - late - fit.times(picks.source + by, picks.receiver) for by, late in ((0, 0), (move, lag))
    )
    return bool(np.median(np.abs(after)) < np.median(np.abs(before)))


def _in_words(move: complex, lag: float) -> str:
    if lag:
        return f"{1e3 * abs(lag):.3g} ms {'late' if lag > 0 else 'early'}"
    return f"about {abs(move):.3g} m towards azimuth {np.degrees(np.angle(1j * np.conj(move))) % 360:.0f}"


def check(survey: Survey, layout: LiveTraces, arrivals: ArrivalModel) -> str | None:
    """A warning that names the misplaced and the mistimed shots."""
    if not is_thin(layout.receiver) or (layout.shot.max() + 1) * OFFSETS > len(layout.shot):
        return None
    if (shots := _Shots(survey, layout)).count < FEWEST_SHOTS or (
        usual := np.median(likeness := shots.likeness())
    ) < ALIKE:
        return None
    odd, sound, found = np.flatnonzero(likeness < ODD * usual), np.flatnonzero(likeness >= ODD * usual), []
    for shot in np.sort(odd[np.argsort(likeness[odd])[:MOST_ODD]]):
        others = sound[np.argsort(np.abs(sound - shot))[: 2 * REACH]]
        alone = np.abs(others - shot).max() <= 2 * REACH + 1  # a whole stretch of unlike shots is geology
        wrong = shots.explanation(shot, others, ODD * usual) if alone else None
        if wrong and _breaks_agree(arrivals, shots.trace[shots.shot == shot], wrong[0] * shots.direction, wrong[1]):
            found.append(f"{shots.name(shot)} ({_in_words(wrong[0] * shots.direction, wrong[1])})")
    if not found:
        return None
    return (
        f"Some shots match their neighbours only at another place or time than their headers give: {', '.join(found)}. "
        "Correct their positions or their delays, as with --source-table, or leave them out of it."
    )
