"""Settings that several jobs take, declared once so that they mean the same in each."""

import os
import re
from typing import Any

from jaxcrs.nouns.options import choice, distance, number, option, positive_distance, profile, word_or

DEFAULT_V0 = 1500.0


def is_typed_function(value: Any) -> bool:
    """Whether a velocity is given as numbers, as opposed to the name of a file."""
    return not isinstance(value, os.PathLike) and (
        not isinstance(value, str) or bool(re.fullmatch(r"\d[\d.:,e+\-\sftm/s]*", value))
    )


def aperture_option(help: str) -> Any:
    """A midpoint half-width, or the Fresnel zone's."""
    return option(None, word_or("fresnel", profile(distance)), "M|S:M,...|fresnel", help)


def max_offset_option() -> Any:
    """The offset limit."""
    text = "Largest full offset, constant or linear between seconds:metres pairs."
    return option(None, profile(distance), "M|S:M,...", text)


def operator_option(default: str | None) -> Any:
    """The traveltime operator."""
    names = ("nonhyperbolic", "hyperbolic", "fourth-order")
    return option(default, choice(*names), "NAME", "nonhyperbolic, hyperbolic or fourth-order.")


def offset_aperture_option() -> Any:
    """The reach in offset of a partial stack."""
    text = "How far in offset a trace may be from the one being made; by default a fifth of the spread."
    return option(None, positive_distance, "M", text)


def threshold_option() -> Any:
    """What parts diffractions from reflections."""
    return option(0.9, number(0, 1), "WEIGHT", "The diffraction weight from which an event is a diffraction.")
