"""The settings that the CRS and OCT searches share."""

from dataclasses import dataclass

from jaxcrs.core.axes import Profile
from jaxcrs.errors import InputError
from jaxcrs.jobs.velocity_guide import parse_guide
from jaxcrs.settings.options import option
from jaxcrs.settings.parsers import integer, number, span, speed, switch
from jaxcrs.settings.shared import max_offset_option
from jaxcrs.survey.binning import BinningOptions
from jaxcrs.survey.conditioning import Conditioning


@dataclass(frozen=True, kw_only=True)
class SearchSettings(Conditioning, BinningOptions):
    """What the CRS and OCT searches share. A setting left as None is derived from the data."""

    v0: float | None = option(None, speed, "M/S", "Near-surface velocity; by default 1500.")
    velocity: tuple[float, float] | None = option(
        None, span(speed), "MIN:MAX", "Range of NMO velocity to search; by default 0.9 v0 to 4500, or to 3 v0."
    )
    velocity_guide: Profile | None = option(
        None, parse_guide, "FILE|S:V,...", "Search around this function instead: a table, VFUNC or sunmo file."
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
