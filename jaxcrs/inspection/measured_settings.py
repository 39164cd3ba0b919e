"""Measuring the settings that were not typed: the mutes, the band, the gain, the time window and the ranges."""

from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np

from jaxcrs.core.axes import Profile
from jaxcrs.core.corridor import LocalSlowest
from jaxcrs.core.rounding import rounded
from jaxcrs.core.units import WATER_VELOCITY
from jaxcrs.inspection.arrivals.model import ArrivalModel, NearSurface
from jaxcrs.inspection.arrivals.mute import first_break_mute
from jaxcrs.inspection.measuring.band import (
    agreement_of_shots,
    concentration,
    frequencies,
    highest_agreeing,
    near_offsets_share,
)
from jaxcrs.inspection.measuring.cones import find_cones
from jaxcrs.inspection.measuring.corridor import (
    DIRECT,
    largest_angle,
    local_slowest,
    quantile,
    surface_velocity,
    velocity_corridor,
)
from jaxcrs.inspection.measuring.look import BELOW_WHITENED, WIDE, Look
from jaxcrs.inspection.measuring.multiples import find_water, may_have_multiples, primaries_under
from jaxcrs.inspection.measuring.primaries_edge import Corridor, above_multiples
from jaxcrs.inspection.measuring.reflections import CLEAR
from jaxcrs.inspection.measuring.sample import Sample
from jaxcrs.inspection.measuring.scan import Scan
from jaxcrs.inspection.measuring.slow_layer import (
    CLEARLY,
    MOST_LINEAR,
    REVERBERATIONS,
    base_times,
    corridor_under_layer,
    corridor_with_rock,
    head_wave_mute,
    line_over_hyperbola,
    longest_offset,
    surely_reflections,
)
from jaxcrs.inspection.preconditioning import condition
from jaxcrs.inspection.settings import STRETCH, SearchSettings
from jaxcrs.methods.sea_bed import SeaBed
from jaxcrs.survey.conditioning import LONGEST_AGC, SWITCHED_OFF, is_unbalanced
from jaxcrs.survey.grid import Binning
from jaxcrs.survey.resolution import whitened
from jaxcrs.survey.signal import filter_and_shift
from jaxcrs.survey.survey import Survey, stations

AnySettings = TypeVar("AnySettings", bound=SearchSettings)
FEWEST_OFFSETS, FEWEST_PERIODS = 3, 4  # with fewer distinct offsets, or a shorter record, moveout is not measured
AGC_PERIODS = 12  # the AGC window for raw records, if that is under a quarter of their length
SHORTEST_RECORD = 20  # samples: a quarter of fewer would be too short a window
OUT_OF_BAND = 0.4  # balanced traces are filtered if that removes this share of their energy
KEEPS_ALL = "--bandpass none keeps all."
ONLY_SOURCE_WAVES = (
    "No reflections were found among the strong waves from the source, so what stacks may be direct or surface waves. "
    "Look at the records with `jaxcrs plot`."
)
WORTH_WHITENING, WIDEST_WHITENING = 1.1, 3  # the least and the most factors by which whitening widens the band
HIDDEN = 0.3  # source noise hides reflections whose near traces are less than this share as clear as their others
# Degrees. Where there is source noise, what is steeper is mostly scattered surface waves.
LEAST_ANGLE, LEAST_NOISY_ANGLE = 60.0, 30.0
# A record of over LONG periods is cut if it is over EMPTY times as long as its reflections need, to KEPT times that.
LONG, EMPTY, KEPT = 120, 3.0, 2.0

# Where no reflection gives a velocity, v0 is that of water, or for radar a third of the speed of light, in m/us. If
# that makes the wavelength an implausible number of bins, it is the speed that makes it a usual number.
RADAR_V0, PLAUSIBLE_BINS, USUAL_BINS = 100.0, (1, 60), 6
GUESSED_RANGE = (0.9, 3)  # of NMO velocity, in multiples of v0


class Measurement(Generic[AnySettings]):
    """Fills in a cleaned survey's settings.

    Attributes:
        settings: with every value that was None measured, apart from the apertures and the frequency.
        notes: what was decided, and the options that decide otherwise.
        warnings: what may make the stack mislead.
        unbalanced: whether some traces are so strong that all need a gain, as in raw records.
        source_noise: whether noise from the source hides the reflections at near offsets, with or without a gain.
        only_head_waves: whether nothing else lined up.
        scan: the velocity scan, if one was needed.
        local_slowest: the corridor's lower edge, if it varies along the line.
    """

    def __init__(self, survey: Survey, arrivals: ArrivalModel, binning: Binning, settings: AnySettings) -> None:
        self.survey, self.arrivals, self.binning, self.settings = survey, arrivals, binning, settings
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._typed = settings
        self.only_head_waves = False
        self.scan: Scan | None = None
        self.local_slowest: LocalSlowest | None = None
        self.source_noise = self.unbalanced = is_unbalanced(survey)
        if settings.datum is not None and not settings.replacement_velocity:
            v0 = settings.v0 or Measurement(survey, arrivals, binning, replace(settings, datum=None)).settings.v0
            self._fill(v0=v0, replacement_velocity=v0)
        look = self._first_look()
        measurable = len(look.sample.offsets) >= FEWEST_OFFSETS and look.time.end > FEWEST_PERIODS * look.period
        if measurable and not survey.stacked:
            look = self._measure(look)
        self._gain(look)
        self._guess_the_rest(look)

    def _fill(self, **values: Any) -> None:
        """Take each value whose setting is still None."""
        self.settings = replace(self.settings, **{k: v for k, v in values.items() if getattr(self.settings, k) is None})

    @property
    def _has_range(self) -> bool:
        return bool(self.settings.velocity or self.settings.velocity_guide or self.settings.corridor)

    def _first_look(self, beside: int = 0) -> Look:
        """The sample, with so many inlines ``beside`` each of its runs, preconditioned as typed."""
        look = Look.of(Sample.of(self.binning, beside), condition(self.survey, self.settings, self.arrivals))
        statics = self.survey.weathering
        return look if statics is None else replace(look, weathering=statics[look.sample.traces].sum(1))

    def _measure(self, look: Look) -> Look:
        """Measure all that reflections can tell. Returns the look at the traces as they will be stacked."""
        settings = self.settings
        if (
            self._has_range
            and settings.v0
            and settings.max_angle is not None
            and (settings.bandpass or not self.unbalanced)
            and (settings.first_multiple or not may_have_multiples(look, settings.v0))
        ):
            return self._mute_cones(look, settings.velocity_limits()[0].smallest)[0]

        picked = look if settings.band else look.clearest(raw=self.unbalanced)
        if self.binning.grid.volume and not len(picked.picks):  # at low fold, one inline may be too noisy
            look = self._first_look(beside=1)
            picked = look if settings.band else look.clearest(raw=self.unbalanced)
        if len(picks := picked.picks):
            if self.unbalanced:
                look = self._filter(look, look.within(WIDE).usable_band(picked), "The records are raw")
            unmuted = look
            look = self._mute_first_breaks(look, picked)
            look, thin_waves = self._mute_cones(look, quantile(picks.medium_velocity, 0.5, picks.weight))
            if look is not unmuted:
                again = replace(look, band=picked.band) if self.unbalanced else look.clearest(raw=False)
                picked = again if len(again.picks) else picked
            self.source_noise |= near_offsets_share(look.spectra(picked)) < HIDDEN
            if self.source_noise and not self.unbalanced and not settings.band:
                # The lowest trial band holds what a gain has left of the surface waves, which give slow picks.
                trials = (look.within(multiples) for multiples in (WIDE, BELOW_WHITENED))
                picked = max((one for one in trials if len(one.picks)), key=Look.clarity, default=picked)
            band = None if self.unbalanced else look.usable_band(picked)
            # Statics hide the high frequencies from a stack of all offsets, so none is cut on that evidence alone.
            if band and look.share_outside(band) > OUT_OF_BAND:
                band = self._agreeing(look, picked, band)
                if not self.source_noise:
                    frequency = frequencies(look.time, picked.period)
                    band = band[0], highest_agreeing(frequency, *concentration(look.spectra(picked)), band)
                if look.share_outside(band) > OUT_OF_BAND:  # the band has been widened
                    look = self._filter(look, band, "Much of the noise lies outside the reflections' band")
            if not self._only_head_waves(look, picked):
                self._ranges(picked, look, thin_waves)
            untyped = all(value is None for value in (settings.bandpass, settings.whiten, settings.decon, settings.agc))
            if self.unbalanced and look.band and untyped:
                self._whiten(look, picked, look.band)
        else:
            look = self._mute_cones(look, float(picked.scan.velocities[-1]))[0]
            self.warnings += [ONLY_SOURCE_WAVES] * bool(look.cones or self.unbalanced)
        self.scan = picked.scan
        return look

    def _filter(self, look: Look, band: tuple[float, float] | None, reason: str) -> Look:
        if self.settings.bandpass or not band:
            return look
        self._fill(bandpass=band)
        self.notes.append(f"{reason}, so only {band[0]:g} to {band[1]:g} Hz is kept. {KEEPS_ALL}")
        return replace(look, band=band)

    def _agreeing(self, look: Look, picked: Look, band: tuple[float, float]) -> tuple[float, float]:
        """A band, widened upwards for as far as disjoint shots agree along the ``picked`` reflections."""
        # Strong frequencies would leak into weak ones and seem to agree there, so the trial is on whitened traces.
        widest = band[0], min(WIDEST_WHITENING * band[1], 0.5 / look.time.step)
        if widest[1] <= band[1]:
            return band
        trial = replace(look, band=None, recorded=whitened(look.recorded, look.time.step, widest))
        agreement = agreement_of_shots(trial.spectra(picked), stations(self.survey.source[look.sample.traces], 0))
        return band[0], highest_agreeing(frequencies(look.time, picked.period), *agreement, band)

    def _whiten(self, look: Look, picked: Look, band: tuple[float, float]) -> None:
        """Level the spectrum for as far as disjoint shots agree, if that is well beyond the reflections' ``band``."""
        low, high = self._agreeing(look, picked, band)
        if high > WORTH_WHITENING * band[1]:
            self.settings = replace(self.settings, bandpass="none", whiten=(low, high))
            self.notes[:] = [note for note in self.notes if not note.endswith(KEEPS_ALL)]
            self.notes.append(
                f"The records are raw, and disjoint shots agree from {low:g} to {high:g} Hz, so that band was "
                "whitened. --whiten none leaves their spectrum, and --agc 0 their amplitudes too."
            )

    def _mute_first_breaks(self, look: Look, picked: Look) -> Look:
        """Mute through the first breaks, unless what seem to be such are partly the ``picked`` reflections."""
        if self.settings.top_mute is None:
            breaks = first_break_mute(self.arrivals, only_from_source=not self.unbalanced)
            refracted = self.arrivals.layer is not None and not self.arrivals.thick  # then no reflection comes first
            if breaks is not None and (refracted or picked.survives(breaks[look.sample.traces])):
                look = replace(look, top_mute=np.maximum(look.top_mute, breaks[look.sample.traces]))
                self._fill(top_mute="auto")
        self._fill(top_mute="none")
        return look

    def _only_head_waves(self, look: Look, picked: Look) -> bool:
        """Whether the picks are all head waves. They are then muted, and the ranges come from the first arrivals."""
        end = look.time.end
        if self._typed.top_mute is not None or self._has_range or not (near := self.arrivals.layer):
            return False
        straightness, weight = line_over_hyperbola(picked, near.refractor_velocity), picked.picks.weight
        if (linear := weight[straightness > 1].sum()) < MOST_LINEAR * weight.sum():
            return False
        bases = self._base_times(near, look)
        waves = f"Head waves at {rounded(near.refractor_velocity):g} m/s and their reverberations"
        if weight[surely_reflections(picked.picks, straightness, near, bases[1])].sum() > linear / CLEARLY:
            self.warnings.append(
                f"{waves} stack as false reflectors before {REVERBERATIONS * bases[1]:.2g} s, and a mute would take "
                "reflections too. Look at the gathers behind any event there, with `jaxcrs view`."
            )
            return False
        mute, slow = head_wave_mute(near, end), rounded(near.layer_velocity / DIRECT[0])
        self.settings = replace(self.settings, top_mute=mute)
        self._fill(v0=slow, corridor=corridor_under_layer(near, bases, end), max_offset=Profile.of(mute.times[-1]))
        # The base reflects most at wide angles, so the stretch mute is that of v0, not of the corridor's lower edge.
        self._fill(
            max_angle=LEAST_NOISY_ANGLE, max_stretch=rounded(np.sqrt(1 + ((1 + STRETCH) ** 2 - 1) / DIRECT[0] ** 2) - 1)
        )
        self.only_head_waves = True
        self.notes.append(
            f"{waves} were all that lined up, so they were muted. The velocities are those of a layer of about "
            f"{slow:g} m/s on that rock. --top-mute auto mutes the first breaks alone."
        )
        return True

    def _mute_cones(self, look: Look, velocity: float) -> tuple[Look, list[float]]:
        """Find the waves no faster than ``velocity``, and mute them. Also returns the speeds of the thin ones."""
        onsets = self.survey.onset[look.sample.traces]
        recorded = (
            look.filtered
            if look.weathering is None
            else filter_and_shift(look.filtered, look.time.step, None, -look.weathering)
        )
        cones, thin_waves = find_cones(look.sample, recorded, onsets, look.time, look.period, velocity)
        if self.settings.cone_mute or not cones:
            return look, thin_waves
        self._fill(cone_mute=cones)
        speeds = " and ".join(f"{cone.slowest:g} to {cone.fastest:g}" for cone in cones)
        self.notes.append(f"Strong direct or surface waves at {speeds} m/s were muted. --cone-mute none keeps them.")
        return replace(look, cones=cones), thin_waves

    def _ranges(self, picked: Look, look: Look, thin_waves: list[float]) -> None:
        """The time window, v0, the largest angle and the velocity corridor."""
        water = self._water(picked)
        picks = primaries_under(water, picked) if water else picked.picks
        # A reflection whose velocity the spread cannot measure is not among the picks, but it is in the scan.
        seen = picked.scan.times[picked.scan.strength.max((0, 2)) > 2 * CLEAR].max(initial=picked.picks.time.max())
        time, last, scanned = look.time, float(seen) + look.period, picked.scan.times[-1]
        if self.settings.time is None and time.end > LONG * look.period and scanned > EMPTY * last:
            self._fill(time=(time.start, rounded(KEPT * last)))
            self.notes.append(
                f"No reflection was found after {last:.2g} s, so the traces were cut at {rounded(KEPT * last):g} s. "
                "--time all keeps them whole."
            )
        v0 = surface_velocity(picks, thin_waves) if picks.resolved else self._guess_v0(look)
        near = self.arrivals.finest if self.settings.head_waves == "subtract" and self.arrivals.thick else None
        self._fill(v0=(v0 := rounded(near.layer_velocity) if near else v0))
        if picks.resolved:
            least = LEAST_NOISY_ANGLE if self.source_noise else LEAST_ANGLE
            self._fill(max_angle=largest_angle(picks, self.settings.v0 or v0, least))
        if not self._has_range:
            corridor: Corridor = velocity_corridor(picks, time, v0)
            bins, on_line = look.sample.bins, not self.binning.grid.volume
            local = local_slowest(picks, bins, corridor) if picks.resolved and on_line and not near else None
            if near:  # the layer's base reflects on too few traces for the scan to see it
                corridor = corridor_with_rock(near, self._base_times(near, look), picks, time)
                if (longest := longest_offset(corridor, look.period)) < look.offsets.max():
                    self._fill(max_offset=Profile.of(longest))
                    self.notes.append(
                        f"Velocities from the layer's to the rock's are searched, which allows offsets up to "
                        f"{longest:g} m. With a --velocity for the rock alone, all are used."
                    )
            if water and (onset := self.settings.multiples_begin):
                corridor, local = above_multiples(corridor, local, bins, picks, water, onset, time, look.period)
            self._fill(corridor=corridor)
            self.local_slowest = local if on_line else None

    def _base_times(self, near: NearSurface, look: Look) -> tuple[float, float]:
        some = look.sample.traces
        return base_times(near, self.survey.source[some], self.survey.receiver[some], look.period)

    def _water(self, picked: Look) -> SeaBed | None:
        """The water, if its multiples are to be avoided. Sets the time of the first of them."""
        typed = self.settings.first_multiple
        if (
            typed == "none"
            or not picked.picks.resolved
            or not (water := find_water(picked, self.settings.multiples_begin))
        ):
            return None
        self._fill(first_multiple=rounded(2 * water.time.min(), 3))
        first, last = (f"{time:.3g}" for time in (water.time.min(), water.time.max()))
        avoided = "exported velocities" if self._has_range else "corridor and the exported velocities"
        self.notes.append(
            f"The sea bed, at {first if first == last else f'{first} to {last}'} s under water of "
            f"{rounded(water.velocity, 3):g} m/s, has multiples. They are kept out of the {avoided}; "
            + "`jaxcrs demultiple` takes them out of the traces, and " * (not self.binning.grid.volume)
            + "--first-multiple none treats them as primaries."
        )
        return water

    def _gain(self, look: Look) -> None:
        if self.unbalanced and self.settings.agc is None:
            length = max(look.time.count, SHORTEST_RECORD) * look.time.step
            self._fill(agc=rounded(min(AGC_PERIODS * look.period, length / 4, LONGEST_AGC)))
            self.notes.append(
                "Trace amplitudes are unbalanced, as in raw records, "
                f"so an AGC of {self.settings.agc:g} s was applied. --agc 0 keeps them."
            )

    def _guess_v0(self, look: Look) -> float:
        """v0 as typed, or else a guess, with a note."""
        if self.settings.v0:
            return self.settings.v0
        v0, bin_a_period = RADAR_V0 if self.survey.frame.radar else WATER_VELOCITY, look.sample.spacing / look.period
        v0 = v0 if PLAUSIBLE_BINS[0] <= v0 / bin_a_period <= PLAUSIBLE_BINS[1] else USUAL_BINS * bin_a_period
        if self._has_range:
            slowest, fastest = (limit.values[0] for limit in self.settings.velocity_limits())
            v0 = min(max(v0, slowest), fastest)
        self.notes.append(f"No moveout gave a velocity, so v0 is a guess: {rounded(v0):g} m/s. Give it with --v0.")
        return rounded(v0)

    def _guess_the_rest(self, look: Look) -> None:
        """Fill in what the traces did not tell."""
        self._fill(v0=self._guess_v0(look))
        if not self._has_range:
            self._fill(velocity=tuple(rounded(share * (self.settings.v0 or 0), 3) for share in GUESSED_RANGE))
        if rows := self.settings.corridor:
            self._fill(velocity=(min(row[1] for row in rows), max(row[2] for row in rows)))
        self._fill(top_mute="auto" if self.unbalanced and not self.survey.stacked else "none")
        self._fill(max_angle=LEAST_ANGLE, max_stretch=STRETCH, **SWITCHED_OFF)
