"""The settings of `statics`."""

from dataclasses import dataclass

from jaxcrs.commands._shared.declaration import Declaration
from jaxcrs.core.options import Options, option
from jaxcrs.core.parsers import distance, integer, number, switch


@dataclass(frozen=True, kw_only=True)
class StaticsSettings(Options):
    """The settings of residual statics."""

    max_shift: float | None = option(
        None,
        number(0, 1, above=True, unit="s"),
        "SECONDS",
        "Largest shift of a source or a receiver; by default half a period.",
    )
    iterations: int = option(3, integer(1, 20), "N", "Rounds of correlation, with refined attributes for each.")
    power_steps: int = option(0, integer(0, 50), "N", "Gradient steps on stack power after the last round.")
    station_tolerance: float | None = option(
        None, distance, "M", "Positions this close are one station; by default half a bin."
    )
    force: bool = option(False, switch, "", "Keep a step even if it does not help traces that it was not fitted to.")


STATICS = Declaration((StaticsSettings,), distributed=True, follows_operator=True)
