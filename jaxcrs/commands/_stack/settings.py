"""The settings of `stack` and `restack`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from jaxcrs.commands._shared.declaration import Declaration
from jaxcrs.commands._shared.options import aperture_option, max_offset_option
from jaxcrs.core.axes import Profile
from jaxcrs.core.options import Options, option
from jaxcrs.core.parsers import choice, distance, integer, number, profile, switch
from jaxcrs.inspection.settings import SearchSettings
from jaxcrs.io.options import Reading


class NamedOperator(NamedTuple):
    """An operator that `--operator` can name.

    Attributes:
        build: makes the operator, given the `jaxcrs` package and the near-surface velocity. It is a function so that
            printing the command's help does not import JAX.
        lines_only: whether it works on 2D lines only.
    """

    build: Callable[[Any, float], Any]
    lines_only: bool = False


OPERATORS = {
    "nonhyperbolic": NamedOperator(lambda jaxcrs, v0: jaxcrs.nonhyperbolic),
    "hyperbolic": NamedOperator(lambda jaxcrs, v0: jaxcrs.hyperbolic),
    "fourth-order": NamedOperator(lambda jaxcrs, v0: jaxcrs.FourthOrder(v0), lines_only=True),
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


@dataclass(frozen=True, kw_only=True)
class RestackSettings(Options):
    """What a restack changes. A setting left as None stays as in the run."""

    smooth: float = option(0.0, distance, "M", "Smooth the attributes along their events over this distance each way.")
    midpoint_aperture: Profile | str | None = aperture_option("Half-width of the stack.")
    max_offset: Profile | None = max_offset_option()
    adapt: str | None = adapt_option()
    operator: str | None = operator_option(None)


STACK = Declaration((StackSettings, Reading), writes="run", distributed=True)
RESTACK = Declaration((RestackSettings,), writes="run", distributed=True)
RUN_SETTINGS = StackSettings
"""The settings that a run folder of this method records."""
