"""The settings of the jobs that write a run folder."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxcrs.errors import InputError
from jaxcrs.io.velocities import read_velocities
from jaxcrs.nouns.axes import Profile
from jaxcrs.nouns.options import (
    Options,
    choice,
    distance,
    integer,
    number,
    option,
    profile,
    series,
    span,
    speed,
    switch,
)
from jaxcrs.settings.shared import aperture_option, is_typed_function, max_offset_option, operator_option
from jaxcrs.survey.binning import BinningOptions
from jaxcrs.survey.conditioning import Conditioning


def _guide(value: Any) -> Profile:
    """One velocity function. Several in a VFUNC file are averaged."""
    if is_typed_function(value):
        return profile(speed)(value)
    functions = list(read_velocities(Path(value)).values())
    times = sorted({time for function in functions for time in function.times})
    return Profile(tuple(times), tuple(sum(float(f(t)) for f in functions) / len(functions) for t in times))


@dataclass(frozen=True, kw_only=True)
class SearchSettings(Conditioning, BinningOptions):
    """What the CRS and OCT searches share. What is None is derived from the data."""

    v0: float | None = option(None, speed, "M/S", "Near-surface velocity; by default 1500.")
    velocity: tuple[float, float] | None = option(
        None, span(speed), "MIN:MAX", "Range of NMO velocity to search; by default 0.9 v0 to 4500, or to 3 v0."
    )
    velocity_guide: Profile | None = option(
        None, _guide, "FILE|S:V,...", "Search around this function instead: two columns, or VFUNC."
    )
    velocity_tolerance: float = option(0.15, number(0, 0.9, above=True), "SHARE", "How far from the guide to search.")
    strict_velocity: bool = option(
        False, switch, "", "Hold steep events to MAX too, although dip raises their NMO velocity."
    )
    max_angle: float = option(60.0, number(0, 89, unit="degrees"), "DEGREES", "Largest emergence angle.")
    max_offset: Profile | None = max_offset_option()
    max_stretch: float = option(
        0.7, number(0, 100, above=True), "SHARE", "Mute where NMO at the least velocity stretches by more."
    )
    frequency: float | None = option(
        None, number(0, above=True, unit="Hz"), "HZ", "Dominant frequency; by default from the spectrum."
    )
    denoise: bool = option(False, switch, "", "Remove the noise that the search lines up.")
    steps: int = option(3, integer(0, 100), "N", "Refinement steps.")
    node_stride: int | None = option(
        None, integer(1, 32), "N", "Search every Nth CMP; by default two fifths of the half-width apart."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.velocity and self.velocity_guide:
            raise InputError("--velocity and --velocity-guide both set the range of the search. Give one of them.")


@dataclass(frozen=True, kw_only=True)
class StackSettings(SearchSettings):
    """The settings of a CRS stack."""

    midpoint_aperture: Profile | str | None = aperture_option(
        "Half-width (a radius in 3D): constant, linear between seconds:metres pairs, or the projected Fresnel zone. "
        "By default about two wavelengths."
    )
    search_aperture: Profile | None = option(
        None,
        profile(distance),
        "M|S:M,...",
        "Half-width for the search, if it differs. It also bounds a Fresnel aperture.",
    )
    operator: str = operator_option("nonhyperbolic")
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
    midpoint_aperture: Profile | str | None = aperture_option("Half-width of the stack.")
    max_offset: Profile | None = max_offset_option()
    operator: str | None = operator_option(None)
