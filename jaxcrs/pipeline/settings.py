"""The settings of every job. Angles are in degrees and offsets are full ones here, as on the command line."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxcrs.errors import InputError
from jaxcrs.io.tables import read_velocities
from jaxcrs.nouns.axes import Profile
from jaxcrs.nouns.options import (
    Options,
    choice,
    distance,
    integer,
    number,
    option,
    positive_distance,
    profile,
    series,
    span,
    speed,
    switch,
    word_or,
)
from jaxcrs.survey.binning import BinningOptions
from jaxcrs.survey.conditioning import Conditioning

FLOW_STEPS = ("statics", "enhance", "spread", "migrate")


def is_typed_function(value: Any) -> bool:
    """Whether a velocity is given as numbers, as opposed to the name of a file."""
    return not isinstance(value, os.PathLike) and (
        not isinstance(value, str) or bool(re.fullmatch(r"\d[\d.:,e+\-\sftm/s]*", value))
    )


def _guide(value: Any) -> Profile:
    """One velocity function. Several in a VFUNC file are averaged."""
    if is_typed_function(value):
        return profile(speed)(value)
    functions = list(read_velocities(Path(value)).values())
    times = sorted({time for function in functions for time in function.times})
    return Profile(tuple(times), tuple(sum(float(f(t)) for f in functions) / len(functions) for t in times))


def _path(value: Any) -> str:
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)


def _steps(value: Any) -> tuple[str, ...]:
    words = value if isinstance(value, list | tuple) else str(value).split(",")
    return tuple(sorted({choice(*FLOW_STEPS)(str(word).strip()) for word in words}))


def _aperture(help: str) -> Any:
    return option(None, word_or("fresnel", profile(distance)), "M|S:M,...|fresnel", help)


def _max_offset() -> Any:
    return option(
        None, profile(distance), "M|S:M,...", "Largest full offset, constant or linear between seconds:metres pairs."
    )


def _operator(default: str | None) -> Any:
    return option(
        default,
        choice("nonhyperbolic", "hyperbolic", "fourth-order"),
        "NAME",
        "nonhyperbolic, hyperbolic or fourth-order.",
    )


def _offset_aperture() -> Any:
    return option(
        None,
        positive_distance,
        "M",
        "How far in offset a trace may be from the one being made; by default a fifth of the spread.",
    )


@dataclass(frozen=True, kw_only=True)
class SearchSettings(Conditioning, BinningOptions):
    """What the CRS and OCT searches share. What is None is derived from the data."""

    v0: float | None = option(None, speed, "M/S", "Near-surface velocity; by default 1500.")
    velocity: tuple[float, float] | None = option(None, span(speed), "MIN:MAX", "Range of NMO velocity to search.")
    velocity_guide: Profile | None = option(
        None, _guide, "FILE|S:V,...", "Search around this function instead: two columns, or VFUNC."
    )
    velocity_tolerance: float = option(0.15, number(0, 0.9, above=True), "SHARE", "How far from the guide to search.")
    strict_velocity: bool = option(
        False, switch, "", "Hold steep events to MAX too, although dip raises their NMO velocity."
    )
    max_angle: float = option(60.0, number(0, 89, unit="degrees"), "DEGREES", "Largest emergence angle.")
    max_offset: Profile | None = _max_offset()
    max_stretch: float = option(
        0.7, number(0, 100, above=True), "SHARE", "Mute where NMO at the least velocity stretches by more."
    )
    frequency: float | None = option(
        None, number(0, above=True, unit="Hz"), "HZ", "Dominant frequency; by default from the spectrum."
    )
    denoise: bool = option(False, switch, "", "Remove the noise that the search lines up.")
    steps: int = option(3, integer(0, 100), "N", "Refinement steps.")
    node_stride: int | None = option(
        None, integer(1, 32), "N", "Search every Nth CMP; by default two fifths of the aperture apart."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.velocity and self.velocity_guide:
            raise InputError("--velocity and --velocity-guide both set the range of the search. Give one of them.")


@dataclass(frozen=True, kw_only=True)
class StackSettings(SearchSettings):
    """The settings of a CRS stack."""

    midpoint_aperture: Profile | str | None = _aperture(
        "Half-width (a radius in 3D): constant, linear between seconds:metres pairs, or the projected Fresnel zone."
    )
    search_aperture: Profile | None = option(
        None,
        profile(distance),
        "M|S:M,...",
        "Half-width for the search, if it differs. It also bounds a Fresnel aperture.",
    )
    operator: str = _operator("nonhyperbolic")
    cds: bool = option(False, switch, "", "Tie K_N to K_NIP: the common-diffraction-surface stack.")
    all_angles: bool = option(False, switch, "", "Sum the CDS stacks of all angles instead of choosing events.")
    search: str = option(
        "joint",
        choice("joint", "biparametric"),
        "joint|biparametric",
        "Search all three attributes at once, or two and then K_N.",
    )
    dips: int = option(1, integer(1, 6), "N", "Events kept at each sample.")
    regularize: float = option(
        0.0, number(0, 1000), "WEIGHT", "Refine neighbouring nodes together, with a smoothness term; try 3."
    )
    errors: bool = option(False, switch, "", "Write the standard errors of angle, V_NMO and K_N.")


@dataclass(frozen=True, kw_only=True)
class OctSettings(SearchSettings):
    """The settings of an OCT stack."""

    offset: tuple[float, ...] = option(
        (0.0,), series(distance), "M,...|FIRST:LAST:STEP", "Full offset of the section, or of several."
    )
    dip_window: int = option(
        7, integer(1, 51), "TRACES", "Traces of each common-offset section around the trajectory, an odd number."
    )
    multipath: float | None = option(
        None, number(0, 100, above=True), "ALPHA", "Sum over all slopes, weighted by coherence; try 1."
    )


@dataclass(frozen=True, kw_only=True)
class RestackSettings(Options):
    """What a restack changes. What is None stays as in the run."""

    smooth: float = option(0.0, distance, "M", "Smooth the attributes along their events over this distance each way.")
    midpoint_aperture: Profile | str | None = _aperture("Half-width of the stack.")
    max_offset: Profile | None = _max_offset()
    operator: str | None = _operator(None)


@dataclass(frozen=True, kw_only=True)
class SpreadSettings(Options):
    """The settings of spreading."""

    events: str = option(
        "reflections",
        choice("reflections", "diffractions", "both"),
        "reflections|diffractions|both",
        "The whole stack along B, its diffractions along C, or each part along its own.",
    )
    midpoint_aperture: Profile | str | None = _aperture("Half-width to spread over; by default 1.5 times the run's.")
    threshold: float = option(
        0.9, number(0, 1), "WEIGHT", "The diffraction weight from which an event is a diffraction."
    )
    derivative: bool = option(
        False, switch, "", "Spread the diffractions' negative time derivative, as published. It turns their phase."
    )


@dataclass(frozen=True, kw_only=True)
class EnhanceSettings(Options):
    """The settings of partial stacks."""

    offsets: tuple[float, ...] | None = option(
        None, series(distance), "FIRST:LAST:STEP", "Write these offsets at every CMP instead of the input's traces."
    )
    offset_aperture: float | None = _offset_aperture()
    midpoint_aperture: Profile | None = option(
        None, profile(distance), "M|S:M,...", "Half-width of the partial stacks; by default the run's."
    )


@dataclass(frozen=True, kw_only=True)
class DiffractionSettings(EnhanceSettings):
    """The settings of diffraction separation."""

    threshold: float = option(
        0.9, number(0, 1), "WEIGHT", "The diffraction weight from which an event is a diffraction."
    )
    keep: str = option(
        "diffractions",
        choice("diffractions", "reflections", "weight"),
        "diffractions|reflections|weight",
        "What to write.",
    )
    prestack: bool = option(False, switch, "", "Write gathers, by partial CDS stacking.")


@dataclass(frozen=True, kw_only=True)
class MigrateSettings(Options):
    """The settings of time migration."""

    method: str | None = option(
        None, choice("apex", "kirchhoff"), "apex|kirchhoff", "By default kirchhoff on a line and apex in a volume."
    )
    migration_velocity: str | None = option(
        None,
        _path,
        "FILE|V|S:V,...",
        "RMS velocity to use instead of the attributes': SEG-Y, VFUNC, two columns or numbers.",
    )
    migration_aperture: float | None = option(None, positive_distance, "M", "How far an event may move.")
    section: str | None = option(
        None, _path, "FILE", "Migrate this spread or diffraction-only section of the run instead of its stack."
    )


@dataclass(frozen=True, kw_only=True)
class StaticsSettings(Options):
    """The settings of residual statics."""

    max_shift: float | None = option(
        None,
        number(0, 1, above=True, unit="s"),
        "SECONDS",
        "Largest shift of a source or a receiver; by default half a period.",
    )
    iterations: int = option(3, integer(1, 20), "N", "Rounds of correlation, with new attributes for each.")
    power_steps: int = option(2, integer(0, 50), "N", "Gradient steps on stack power after the last round.")
    station_tolerance: float | None = option(
        None, distance, "M", "Positions this close are one station; by default half a bin."
    )


@dataclass(frozen=True, kw_only=True)
class FlowSettings(Options):
    """What the whole workflow adds to the settings of its steps."""

    skip: tuple[str, ...] = option((), _steps, "STEP,...", f"Steps to leave out: {', '.join(FLOW_STEPS)}.")
    offset_aperture: float | None = _offset_aperture()


@dataclass(frozen=True, kw_only=True)
class GatherChoice(Options):
    """Which CMPs to look at."""

    cmps: tuple[float, ...] | str | None = option(
        None,
        word_or("all", series(number())),
        "N,...|FIRST:LAST:STEP|all",
        "CMP numbers; by default three along the line.",
    )


@dataclass(frozen=True, kw_only=True)
class ModelSettings(Options):
    """The settings of a synthetic survey."""

    shots: int = option(120, integer(1, 100_000), "N", "Shots of a line, 25 m apart.")
    channels: int = option(40, integer(1, 2000), "N", "Receivers of each shot, 25 m apart.")
    bins: int | None = option(None, integer(3, 500), "N", "Model a volume of N x N bins of 25 m instead.")
    fold: int = option(16, integer(1, 500), "N", "Fold of a volume.")
    samples: int = option(450, integer(16, 10_000), "N", "Samples of 4 ms in each trace.")
    v0: float = option(1800.0, speed, "M/S", "Near-surface velocity.")
    gradient: float = option(0.4, number(0, 5), "1/S", "Growth of velocity with depth.")
    frequency: float = option(25.0, number(2, 60, unit="Hz"), "HZ", "Peak frequency of the Ricker wavelet.")
    noise: float = option(0.6, number(0, 100), "RMS", "Noise in the signal's band; the strongest event's peak is 1.")
    statics: float = option(
        0.0, number(0, 0.1, unit="s"), "SECONDS", "Largest random shift of each source and receiver."
    )
    seed: int = option(0, integer(0, 2**32 - 1), "N", "Seed of the noise and the shifts.")
