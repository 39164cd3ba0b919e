"""Settings that several jobs take, declared once so that they mean the same in each."""

import os
import re
from dataclasses import dataclass
from typing import Any

from jaxcrs.core.options import Options, option
from jaxcrs.core.parsers import distance, number, positive_distance, profile, series, word_or

DEFAULT_V0 = 1500.0  # m/s: the near-surface velocity if none is given, that of water


def is_typed_function(value: Any) -> bool:
    """Whether a velocity is given as numbers, as opposed to the name of a file."""
    return not isinstance(value, os.PathLike) and (
        not isinstance(value, str) or bool(re.fullmatch(r"\d[\d.:,e+\-\sftm/s]*", value))
    )


def aperture_option(help: str) -> Any:
    """The setting for a midpoint half-width: a length, a function of time, or "fresnel"."""
    return option(None, word_or("fresnel", profile(distance)), "M|S:M,...|fresnel", help)


def max_offset_option() -> Any:
    """The offset limit."""
    text = "Largest full offset, constant or linear between seconds:metres pairs."
    return option(None, profile(distance), "M|S:M,...", text)


def offset_aperture_option() -> Any:
    """The setting for the offset aperture of a partial stack."""
    text = "How far in offset a trace may be from the one being made; by default a fifth of the spread, or 0.4 in 3D."
    return option(None, positive_distance, "M", text)


def azimuths_option(default: str) -> Any:
    """The setting for the azimuths of a volume's regular offsets. Like all azimuths in files, they are from north."""
    text = (
        f"3D: the offsets' directions from source to receiver, in degrees clockwise from north; by default {default}."
    )
    return option(None, series(number(-360, 360, unit="degrees")), "A,...|FIRST:LAST:STEP", text)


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
