"""Settings that several jobs take, declared once so that they mean the same in each."""

from dataclasses import dataclass
from typing import Any

from jaxcrs.core.options import Options, option
from jaxcrs.core.parsers import number, positive_distance, series, word_or


def offset_aperture_option() -> Any:
    """The setting for the offset aperture of a partial stack."""
    text = "How far in offset a trace may be from the one being made; by default a fifth of the spread, or 0.4 in 3D."
    return option(None, positive_distance, "M", text)


def threshold_option() -> Any:
    """The setting for the diffraction weight that separates diffractions from reflections."""
    return option(0.9, number(0, 1), "WEIGHT", "The diffraction weight from which an event is a diffraction.")


@dataclass(frozen=True, kw_only=True)
class GatherChoice(Options):
    """Which CMPs to look at."""

    cmps: tuple[float, ...] | str | None = option(
        None,
        word_or("all", series(number())),
        "N,...|FIRST:LAST:STEP|all",
        "CMP numbers, which in 3D count the bins from 1, inline by inline; by default three.",
    )
