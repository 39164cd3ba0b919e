"""The operators that `--operator` can name: ours, and one in a user's file.

A file is run only by :func:`opened`, for the text that a user has just given. What a run records is the file's name and
fingerprint, which is looked up among the files that were opened so. Reading a record therefore never runs code.
"""

import hashlib
import re
import runpy
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxcrs.core.options import option
from jaxcrs.core.parsers import choice
from jaxcrs.errors import InputError

if TYPE_CHECKING:  # `info` must not wait for JAX
    from jaxcrs.traveltime.crs import Operator

NAMES = ("nonhyperbolic", "anelliptic", "hyperbolic", "fourth-order")
TYPED = re.compile(r"(.+\.py):(\w+)")
RECORDED = re.compile(r"(.+\.py):(\w+)@([0-9a-f]{12})")
_opened: dict[tuple[str, ...], "Operator"] = {}


def operator_option(help: str) -> Any:
    """The setting that names an operator."""

    def parse(value: object) -> str:
        return str(value if RECORDED.fullmatch(str(value)) else choice(*NAMES)(value))

    return option(None, parse, "NAME|FILE.py:NAME", help)


def opened(text: Any) -> Any:
    """What a run records of a typed `--operator`. If that is FILE.py:NAME, the file is run."""
    if not (typed := TYPED.fullmatch(str(text))):
        return text
    path, name = Path(typed[1]), typed[2]
    try:
        fingerprint, names = hashlib.sha256(path.read_bytes()).hexdigest()[:12], runpy.run_path(str(path))
    except Exception as error:
        raise InputError(f"running the file failed with {type(error).__name__}: {error}") from None
    if not callable(names.get(name)):
        raise InputError(f"the file defines no function or Extended operator called {name}.")
    _opened[name, fingerprint] = names[name]
    return f"{path.name}:{name}@{fingerprint}"


def own_operator(recorded: str) -> "Operator | None":
    """The user's operator that a setting stands for, or None if it names one of ours."""
    if not (found := RECORDED.fullmatch(recorded)):
        return None
    if (key := found.groups()[1:]) not in _opened:
        raise InputError(
            f"The run was made with the operator {found[2]} of {found[1]}, and jaxcrs runs no file that you have not "
            f"named. Give --operator {found[1]}:{found[2]}, with the file as it was then."
        )
    return _opened[key]
