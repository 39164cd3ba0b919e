"""The settings of a CRS stack."""

from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any, ClassVar, NamedTuple

from jaxcrs.core.axes import Profile
from jaxcrs.core.options import option
from jaxcrs.core.parsers import choice, distance, integer, number, profile, switch
from jaxcrs.inspection.settings import SearchSettings, aperture_option


class NamedOperator(NamedTuple):
    """An operator that `--operator` can name.

    Attributes:
        build: makes it from the module `traveltime.crs` and the near-surface velocity. It is a function so that
            printing the command's help does not import JAX.
        lines_only: whether it works on 2D lines only.
    """

    build: Callable[[ModuleType, float], Callable[..., Any]]
    lines_only: bool = False


OPERATORS = {
    "nonhyperbolic": NamedOperator(lambda crs, v0: crs.nonhyperbolic),
    "hyperbolic": NamedOperator(lambda crs, v0: crs.hyperbolic),
    "fourth-order": NamedOperator(lambda crs, v0: crs.FourthOrder(v0), lines_only=True),
}


def operator_option(default: str | None) -> Any:
    """The setting that names one of :data:`OPERATORS`."""
    *others, last = OPERATORS
    return option(default, choice(*OPERATORS), "NAME", f"{', '.join(others)} or {last}.")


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
    operator: str = operator_option("nonhyperbolic")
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
    errors: bool = option(False, switch, "", "Write the standard errors of the angles, NMO velocities and K_N.")
