"""The velocity guide of a search. A file's units may depend on the survey, so it is understood once that is read."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from jaxcrs.commands._shared.options import is_typed_function
from jaxcrs.core.axes import Profile
from jaxcrs.core.parsers import profile, speed
from jaxcrs.io.tables.velocities import Record, VelocityFile, open_velocities
from jaxcrs.survey.survey import Survey

Guided = TypeVar("Guided", bound=Any)


@dataclass(frozen=True)
class _FromFile(Profile):
    """A file's function as it reads with no survey, until :func:`with_guide` replaces it."""

    file: VelocityFile


def _average(functions: Iterable[Profile]) -> tuple[tuple[float, ...], tuple[float, ...]]:
    functions = list(functions)
    times = np.unique(np.concatenate([function.times for function in functions]))
    return tuple(times), tuple(np.mean([function(times) for function in functions], 0))


def parse_guide(value: Any) -> Profile:
    """Parse ``--velocity-guide`` into one velocity function. Several in a file are averaged."""
    if isinstance(value, _FromFile):
        return value
    if is_typed_function(value):
        return profile(speed)(value)
    file = open_velocities(Path(value))
    return _FromFile(*_average(file.functions(None)[0].values()), file)


def with_guide(survey: Survey, settings: Guided) -> tuple[Survey, Guided]:
    """The survey with a note of what any guide file holds, and the settings with that guide in the survey's units."""
    if not isinstance(guide := settings.velocity_guide, _FromFile):
        return survey, settings
    record = Record.of(survey.time.end, float(survey.offset[survey.live].max()), 0, survey.frame)
    functions, note = guide.file.functions(record)
    note += " Their average is the guide." * (len(functions) > 1)
    settings = replace(settings, velocity_guide=Profile(*_average(functions.values())))
    return replace(survey, notes=(*survey.notes, note)), settings
