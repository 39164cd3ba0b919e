"""The settings of `avo`."""

from dataclasses import dataclass

from jaxcrs.commands._migrate.settings import path_or_text
from jaxcrs.commands._shared.declaration import Declaration
from jaxcrs.core.axes import Profile
from jaxcrs.core.options import Options, option
from jaxcrs.core.parsers import choice, distance, number, profile, switch


@dataclass(frozen=True, kw_only=True)
class AvoSettings(Options):
    """The settings of a fit of amplitude against angle."""

    max_incidence: float | None = option(
        None, number(5, 70, unit="degrees"), "DEGREES", "Largest angle of incidence that is fitted; by default 45."
    )
    spreading: str | None = option(
        None,
        choice("correct", "none"),
        "correct|none",
        "Correct for geometrical spreading; by default, if the reflections fade with time.",
    )
    midpoint_aperture: Profile | None = option(
        None, profile(distance), "M|S:M,...", "Half-width of the fit in a CRS run; by default 1.5 times the run's."
    )
    image_gathers: str | None = option(
        None, path_or_text, "FILE", "Fit these gathers of `migrate --prestack` instead, and so give migrated sections."
    )
    force: bool = option(False, switch, "", "Fit the input even if it seems to have had an AGC.")


AVO = Declaration((AvoSettings,), writes="folder", distributed=True, follows_operator=True)
