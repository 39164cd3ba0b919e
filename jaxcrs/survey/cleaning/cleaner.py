"""Cleaning a survey: looking for each kind of defect in turn, on traces that are rid of the kinds before it.

A bounded sample and the traces' RMS amplitudes show which kinds are present. Only then are all traces examined.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxcrs.survey.cleaning import bias, bursts, hum, instrument_tests, outliers, polarity, spikes, stuck, swell
from jaxcrs.survey.cleaning.kinds import chosen_kinds
from jaxcrs.survey.cleaning.mended import Mended
from jaxcrs.survey.cleaning.neighbours import BATCH, REACH, Neighbours, batches, some
from jaxcrs.survey.signal import spectrum_summary
from jaxcrs.survey.survey import Survey, root_mean_square

FEWEST_TRACES, FEWEST_SAMPLES = 24, 64  # a smaller survey is too little to tell a defect from the rule
SAMPLED = (128, 512)  # the fewest and the most traces in the sample; between them, it fills one batch
MOST_LEFT_OUT = 0.4  # share of the live traces: what more of them have in common is no reason to leave them out


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class _Cleaner:
    """The state of cleaning, with a method for each kind of defect."""

    def __init__(self, survey: Survey) -> None:
        self.survey = replace(survey, live=survey.live.copy(), rms=survey.rms.copy())
        self.traces, self.count = Mended(survey.traces, len(survey)), survey.time.count
        self.done: list[str] = []
        self.edited: dict[str, np.ndarray] = {}
        self._look_again()

    def _look_again(self) -> None:
        """Choose neighbours, the sample and the suspects, after traces have changed."""
        self.neighbours, self.live = Neighbours(self.survey), np.flatnonzero(self.survey.live)
        self.sample = some(self.live, int(np.clip(BATCH // self.count, *SAMPLED)))
        self.suspects = outliers.suspects(self.survey.rms, self.neighbours)
        self.screened = np.union1d(self.sample, self.suspects[: len(self.sample) // 2])

    def _where(self, test: Callable[[np.ndarray], np.ndarray], index: np.ndarray) -> np.ndarray:
        """Those of these traces whose samples pass a test."""
        return np.concatenate([index[:0], *(part[test(self.traces[part])] for part in batches(index, self.count))])

    def _everywhere(self, test: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The traces with a kind of steady noise. If most of the sample has it, the rest have it more weakly."""
        return self.live if 2 * len(self._where(test, self.sample)) > len(self.sample) else self._where(test, self.live)

    def _marked(self, index: np.ndarray) -> np.ndarray:
        marked = np.zeros(len(self.survey), bool)
        marked[index] = True
        return marked

    def _record(self, kind: str, index: np.ndarray, what: str) -> None:
        """Note an edit of these traces, and measure them again."""
        if not len(index):
            return
        self.done.append(what)
        self.edited[kind] = np.union1d(self.edited.get(kind, index), index)
        for part in batches(index[self.survey.live[index]], self.count):
            self.survey.rms[part] = root_mean_square(self.traces[part])
        self._look_again()

    def _leave_out(self, kind: str, index: np.ndarray, what: str) -> None:
        if len(index) <= MOST_LEFT_OUT * len(self.live):
            self.survey.live[index] = False
            self._record(kind, index, f"left out {what}")

    def _traces_of(self, shots: list[int]) -> np.ndarray:
        return self.live[np.isin(self.neighbours.shot[self.live], shots)]

    def spikes(self) -> None:
        """Interpolate across spikes."""
        if spikes.find_spikes(self.traces, self.screened, self.count, self.neighbours):
            found = self.traces.spikes = spikes.find_spikes(self.traces, self.live, self.count, self.neighbours)
            total = sum(1 + int((np.diff(samples) > 1).sum()) for samples in found.values())
            self._record("spikes", np.array(list(found)), f"removed {_counted(total, 'spike')}")

    def stuck(self) -> None:
        """Leave out stuck traces."""
        if len(self._where(stuck.is_stuck, self.screened)):
            found = self._where(stuck.is_stuck, self.live)
            self._leave_out("stuck", found, _counted(len(found), "stuck trace"))

    def tests(self) -> None:
        """Leave out test records."""
        shots = instrument_tests.find_test_records(self.traces, self.count, self.neighbours).tolist()
        self._leave_out("tests", self._traces_of(shots), _counted(len(shots), "test record"))

    def bias(self) -> None:
        """Subtract bias and drift."""
        if len(self._where(bias.has_bias, self.screened)):
            found = self._everywhere(bias.has_bias)
            self.traces.slow.append((self._marked(found), bias.trend_basis(self.count)))
            self._record("bias", found, f"removed bias or drift from {_counted(len(found), 'trace')}")

    def swell(self) -> None:
        """Subtract swell."""
        beside = self.neighbours.at_offset(self.sample)[:, REACH]
        if (band := swell.find_swell(self.traces[self.sample], self.traces[beside])) is not None:
            basis, cycles = band
            found = self._everywhere(lambda samples: swell.has_swell(samples, basis))
            self.traces.slow.append((self._marked(found), basis))
            below = self._hertz(cycles)
            self._record("swell", found, f"removed swell below {below} Hz from {_counted(len(found), 'trace')}")

    def hum(self) -> None:
        """Subtract hum."""
        tones, widespread = hum.find_hum(self.traces[self.sample])
        if tones:
            found = self.live if widespread else self._where(lambda samples: hum.has_hum(samples, tones), self.live)
            self.traces.hum = self._marked(found), hum.hum_basis(tones, self.count)
            listed = ", ".join(self._hertz(tone) for tone in sorted(tones))
            self._record("hum", found, f"removed hum at {listed} Hz from {_counted(len(found), 'trace')}")

    def _hertz(self, cycles: float) -> str:
        return f"{float(f'{cycles / (self.count * self.survey.time.step):.3g}'):g}"

    def bursts(self) -> None:
        """Mute bursts."""
        found = self.traces.bursts = bursts.find_bursts(
            self.traces, np.sort(self.suspects), self.count, self.neighbours
        )
        total = sum(len(edges) for edges in found.values())
        self._record("bursts", np.array(list(found)), f"muted {_counted(total, 'burst')}")

    def outliers(self) -> None:
        """Leave out traces of outlying strength. Level such shots, or leave them out if they hold only noise."""
        if self.survey.stacked:  # the strength of a stacked trace may be geology or fold, and no other can fill its bin
            return
        factors = outliers.outlying_shots(self.traces, self.survey.rms, self.neighbours)
        levelled, empty = ([shot for shot in factors if bool(factors[shot]) == signal] for signal in (True, False))
        for shot in levelled:
            self.traces.scale[self.neighbours.members(shot)] = factors[shot]
        noise = self._traces_of(empty)
        what = f"scaled {_counted(len(levelled), 'shot')} of outlying strength to the level of the rest"
        self._record("outliers", self._traces_of(levelled), what)
        self._leave_out("outliers", noise, f"{_counted(len(empty), 'shot')} of outlying strength")
        found = outliers.outlying_traces(self.survey.rms, self.neighbours)
        self._leave_out("outliers", found, f"{_counted(len(found), 'trace')} of outlying strength")

    def polarity(self) -> None:
        """Reverse the channels, receivers and shots whose polarity is opposite to the rest."""
        samples, live = self.traces[some(self.sample, SAMPLED[0])], self.neighbours.by_shot
        if not samples.any():
            return
        period = 1 / spectrum_summary(samples, 1.0)[0]
        for name, (group, key) in polarity.groupings(self.survey, self.neighbours).items():
            opposite = polarity.reversed_groups(self.traces, live, group, key, self.count, period)
            found = live[opposite[group]]
            self.traces.scale[found] *= -1
            self._record("polarity", found, f"reversed the polarity of {_counted(opposite.sum(), name)}")


def clean(survey: Survey, setting: str | None) -> Survey:
    """The survey without the kinds of defect that ``setting`` names, and with a note of what was done.

    If it has none of them, the survey itself is returned.
    """
    kinds = chosen_kinds(setting)
    if not kinds or survey.live.sum() < FEWEST_TRACES or survey.time.count < FEWEST_SAMPLES:
        return survey
    cleaner = _Cleaner(survey)
    for kind in kinds:
        getattr(cleaner, kind)()
    if not cleaner.done:
        return survey
    note = f"Cleaning {'; '.join(cleaner.done)}. --clean none keeps the traces as they are."
    return replace(cleaner.survey, traces=cleaner.traces, notes=(*survey.notes, note), edited=cleaner.edited)
