"""Writing prestack traces in the order of the input survey."""

import logging
from collections.abc import Callable
from pathlib import Path

import numpy as np

from jaxcrs.io.labels import SurveyLabels
from jaxcrs.io.writer import TraceWriter, writing
from jaxcrs.survey.survey import Survey, Traces

log = logging.getLogger("jaxcrs")
CHUNK = 2_000_000  # samples written at a time


def copy_traces(
    writer: TraceWriter,
    labels: Callable[[np.ndarray], np.ndarray],
    traces: Traces,
    index: np.ndarray,
    keep: np.ndarray | None = None,
) -> None:
    """Write the traces numbered ``index`` at the same positions. Where ``keep`` is false, zeros are written."""
    for part in np.array_split(index, len(index) * writer.time.count // CHUNK + 1) if len(index) else []:
        wanted = np.ones(len(part), bool) if keep is None else keep[part]
        samples = np.zeros((len(part), writer.time.count), np.float32)
        if wanted.any():
            samples[wanted] = traces[part[wanted]]
        writer.write(part, labels(part), samples)


def write_survey(
    survey: Survey,
    output: Path,
    description: str = "Values: preconditioned traces.",
    labels: SurveyLabels | None = None,
) -> None:
    """Write all of a survey's traces. Those that are not live are written as zeros."""
    with writing(output, survey.time, survey.frame, description, ensemble=0) as writer:
        copy_traces(writer, labels or SurveyLabels(survey), survey.traces, np.arange(len(survey)), survey.live)
