"""The settings that the CRS and OCT searches share."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from jaxcrs.core.axes import Profile
from jaxcrs.core.options import option
from jaxcrs.core.parsers import (
    distance,
    integer,
    number,
    profile,
    record_time,
    rows,
    series,
    span,
    speed,
    switch,
    word_or,
)
from jaxcrs.errors import InputError
from jaxcrs.inspection.guide import VelocityGuide, guide_extremes, parse_guide
from jaxcrs.survey.binning import BinningOptions
from jaxcrs.survey.conditioning import Conditioning

STRETCH = 0.7  # the usual stretch mute


def aperture_option(help: str) -> Any:
    """The setting for a midpoint half-width: a length, a function of time, or "fresnel"."""
    return option(None, word_or("fresnel", profile(distance)), "M|S:M,...|fresnel", help)


def max_offset_option() -> Any:
    """The offset limit."""
    text = "Largest full offset, constant or linear between seconds:metres pairs."
    return option(None, profile(distance), "M|S:M,...", text)


def azimuths_option(default: str) -> Any:
    """The setting for the azimuths of a volume's regular offsets. Like all azimuths in files, they are from north."""
    text = (
        f"3D: the offsets' directions from source to receiver, in degrees clockwise from north; by default {default}."
    )
    return option(None, series(number(-360, 360, unit="degrees")), "A,...|FIRST:LAST:STEP", text)


@dataclass(frozen=True, kw_only=True)
class SearchSettings(Conditioning, BinningOptions):
    """What the CRS and OCT searches share. A setting left as None is derived from the data."""

    # Whether the method puts the stations' elevations into its operator. If not, it has vertical statics alone.
    FOLLOWS_RAYS: ClassVar[bool] = False

    v0: float | None = option(
        None, speed, "M/S", "Near-surface velocity; by default that of the direct wave or the shallowest reflections."
    )
    velocity: tuple[float, float] | None = option(
        None, span(speed), "MIN:MAX", "Range of NMO velocity to search; by default a measured corridor."
    )
    corridor: tuple[tuple[float, ...], ...] | None = option(
        None,
        rows("SECONDS:MIN:MAX", record_time, speed, speed),
        "S:MIN:MAX,...",
        "A range of NMO velocity that varies with time, within --velocity if that is given.",
    )
    velocity_guide: VelocityGuide | None = option(
        None,
        parse_guide,
        "FILE|S:V,...",
        "Search around these velocities instead: a table, VFUNC or sunmo file, or CMP:S:V,... if they vary.",
    )
    velocity_tolerance: float = option(0.15, number(0, 0.9, above=True), "SHARE", "How far from the guide to search.")
    strict_velocity: bool = option(
        False, switch, "", "Hold steep events to MAX too, although dip raises their NMO velocity."
    )
    max_angle: float | None = option(
        None,
        number(0, 89, unit="degrees"),
        "DEGREES",
        "Largest emergence angle; by default 60, or 30 in raw records, or more if the reflections are steep.",
    )
    max_offset: Profile | None = max_offset_option()
    max_stretch: float | None = option(
        None,
        number(0, 100, above=True),
        "SHARE",
        f"Mute where NMO at the least velocity stretches by more; usually {STRETCH}.",
    )
    frequency: float | None = option(
        None, number(0, above=True, unit="Hz"), "HZ", "Dominant frequency; by default from the spectrum."
    )
    denoise: bool = option(False, switch, "", "Remove the noise that the search lines up.")
    steps: int = option(3, integer(0, 100), "N", "Refinement steps.")
    node_stride: int | None = option(
        None, integer(1, 32), "N", "Search every Nth CMP; by default 0.4 half-widths apart, or 0.7 for OCT and in 3D."
    )
    first_multiple: float | str | None = option(
        None,
        word_or("none", record_time),
        "SECONDS|none",
        "When the sea bed's multiples begin. From then on the search avoids them; by default, if it finds any.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.velocity_guide and (self.velocity or self.corridor):
            other = "--velocity" if self.velocity else "--corridor"
            raise InputError(f"{other} and --velocity-guide both set the range of the search. Give one of them.")
        if self.corridor:
            slowest, fastest = self.velocity_limits()
            if any(low >= high for low, high in zip(slowest.values, fastest.values, strict=True)):
                raise InputError("--corridor: each MIN must be below its MAX, and the range must overlap --velocity.")

    @property
    def multiples_begin(self) -> float | None:
        """The time of the first multiple, s, if there are any to avoid."""
        return None if isinstance(self.first_multiple, str) else self.first_multiple

    def velocity_limits(self) -> tuple[Profile, Profile]:
        """The least and the greatest NMO velocity, from whichever settings give them."""
        if guide := self.velocity_guide:
            slowest, fastest = guide_extremes(guide)
            return slowest.scaled(1 - self.velocity_tolerance), fastest.scaled(1 + self.velocity_tolerance)
        low, high = self.velocity or (0.0, math.inf)
        if not self.corridor:
            return Profile.of(low), Profile.of(high)
        times, lows, highs = zip(*self.corridor, strict=True)
        return Profile(times, tuple(max(v, low) for v in lows)), Profile(times, tuple(min(v, high) for v in highs))
