"""Shots of a line that are not where, or not when, their headers say.

Neighbouring shots record much the same at the same offset, be it first arrivals or reflections. A shot that is unlike
its neighbours, but like them once it is moved along the line or in time, has a wrong position or a wrong time.
"""

import numpy as np

from jaxcrs.inspection.causes.layout import LiveTraces
from jaxcrs.inspection.causes.separate_lines import is_thin
from jaxcrs.inspection.cleaning.neighbours import some
from jaxcrs.survey.curves import principal_direction
from jaxcrs.survey.signal import automatic_gain, padded_size, spectrum_summary
from jaxcrs.survey.survey import Survey, gathered, processing_steps, stations

FEWEST_SHOTS, REACH = 8, 3  # each shot is compared with so many on each side
OFFSETS, MOST_OFFSETS = 8, 48  # that are compared for every shot, and for an odd one
MOST_ODD = 24  # shots that are examined
ALIKE = 0.1  # shots that correlate less than this in general give no evidence
# A shot is odd under the first share of the usual correlation. A move explains it if it brings that to the second
# share, and raises it by the third factor. These are empirical.
ODD, EXPLAINED, BETTER = 0.6, 0.6, 1.6
SLACK = 0.5  # periods of lag that dip and statics leave between neighbours
MISTIMED = 1.5  # periods from which a lag is no static
GAIN_PERIODS, QUIET = 8, 0.3  # of the AGC that levels the traces
BLOCK = 64  # shots that are read at a time
MOST_MOVES = 24  # receiver intervals each way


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
        self.size = padded_size(2 * survey.time.count)

    def spectra(self, shots: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """(shots, offsets, frequencies) of levelled traces of unit energy; zero where a shot has no such offset."""
        from scipy import fft

        wanted = shots[:, None] * self.span + offsets
        after = np.searchsorted(self.key, wanted).clip(1, len(self.key) - 1)
        nearest = after - (wanted - self.key[after - 1] < self.key[after] - wanted)
        found = np.abs(self.key[nearest] - wanted) <= 0.51 * self.interval
        traces = gathered(self.survey.traces, np.where(found, self.trace[nearest], -1).ravel())
        traces = automatic_gain(traces, round(GAIN_PERIODS * self.period), QUIET)
        traces /= np.maximum(np.linalg.norm(traces, axis=1, keepdims=True), 1e-30)
        return np.asarray(fft.rfft(traces, self.size).reshape(*wanted.shape, -1))

    def correlations(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The mean correlation of (..., offsets, frequencies) spectra at each lag, in the order of an FFT."""
        from scipy import fft

        pairs = (first[..., 1] != 0) & (second[..., 1] != 0)
        mean = np.einsum("...of,...of->...f", first, second.conj()) / np.maximum(pairs.sum(-1), OFFSETS / 2)[
            ..., None
        ].astype(np.float32)
        return np.asarray(fft.irfft(mean, self.size))

    def likeness(self) -> np.ndarray:
        """How well each shot correlates with most of its neighbours."""
        offsets = np.quantile(self.offset, (np.arange(OFFSETS) + 0.5) / OFFSETS, method="nearest")
        found, lags = (
            np.full((self.count, 2 * REACH), np.nan),
            np.arange(-round(SLACK * self.period), round(SLACK * self.period) + 1),
        )
        for first in range(0, self.count, BLOCK):
            shots = np.arange(first, min(first + BLOCK + REACH, self.count))
            spectra = self.spectra(shots, offsets)
            for step in range(1, REACH + 1):
                best = self.correlations(spectra[:-step], spectra[step:])[:, lags].max(1)
                found[shots[:-step], step - 1], found[shots[step:], -step] = best, best
        return np.asarray(np.nanquantile(found, 0.6, 1))

    def best_move(self, shot: int, others: np.ndarray) -> tuple[float, float, float, float]:
        """The move (m) and the lag (s) that make a shot most like some others; the correlation then, and before."""
        from scipy.ndimage import maximum_filter1d

        offsets = self.offset[self.shot == shot]
        offsets, moves = (
            offsets[:: len(offsets) // MOST_OFFSETS + 1],
            self.interval * np.arange(-MOST_MOVES, MOST_MOVES + 1),
        )
        own = self.spectra(np.array([shot]), offsets)
        each = np.array([self.correlations(own, self.spectra(others, offsets - move)) for move in moves])
        # Each neighbour has a small lag of its own.
        score = maximum_filter1d(each, 2 * round(SLACK * self.period) + 1, mode="wrap").mean(1)
        lag = np.fft.fftfreq(self.size, 1 / self.size)
        timed = score[MOST_MOVES] * (np.abs(lag) > MISTIMED * self.period)
        if timed.max() > score[:, 0].max():
            around = (timed.argmax() + np.arange(-round(self.period), round(self.period) + 1)) % self.size
            exact = around[each[MOST_MOVES].mean(0)[around].argmax()]
            return 0.0, lag[exact] * self.survey.time.step, timed.max(), score[MOST_MOVES, 0]
        return moves[score[:, 0].argmax()], 0.0, score[:, 0].max(), score[MOST_MOVES, 0]

    def name(self, shot: int) -> str:
        """A shot's record number, or else its place."""
        trace = self.trace[np.searchsorted(self.shot, shot)]
        *_, source = processing_steps(self.survey.traces)
        if hasattr(source, "placement"):
            return f"record {source.placement.record[trace]}"
        return f"the shot at x = {self.survey.source[trace].real:.8g}"


def check(survey: Survey, layout: LiveTraces) -> str | None:
    """A warning that names the misplaced and the mistimed shots."""
    if not is_thin(layout.receiver) or (layout.shot.max() + 1) * OFFSETS > len(layout.shot):
        return None
    if (shots := _Shots(survey, layout)).count < FEWEST_SHOTS or (
        usual := np.median(likeness := shots.likeness())
    ) < ALIKE:
        return None
    odd, sound, found = np.flatnonzero(likeness < ODD * usual), np.flatnonzero(likeness >= ODD * usual), []
    for shot in np.sort(odd[np.argsort(likeness[odd])[:MOST_ODD]]):
        move, lag, after, before = shots.best_move(shot, sound[np.argsort(np.abs(sound - shot))[:REACH]])
        if after > max(EXPLAINED * usual, BETTER * before) and (lag or abs(move) > shots.interval):
            azimuth = np.degrees(np.angle(1j * np.conj(move * shots.direction))) % 360
            where = f"about {abs(move):.3g} m towards azimuth {azimuth:.0f}" if move else ""
            found.append(
                f"{shots.name(shot)} ({where or f'{1e3 * abs(lag):.3g} ms ' + ('late' if lag > 0 else 'early')})"
            )
    if not found:
        return None
    return (
        f"Some shots match their neighbours only at another place or time than their headers give: {', '.join(found)}. "
        "Correct their positions or their delays, as with --source-table, or leave them out of it."
    )
