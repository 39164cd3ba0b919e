"""A velocity guide in a file. Its units may depend on the survey, so it is understood once that has been read."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxcrs.core.axes import Profile
from jaxcrs.inspection.settings import PendingGuide
from jaxcrs.io.atomic import Place
from jaxcrs.io.tables.velocities import open_velocities
from jaxcrs.io.tables.velocities.picks import Record, VelocityFile
from jaxcrs.survey.survey import Survey


def _average(functions: Iterable[Profile]) -> tuple[tuple[float, ...], tuple[float, ...]]:
    functions = list(functions)
    times = np.unique(np.concatenate([function.times for function in functions]))
    return tuple(times), tuple(np.mean([function(times) for function in functions], 0))


@dataclass(frozen=True)
class _GuideFile(PendingGuide):
    file: VelocityFile

    def for_survey(self, survey: Survey) -> tuple[Profile, str]:
        record = Record.of(survey.time.end, float(survey.offset[survey.live].max()), 0, survey.frame)
        functions, note = self.file.functions(record)
        return Profile(*_average(functions.values())), note + " Their average is the guide." * (len(functions) > 1)


def open_guide(path: Place) -> PendingGuide:
    """The guide in a file of velocities. Several functions are averaged."""
    file = open_velocities(Path(path))
    return _GuideFile(*_average(file.functions(None)[0].values()), file)
