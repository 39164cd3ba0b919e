"""Cleaning a survey: looking for each kind of defect in turn, on traces that are rid of the kinds before it.

A bounded sample and the traces' RMS amplitudes show which kinds are present. Only then are all traces examined.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxcrs.inspection.cleaning import bias, bursts, hum, instrument_tests, outliers, polarity, spikes, stuck, swell
from jaxcrs.inspection.cleaning.mended import Mended
from jaxcrs.inspection.cleaning.neighbours import BATCH, REACH, Neighbours, batches, some
from jaxcrs.survey.defects import chosen_kinds
from jaxcrs.survey.signal import spectrum_summary
from jaxcrs.survey.spilling import spilled
from jaxcrs.survey.survey import Survey, root_mean_square

FEWEST_TRACES, FEWEST_SAMPLES = 24, 64  # a smaller survey is too little to tell a defect from the rule
SAMPLED = (128, 512)  # the fewest and the most traces in the sample; between them, it fills one batch
WIDESPREAD = 0.35  # share of the sample
CROSSTALK = 0.8  # share of the traces, of all offsets, that have a spike at the same sample
MOST_LEFT_OUT = 0.4  # share of the live traces: what more of them have in common is no reason to leave them out


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class _Cleaner:
    """The state of cleaning, with a method for each kind of defect."""

    def __init__(self, survey: Survey) -> None:
        self.survey = replace(survey, live=survey.live.copy(), rms=spilled(survey.rms.copy()))
        self.traces, self.count = Mended(survey.traces, len(survey)), survey.time.count
        self.done = Counter[tuple[str, str]]()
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
        """The traces with a kind of steady noise. If much of the sample has it, the rest have it more weakly."""
        widespread = len(self._where(test, self.sample)) > WIDESPREAD * len(self.sample)
        return self.live if widespread else self._where(test, self.live)

    def _beside(self) -> np.ndarray:
        """For each trace of the sample, that of the same offset in the next shot."""
        return self.traces[self.neighbours.at_offset(self.sample)[:, REACH]]

    def _record(self, kind: str, index: np.ndarray, what: str, count: int, noun: str) -> None:
        """Note an edit of these traces, and measure them again. ``what`` has braces in place of the counted noun."""
        if len(index):
            self.done[what, noun] += count
            self.edited[kind] = spilled(np.union1d(self.edited.get(kind, index), index))
            self._measure(index)

    def _measure(self, index: np.ndarray) -> None:
        if not len(index):
            return
        for part in batches(index[self.survey.live[index]], self.count):
            self.survey.rms[part] = root_mean_square(self.traces[part])
        if self.survey.rms[self.survey.live].any():
            self.survey.live[self.survey.rms == 0] = False  # such a trace held nothing but its defect
        self._look_again()

    def _leave_out(self, kind: str, index: np.ndarray, what: str, count: int, noun: str) -> None:
        if len(index) <= MOST_LEFT_OUT * len(self.live):
            self.survey.live[index] = False
            self._record(kind, index, f"left out {what}", count, noun)

    def _subtract(self, kind: str, index: np.ndarray, basis: np.ndarray, what: str) -> None:
        """Take from these traces whatever the orthonormal ``basis`` describes."""
        affected, earlier = self.traces.slow.get(kind, (np.zeros(len(self.survey), bool), basis))
        new = index[~affected[index]]
        affected[new] = True
        self.traces.slow[kind] = affected, earlier
        self._record(kind, new, what, len(new), "trace")

    def _traces_of(self, shots: list[int]) -> np.ndarray:
        return self.live[np.isin(self.neighbours.shot[self.live], shots)]

    def mend(self, chosen: tuple[str, ...], *kinds: str) -> None:
        """Look for each of these kinds that the user chose."""
        for kind in kinds:
            if kind in chosen:
                getattr(self, kind)()

    def spikes(self) -> None:
        """Interpolate across spikes."""
        # No wave arrives at one time at all offsets. Such a spike is crosstalk, as from the trigger.
        near, far = np.quantile(self.survey.offset[self.sample], [0.25, 0.75])
        crosstalk = (spikes.sharp_samples(self.traces[self.sample]).mean(0) > CROSSTALK) & (far > 1.2 * near)
        if spikes.find_spikes(self.traces, self.screened, self.neighbours, crosstalk):
            found = spikes.find_spikes(self.traces, self.live, self.neighbours, crosstalk)
            (self.traces.uncovered_spikes if self.found_steady_noise() else self.traces.spikes).update(found)
            # Interpolating across hum leaves a small spike, which is found again but is not a new one.
            earlier = self.traces.spikes if self.found_steady_noise() else {}
            total = sum(
                int((np.diff(samples, prepend=-2) > 1).sum())
                for trace, samples in found.items()
                if trace not in earlier
            )
            self._record("spikes", np.array(list(found)), "removed {}", total, "spike")

    def stuck(self) -> None:
        """Leave out stuck traces."""
        if len(self._where(stuck.is_stuck, self.screened)):
            found = self._where(stuck.is_stuck, self.live)
            self._leave_out("stuck", found, "{}", len(found), "stuck trace")

    def tests(self) -> None:
        """Leave out test records."""
        shots = instrument_tests.find_test_records(self.traces, self.count, self.neighbours).tolist()
        self._leave_out("tests", self._traces_of(shots), "{}", len(shots), "test record")

    def bias(self) -> None:
        """Subtract bias and drift."""
        shared = bias.share_a_bias(self.traces[self.sample])
        if shared or len(self._where(bias.has_bias, self.screened)):
            found = self.live if shared else self._everywhere(bias.has_bias)
            basis = bias.trend_basis(self.traces[some(found, len(self.sample))])
            self._subtract("bias", found, basis, "removed bias or drift from {}")

    def swell(self) -> None:
        """Subtract swell."""
        if "swell" not in self.edited and (band := swell.find_swell(self.traces[self.sample], self._beside())):
            basis, cycles = band
            found = self._everywhere(lambda samples: swell.has_swell(samples, basis))
            self._subtract("swell", found, basis, f"removed swell below {self._hertz(cycles)} Hz from {{}}")

    def hum(self) -> None:
        """Subtract hum, in place of any that was found before."""
        self.traces.hum = None
        self.done = Counter({key: count for key, count in self.done.items() if " hum " not in key[0]})
        self._measure(self.edited.pop("hum", self.live[:0]))
        # What is left at the edge of a band that was removed can look like a tone.
        lowest = max((len(basis) / 2 + hum.NEAR for _, basis in self.traces.slow.values()), default=0)
        tones, widespread = hum.find_hum(samples := self.traces[self.sample], lowest)
        if tones and not hum.are_echoes(samples, self._beside(), tones):
            found = self.live if widespread else self._where(lambda samples: hum.has_hum(samples, tones), self.live)
            basis = hum.hum_basis(tones, self.count)
            self.traces.hum = spilled(np.zeros((len(self.survey), len(basis)))), basis
            self._fit_hum(found)
            listed = ", ".join(self._hertz(tone) for tone in sorted(tones))
            self._record("hum", found, f"removed hum at {listed} Hz from {{}}", len(found), "trace")

    def _fit_hum(self, index: np.ndarray) -> None:
        """Add to the amplitudes of the hum what is still left of it on these traces."""
        assert self.traces.hum is not None
        amplitudes, basis = self.traces.hum
        for part in batches(index, self.count):
            amplitudes[part] += hum.fit_hum(self.traces[part], basis)

    def found_steady_noise(self) -> bool:
        """Whether any bias, swell or hum has been subtracted."""
        return bool(self.traces.slow or self.traces.hum)

    def refit_hum(self) -> None:
        """Fit the hum again, if there is any and the traces had other defects too."""
        if "hum" in self.edited and len(self.edited) > 1:
            self._fit_hum(self.edited["hum"])
            self._measure(self.edited["hum"])

    def _hertz(self, cycles: float) -> str:
        return f"{float(f'{cycles / (self.count * self.survey.time.step):.3g}'):g}"

    def bursts(self) -> None:
        """Mute bursts."""
        found = self.traces.bursts = bursts.find_bursts(
            self.traces, np.sort(self.suspects), self.count, self.neighbours
        )
        self._record("bursts", np.array(list(found)), "muted {}", sum(map(len, found.values())), "burst")

    def noisy_traces(self) -> None:
        """Leave out the outliers that hold steady noise, before they can be taken for traces with bursts."""
        if not self.survey.stacked:
            found = outliers.noisy_traces(self.traces, self.count, self.survey.rms, self.neighbours)
            self._leave_out("outliers", found, "{} of outlying strength", len(found), "trace")

    def outliers(self) -> None:
        """Leave out traces of outlying strength. Level such shots, or leave them out if they hold only noise."""
        if self.survey.stacked:  # the strength of a stacked trace may be geology or fold, and no other can fill its bin
            return
        factors = outliers.outlying_shots(self.traces, self.survey.rms, self.neighbours)
        levelled, empty = ([shot for shot in factors if bool(factors[shot]) == signal] for signal in (True, False))
        for shot in levelled:
            self.traces.scale[self.neighbours.members(shot)] = factors[shot]
        noise = self._traces_of(empty)
        what = "scaled {} of outlying strength to the level of the rest"
        self._record("outliers", self._traces_of(levelled), what, len(levelled), "shot")
        self._leave_out("outliers", noise, "{} of outlying strength", len(empty), "shot")
        found = outliers.outlying_traces(self.survey.rms, self.neighbours)
        self._leave_out("outliers", found, "{} of outlying strength", len(found), "trace")

    def polarity(self) -> None:
        """Reverse the channels, receivers and shots whose polarity is opposite to the rest."""
        samples = self.traces[some(self.sample, SAMPLED[0])]
        if not samples.any():
            return
        period = 1 / spectrum_summary(samples, 1.0)[0]
        for name, found, count in polarity.find_reversed(self.survey, self.traces, self.neighbours, period):
            self.traces.scale[found] *= -1
            self._record("polarity", found, "reversed the polarity of {}", count, name)


def clean(survey: Survey, setting: str | None) -> Survey:
    """The survey without the kinds of defect that ``setting`` names, and with a note of what was done.

    If it has none of them, the survey itself is returned.
    """
    kinds = chosen_kinds(setting)
    if not kinds or survey.live.sum() < FEWEST_TRACES or survey.time.count < FEWEST_SAMPLES:
        return survey
    cleaner = _Cleaner(survey)
    cleaner.mend(kinds, "spikes", "stuck", "tests", "bias", "hum", "swell")
    if cleaner.found_steady_noise():  # it may have hidden other defects, and they disturbed the fit of the hum
        cleaner.mend(kinds, "spikes", "tests", "bias", "swell")
        if cleaner.edited.keys() & {"swell", "tests"}:  # swell hides weak tones, and a test record adds false ones
            cleaner.mend(kinds, "hum")
        else:
            cleaner.refit_hum()
    if "outliers" in kinds:
        cleaner.noisy_traces()
    cleaner.mend(kinds, "bursts", "outliers", "polarity")
    if not cleaner.done:
        return survey
    done = "; ".join(what.format(_counted(count, noun)) for (what, noun), count in cleaner.done.items())
    note = f"Cleaning {done}. --clean none keeps the traces as they are."
    return replace(cleaner.survey, traces=cleaner.traces, notes=(*survey.notes, note), edited=cleaner.edited)
