"""The settings of what is made from a run, and of the flow."""

import os
from dataclasses import dataclass
from typing import Any

from jaxcrs.errors import InputError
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
    switch,
    word_or,
)
from jaxcrs.settings.shared import aperture_option, offset_aperture_option, threshold_option

FLOW_STEPS = ("statics", "enhance", "spread", "migrate")


def _path(value: Any) -> str:
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)


def _steps(value: Any) -> tuple[str, ...]:
    words = value if isinstance(value, list | tuple) else str(value).split(",")
    return tuple(sorted({choice(*FLOW_STEPS)(str(word).strip()) for word in words}))


@dataclass(frozen=True, kw_only=True)
class SpreadSettings(Options):
    """The settings of spreading."""

    events: str = option(
        "reflections",
        choice("reflections", "diffractions", "both"),
        "reflections|diffractions|both",
        "The whole stack along B, its diffractions along C, or each part along its own.",
    )
    midpoint_aperture: Profile | str | None = aperture_option(
        "Half-width to spread over; by default 1.5 times the run's."
    )
    threshold: float = threshold_option()
    derivative: bool = option(
        False, switch, "", "Spread the diffractions' negative time derivative, as published. It turns their phase."
    )


@dataclass(frozen=True, kw_only=True)
class EnhanceSettings(Options):
    """The settings of partial stacks."""

    offsets: tuple[float, ...] | None = option(
        None, series(distance), "FIRST:LAST:STEP", "Write these offsets at every CMP instead of the input's traces."
    )
    offset_aperture: float | None = offset_aperture_option()
    midpoint_aperture: Profile | None = option(
        None, profile(distance), "M|S:M,...", "Half-width of the partial stacks; by default the run's."
    )


@dataclass(frozen=True, kw_only=True)
class DiffractionSettings(EnhanceSettings):
    """The settings of diffraction separation."""

    threshold: float = threshold_option()
    keep: str = option(
        "diffractions",
        choice("diffractions", "reflections", "weight"),
        "diffractions|reflections|weight",
        "What to write.",
    )
    prestack: bool = option(False, switch, "", "Write gathers, by partial CDS stacking.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.prestack and self.keep == "weight":
            raise InputError("--keep weight is a section, and --prestack writes gathers. Give one of them.")
        if not self.prestack and (self.offsets or self.offset_aperture or self.midpoint_aperture):
            raise InputError("--offsets and the apertures shape partial stacks. Add --prestack, or leave them out.")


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
    offset_aperture: float | None = offset_aperture_option()


@dataclass(frozen=True, kw_only=True)
class GatherChoice(Options):
    """Which CMPs to look at."""

    cmps: tuple[float, ...] | str | None = option(
        None,
        word_or("all", series(number())),
        "N,...|FIRST:LAST:STEP|all",
        "CMP numbers; by default three along the line.",
    )
