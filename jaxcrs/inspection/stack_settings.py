"""The settings of a CRS stack."""

from dataclasses import dataclass
from typing import Any, ClassVar

from jaxcrs.core.axes import Profile
from jaxcrs.core.options import option
from jaxcrs.core.parsers import choice, distance, integer, number, profile, switch
from jaxcrs.inspection.operators import NAMES, operator_option
from jaxcrs.inspection.settings import SearchSettings, aperture_option


def adapt_option() -> Any:
    """The setting that says which apertures are only upper limits."""
    words = ("both", "midpoint", "offset", "none")
    text = "Which apertures of the stack shrink where the data allow; by default those that are not typed."
    return option(None, choice(*words), "|".join(words), text)


@dataclass(frozen=True, kw_only=True)
class StackSettings(SearchSettings):
    """The settings of a CRS stack."""

    FOLLOWS_RAYS: ClassVar[bool] = True

    midpoint_aperture: Profile | str | None = aperture_option(
        "Half-width (a radius in 3D): constant, linear between seconds:metres pairs, or the projected Fresnel zone. "
        "By default it follows the data, up to about two wavelengths."
    )
    search_aperture: Profile | None = option(
        None,
        profile(distance),
        "M|S:M,...",
        "Half-width for the search, if it differs. It also bounds a Fresnel aperture.",
    )
    adapt: str | None = adapt_option()
    operator: str | None = operator_option(
        f"{', '.join(NAMES)}, or your own. By default the first, or the second where the offsets need it."
    )
    cds: bool = option(False, switch, "", "Tie K_N to K_NIP: the common-diffraction-surface stack.")
    all_angles: bool = option(False, switch, "", "Sum the CDS stacks of all angles instead of choosing events.")
    search: str = option(
        "joint",
        choice("joint", "biparametric"),
        "joint|biparametric",
        "Search all three attributes at once, or two and then K_N.",
    )
    dips: int | None = option(
        None, integer(1, 6), "N", "The most events at one sample; by default those that the data support, up to three."
    )
    regularize: float = option(
        0.0, number(0, 1000), "WEIGHT", "Refine neighbouring nodes together, with a smoothness term; try 3."
    )
    max_fold: int | None = option(
        None,
        integer(1, 1_000_000),
        "N",
        "Average traces of like offset in bins that hold more. By default, only where a few hold twice full fold.",
    )
    errors: bool = option(False, switch, "", "Write the standard errors of the angles, NMO velocities and K_N.")
