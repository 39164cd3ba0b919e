"""Writing prestack traces in the order of the input survey."""

import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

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


def as_read(survey: Survey) -> Survey:
    """A survey with the traces from which its own were made, before any cleaning, preconditioning or shift."""
    traces: Any = survey.traces
    # Each step holds what it works on: either traces, or a survey of them.
    while hasattr(source := getattr(traces, "survey", traces), "traces"):
        traces = source.traces
    return replace(survey, traces=traces)


def write_survey(
    survey: Survey,
    output: Path,
    description: str = "Values: preconditioned traces.",
    labels: SurveyLabels | None = None,
) -> None:
    """Write all of a survey's traces, with the input's headers. Those that are not live are written as zeros."""
    labels = labels or SurveyLabels(as_read(survey))
    with writing(output, survey.time, survey.frame, description, ensemble=0) as writer:
        copy_traces(writer, labels, survey.traces, np.arange(len(survey)), survey.live)
