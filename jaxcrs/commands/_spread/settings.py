"""The settings of `spread`."""

from dataclasses import dataclass

from jaxcrs.commands._shared.declaration import Declaration
from jaxcrs.commands._shared.options import threshold_option
from jaxcrs.core.axes import Profile
from jaxcrs.core.options import Options, option
from jaxcrs.core.parsers import choice, switch
from jaxcrs.inspection.settings import aperture_option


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


SPREAD = Declaration((SpreadSettings,), distributed=True)
