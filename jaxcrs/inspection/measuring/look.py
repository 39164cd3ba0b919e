"""Looking at the sampled traces through trial filters and mutes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxcrs.core.axes import TimeAxis
from jaxcrs.inspection.measuring.band import Spectra, frequencies, reflection_spectra, signal_and_total, usable_band
from jaxcrs.inspection.measuring.corridor import shallow_velocity
from jaxcrs.inspection.measuring.reflections import EARLIEST_IF_SLOW, NOISE, Reflections, pick_reflections
from jaxcrs.inspection.measuring.sample import Sample
from jaxcrs.inspection.measuring.scan import GAIN_WINDOW, QUIET, Scan, scan
from jaxcrs.survey.signal import Cone, automatic_gain, cone_weight, filter_and_shift, mute_weight, spectrum_summary
from jaxcrs.survey.survey import Survey

SPECTRUM_TRACES = 300  # enough to find the dominant frequency
# Trial bands, in multiples of the traces' dominant frequency, which may be that of surface waves or of hiss.
WIDE, ABOVE_SURFACE_WAVES, BELOW_HISS = (0.5, 4.0), (1.0, 4.0), (0.1, 0.5)
BELOW_WHITENED = (0.4, 1.1)  # whitening raises the dominant frequency above that of the clearest reflections
# A reflection is lost if a mute takes over this share of the offsets that NMO stretches by less than so much.
MOST_MUTED, NEEDED_STRETCH = 0.3, 0.3
MOST_LOST = 0.1  # share of the picks' weight that a mute may cost
SURFACE_WAVE = 0.5  # breaks of under this share of the shallowest reflections' velocity are of a wave behind them
CLEAR_PICKS = 2.0  # picks of this median weight need no other band


@dataclass(frozen=True, eq=False)
class Look:
    """A sample's traces, with a band-pass and mutes that are being tried.

    Attributes:
        sample: where the traces lie.
        recorded: their (traces, samples) amplitudes, with only the preconditioning that was typed.
        time: their time axis.
        offsets: their offsets, m.
        top_mute: the time before which each is muted, s.
        band: the band-pass, Hz.
        cones: the cones that are muted.
        weathering: the traces' weathering statics, s, if they have had any.
    """

    sample: Sample
    recorded: np.ndarray
    time: TimeAxis
    offsets: np.ndarray
    top_mute: np.ndarray
    band: tuple[float, float] | None = None
    cones: tuple[Cone, ...] = ()
    weathering: np.ndarray | None = None

    @classmethod
    def of(cls, sample: Sample, survey: Survey) -> "Look":
        """The sample of a survey's traces as they are."""
        mute = np.where(survey.onset > survey.time.start, survey.onset, -np.inf)[sample.traces]
        return cls(sample, np.asarray(survey.traces[sample.traces]), survey.time, survey.offset[sample.traces], mute)

    @cached_property
    def filtered(self) -> np.ndarray:
        """The traces after the band-pass."""
        return filter_and_shift(self.recorded, self.time.step, self.band, np.zeros(1))

    @cached_property
    def traces(self) -> np.ndarray:
        """The traces after the band-pass and the mutes."""
        traces = (
            self.filtered * mute_weight(self.top_mute, self.time) if self.top_mute.max() > -np.inf else self.filtered
        )
        return (
            traces * cone_weight(self.cones, self.offsets, self.time.values, self.weathering) if self.cones else traces
        )

    @cached_property
    def frequency(self) -> float:
        """The dominant frequency, Hz, to which strong waves contribute by their strength."""
        return spectrum_summary(self._few(), self.time.step)[0]

    @cached_property
    def period(self) -> float:
        """The dominant period, s, to which all times contribute alike."""
        window = round(GAIN_WINDOW / self.frequency / self.time.step)
        return 1 / spectrum_summary(automatic_gain(self._few(), window, QUIET), self.time.step)[0]

    def _few(self) -> np.ndarray:
        few = self.traces[:: len(self.traces) // SPECTRUM_TRACES | 1]
        return few if few.any() else self.recorded

    def within(self, multiples: tuple[float, float]) -> "Look":
        """The same with a band-pass between these multiples of the dominant frequency."""
        return replace(self, band=(multiples[0] * self.frequency, multiples[1] * self.frequency))

    def clearest(self, *, raw: bool) -> "Look":
        """The same in the trial band that shows the reflections best."""
        best = self.within(WIDE)
        faint = not len(best.picks) or float(np.median(best.picks.weight)) < CLEAR_PICKS
        trials = [ABOVE_SURFACE_WAVES] * (raw or faint) + [BELOW_HISS] * (faint and not raw)
        return max([best, *map(self.within, trials)], key=Look.clarity)

    def clarity(self) -> float:
        """The total weight of the picks."""
        return float(self.picks.weight.sum())

    @cached_property
    def scan(self) -> Scan:
        """How well each trial velocity fits."""
        return scan(self.sample, self.traces, self.time, self.period)

    @cached_property
    def picks(self) -> Reflections:
        """The reflections."""
        return pick_reflections(self.scan, max((cone.fastest for cone in self.cones), default=0))

    def survives(self, top_mute: np.ndarray) -> bool:
        """Whether a mute of each trace until these times would leave the reflections their near and middle offsets."""
        far = self.offsets.argmax()
        if self.offsets[far] < SURFACE_WAVE * shallow_velocity(self.picks) * top_mute[far]:
            return False
        picks = self.picks[self.picks.time > EARLIEST_IF_SLOW * self.period]
        arrival = np.hypot(picks.time[:, None], self.offsets / picks.velocity[:, None])
        needed = arrival < (1 + NEEDED_STRETCH) * picks.time[:, None]
        lost = (needed & (arrival < top_mute)).sum(1) > MOST_MUTED * needed.sum(1)
        return bool(picks.weight[lost].sum() <= MOST_LOST * picks.weight.sum())

    def spectra(self, picked: "Look") -> Spectra:
        """The spectra of these traces along the reflections that were ``picked`` in another look at them."""
        return reflection_spectra(self.sample, self.traces, self.time, picked.picks, picked.period)

    def usable_band(self, picked: "Look") -> tuple[float, float] | None:
        """The band in which these traces show those reflections."""
        if not (spectra := self.spectra(picked)):
            return None
        signal, total = signal_and_total(spectra)
        return usable_band(
            frequencies(self.time, picked.period), signal, total, lowest=self.band[0] if self.band else 0
        )

    def share_outside(self, band: tuple[float, float]) -> float:
        """The share of the traces' energy that this band-pass would remove."""
        few = self._few()
        few = few / (np.abs(few).max(1, keepdims=True) + np.float32(1e-37))
        return float(1 - (filter_and_shift(few, self.time.step, band, np.zeros(1)) ** 2).sum() / (few**2).sum())


def lined_up(look: Look, statics: np.ndarray) -> float:
    """How much of the traces lines up along hyperbolas, once each is made later by its static, s."""
    traces = filter_and_shift(look.traces, look.time.step, None, statics) * np.maximum.accumulate(look.traces != 0, 1)
    return float((scan(look.sample, traces, look.time, look.period).strength.max(0) - NOISE).clip(0).sum())
