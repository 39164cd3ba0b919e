"""Preconditioning: cleaning, trace editing, gain, elevation statics, filters and mutes, applied as traces are read."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxcrs.core.axes import Profile, TimeAxis
from jaxcrs.core.options import Options, option
from jaxcrs.core.parsers import choice, distance, number, profile, record_time, rows, seconds, span, speed, word_or
from jaxcrs.errors import InputError
from jaxcrs.survey.curves import principal_direction
from jaxcrs.survey.defects import KINDS, parse_kinds
from jaxcrs.survey.elevation import checked_statics
from jaxcrs.survey.resolution import deconvolved, whitened
from jaxcrs.survey.signal import (
    MUTE_TAPER,
    automatic_gain,
    cone_weight,
    fan_filter,
    filter_and_shift,
    mute_weight,
    shifted,
)
from jaxcrs.survey.spilling import spilled
from jaxcrs.survey.survey import Survey, Traces, stations

UNBALANCED = 6  # traces count as raw if the 95th percentile of their RMS is above this many times the median
LONGEST_AGC = 100  # s; a longer window was typed in milliseconds
# The steps that a search measures if they are None, and the values that skip them.
SWITCHED_OFF: dict[str, Any] = {
    "bandpass": "none",
    "cone_mute": "none",
    "whiten": "none",
    "agc": 0.0,
    "top_mute": "none",
    "time": "all",
    "weathering": "none",
    "head_waves": "none",
}


@dataclass(frozen=True, kw_only=True)
class Conditioning(Options):
    """Preconditioning, in the order in which it is applied. A step left as None is skipped."""

    clean: str | None = option(
        None,
        parse_kinds,
        "all|none|KIND,...",
        f"Defects to mend where found: {', '.join(KINDS)}. By default all; in precondition, none.",
    )
    gain_power: float | None = option(None, number(0, 6), "POWER", "Multiply by time to this power.")
    datum: float | str | None = option(
        None,
        word_or("none", word_or("floating", number(-1e4, 1e4, unit="m"))),
        "M|floating|none",
        "Measure time from this elevation, or from the smoothed ground (floating: a search's default on hills).",
    )
    replacement_velocity: float | None = option(
        None, speed, "M/S", "Velocity between the ground and the datum; in a search, --v0 or one that fits better."
    )
    weathering: float | str | None = option(
        None,
        word_or("auto", word_or("floating", word_or("none", speed))),
        "auto|M/S|floating|none",
        "Statics of the weathered layer, from the first breaks, with its velocity measured (auto) or given. "
        "Floating ones keep zero-offset times. By default a search applies those that held-out shots support.",
    )
    head_waves: str | None = option(
        None,
        choice("subtract", "none"),
        "subtract|none",
        "Subtract head waves and their reverberations. By default a search does, where the first breaks predict them.",
    )
    decon: float | None = option(
        None, number(0, 10, above=True, unit="s"), "SECONDS", "Deconvolve each trace, with an operator of this length."
    )
    decon_gap: float | None = option(
        None, number(0, 10, unit="s"), "SECONDS", "The prediction gap of --decon; by default none, which spikes."
    )
    bandpass: tuple[float, float] | str | None = option(
        None,
        word_or("none", span(number(0, unit="Hz"))),
        "LOW:HIGH|none",
        "Zero-phase band-pass, Hz. By default a search keeps the reflections' band, if noise lies outside it.",
    )
    cone_mute: tuple[tuple[float, ...], ...] | str | None = option(
        None,
        word_or("none", rows("SLOWEST:FASTEST:SECONDS", speed, speed, number(0, 1e6, above=True, unit="s"))),
        "M/S:M/S:S,...|none",
        "Mute the waves that leave the source between two speeds, and so many seconds around them. "
        "By default a search mutes strong direct and surface waves.",
    )
    whiten: tuple[float, float] | str | None = option(
        None,
        word_or("none", span(number(0, unit="Hz"))),
        "LOW:HIGH|none",
        "Level the spectrum in this band, Hz, at every time. By default a search whitens the records that it gains, "
        "over the band in which disjoint shots agree.",
    )
    agc: float | None = option(
        None,
        number(0, LONGEST_AGC, unit="s"),
        "SECONDS",
        "AGC window; 0 for none. By default a search uses 12 periods if trace amplitudes are unbalanced.",
    )
    fan_filter: float | None = option(
        None, speed, "M/S", "Remove events, such as ground roll, that cross a shot slower than this."
    )
    top_mute: Profile | str | None = option(
        None,
        word_or("auto", word_or("none", profile(seconds, distance))),
        "M:S,...|auto|none",
        "Mute before these offset:time pairs, or through the first breaks (auto: a search's default if it finds any).",
    )
    time: tuple[float, float] | str | None = option(
        None,
        word_or("all", span(record_time)),
        "FIRST:LAST|all",
        "Cut the traces to these times, s. By default a search cuts off the empty end of a very long record.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if any(slowest > fastest for slowest, fastest, _ in self.cones):
            raise InputError("--cone-mute: give the slower speed of each cone first.")
        if self.decon_gap is not None and not self.decon_gap < (self.decon or 0):
            raise InputError("--decon-gap needs a --decon that is longer than the gap.")

    @property
    def used_datum(self) -> float | str | None:
        """The datum, if there is one."""
        return None if self.datum == "none" else self.datum

    @property
    def band(self) -> tuple[float, float] | None:
        """The band-pass, if there is one."""
        return self.bandpass if isinstance(self.bandpass, tuple) else None

    @property
    def cones(self) -> tuple[tuple[float, ...], ...]:
        """The cones to mute."""
        return self.cone_mute if isinstance(self.cone_mute, tuple) else ()


def is_unbalanced(survey: Survey) -> bool:
    """Whether a few traces are so much stronger than the rest that they would dominate every stack."""
    median, strong = np.quantile(survey.rms[survey.live], [0.5, 0.95])
    return bool(strong > UNBALANCED * median)


@dataclass(frozen=True, eq=False)
class Shifted:
    """Traces, each made later by its ``delay`` in seconds as it is read. What was muted stays zero."""

    traces: Traces
    time: TimeAxis
    delay: np.ndarray

    def __getitem__(self, index: np.ndarray) -> np.ndarray:
        return shifted(self.traces[index], self.time, self.delay[index])


class _Conditioned:
    """A survey's traces, preconditioned as they are read."""

    def __init__(self, survey: Survey, options: Conditioning, delay: np.ndarray, mute: np.ndarray | None) -> None:
        self.survey = survey
        self.options = options
        self.weathering = survey.weathering
        self.delay = spilled(delay)
        self.mute = None if mute is None else spilled(mute)
        self.kept = _kept_samples(survey.time, options.time)
        self.offset = spilled(survey.offset) if options.cones else None
        self.shot = spilled(np.where(survey.live, stations(survey.source, 0), -1)) if options.fan_filter else None

    def layer_delay(self, index: np.ndarray) -> np.ndarray | None:
        """These traces' weathering statics, s. They move the waves along the surface, and so the cones."""
        return None if self.weathering is None else np.asarray(self.weathering[index].sum(1))

    def _each(self, index: np.ndarray) -> np.ndarray:
        """These traces after the steps that work on one trace at a time: all but the f-k filter and the top mute."""
        options, time = self.options, self.survey.time
        samples = self.survey.traces[index]
        if options.gain_power:
            samples = samples * np.maximum(time.values, 0) ** np.float32(options.gain_power)
        if options.decon:
            samples = deconvolved(samples, time.step, options.decon, options.decon_gap or 0)
        samples, live = filter_and_shift(samples, time.step, options.band, self.delay[index]), None
        if self.offset is not None:
            live = cone_weight(options.cones, self.offset[index], time.values, self.layer_delay(index))
            samples = samples * live
        if isinstance(options.whiten, tuple):
            samples = whitened(samples, time.step, options.whiten, live)
        window = min(round((options.agc or 0) / time.step), time.count)
        return automatic_gain(samples, window, live=live) if window else samples

    def _fan_filtered(self, index: np.ndarray, shots: np.ndarray, velocity: float) -> np.ndarray:
        """These traces after the f-k filter, which needs the whole shot gather of each."""
        samples = np.zeros((len(index), self.survey.time.count), np.float32)
        wanted = shots[index]
        for shot in np.unique(wanted[wanted >= 0]):
            members = np.flatnonzero(shots == shot)
            spread = self.survey.receiver[members] - self.survey.source[members]
            position = np.abs(spread) * np.sign((spread / principal_direction(spread)).real)
            filtered = fan_filter(self._each(members), position, self.survey.time.step, velocity)
            samples[wanted == shot] = filtered[np.searchsorted(members, index[wanted == shot])]
        return samples

    def __getitem__(self, index: np.ndarray) -> np.ndarray:
        velocity, time = self.options.fan_filter, self.survey.time
        if velocity and self.shot is not None:
            samples = self._fan_filtered(index, self.shot, velocity)
        else:
            samples = self._each(index)
        if self.mute is not None:
            samples = samples * mute_weight(self.mute[index], time)
        return np.ascontiguousarray(samples[:, self.kept], np.float32)


def _kept_samples(time: TimeAxis, window: tuple[float, float] | str | None) -> slice:
    """The samples within ``--time``."""
    if not isinstance(window, tuple):
        return slice(0, time.count)
    first = max(math.ceil(time.index(window[0]) - 1e-3), 0)
    stop = min(math.floor(time.index(window[1]) + 1e-3) + 1, time.count)
    if stop - first < 2:
        raise InputError(
            f"--time {window[0]:g}:{window[1]:g} leaves nothing of traces that run from {time.start:g} "
            f"to {time.end:g} s. Give it in seconds."
        )
    return slice(first, stop)


def conditioned(
    survey: Survey, options: Conditioning, first_breaks: Callable[[], np.ndarray | None] = lambda: None
) -> Survey:
    """A clean survey with its weathering statics and the other steps applied to whatever is read from it.

    ``first_breaks`` finds the end of each trace's first break, s, if the top mute is to follow them.
    """
    nyquist, notes = 0.5 / survey.time.step, list(survey.notes)
    if options.band and options.band[0] >= nyquist:
        raise InputError(f"--bandpass: the data hold nothing above {nyquist:g} Hz. Give a lower band.")
    if isinstance(options.whiten, tuple) and not options.whiten[0] < options.whiten[1] <= nyquist:
        raise InputError(f"--whiten: give a band within 0 to {nyquist:g} Hz, which is all that the data hold.")
    shortest, record = (options.decon_gap or 0) + 2 * survey.time.step, survey.time.count * survey.time.step
    if options.decon and not shortest <= options.decon < record:
        raise InputError(
            f"--decon is in seconds, and must be from {shortest:g} to {record:g} here; got {options.decon:g}."
        )
    if options.agc and options.agc < 4 * survey.time.step:
        raise InputError(f"--agc is in seconds, and needs at least {4 * survey.time.step:g} here; got {options.agc:g}.")
    delay = np.zeros(len(survey))
    if options.used_datum is not None:
        delay = checked_statics(survey, options.used_datum, options.replacement_velocity)
        notes.append(f"Elevation statics of {1e3 * delay.min():.0f} to {1e3 * delay.max():.0f} ms were applied.")
    if survey.weathering is not None:
        delay = delay + survey.weathering.sum(1)
    mute = options.top_mute(survey.offset).astype(np.float32) if isinstance(options.top_mute, Profile) else None
    if options.top_mute == "auto":
        breaks = first_breaks()
        mute = None if breaks is None else (breaks + delay).astype(np.float32)
        notes.append(
            "No refracted first breaks were found, so no top mute was applied."
            if breaks is None
            else "The first breaks were picked and muted. --top-mute none keeps them."
        )
    onset = survey.onset + delay
    if mute is not None:
        onset = np.maximum(onset, mute + MUTE_TAPER * survey.time.step / 2)
    moved = 0 if survey.weathering is None else survey.weathering.sum(1)
    for slowest, fastest, margin in sorted(options.cones, key=lambda cone: -cone[1]):
        # A cone that leaves nothing of a trace before it is part of the top mute.
        leads = survey.offset / fastest - 2 * margin <= np.maximum(onset, 0)
        onset = np.where(leads, np.maximum(onset, survey.offset / slowest + 1.25 * margin + moved), onset)
    traces = _Conditioned(survey, options, delay, mute)
    first, stop, step = traces.kept.start, traces.kept.stop, survey.time.step
    time = TimeAxis(float(f"{survey.time.start + first * step:.12g}"), step, stop - first)
    onset = spilled(onset.astype(np.float32))
    return replace(survey, traces=traces, time=time, onset=onset, notes=tuple(notes), weathering=None)
