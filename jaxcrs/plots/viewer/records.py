"""Field records in a file: where each begins and ends, and its traces' headers as jaxcrs understood them."""

import numpy as np

from jaxcrs.io.segy.tracefile import TraceFile
from jaxcrs.io.sources import FileTraces
from jaxcrs.survey.survey import Survey

HEADERS = 2048  # that are read at a time


def _edge(file: TraceFile, trace: int, step: int) -> int:
    """The last trace, going forwards or backwards, with the record number and the source of this one."""
    while True:
        index = np.unique((trace + step * np.arange(HEADERS)).clip(0, file.layout.traces - 1))[::step]
        shots = file.fields(index)[["shot", "source_x", "source_y"]]
        same = index[np.logical_and.accumulate(shots == shots[0])]
        if len(same) < HEADERS:
            return int(same[-1])
        trace = int(same[-1])


def record_around(file: TraceFile, trace: int) -> dict[str, int]:
    """The first and the last trace of the record that holds one, all from zero, and the record's number."""
    number = int(np.nan_to_num(file.fields(np.array([trace]))["shot"][0]))
    return {"first": _edge(file, trace, -1), "last": _edge(file, trace, 1), "number": number}


def understood(survey: Survey, trace: int) -> list[str]:
    """A trace's place in its survey, in phrases. Its scalars, units and any tables have been applied."""
    assert isinstance(survey.traces, FileTraces)
    placement, ends = survey.traces.placement, (survey.source[trace], survey.receiver[trace])
    phrases = [f"record {placement.record[trace]}", f"channel {placement.channel[trace]}"]
    if not survey.live[trace]:
        return [*phrases, "left out: auxiliary, dead, repeated or misplaced"]
    phrases.append(f"offset {abs(ends[1] - ends[0]):.6g} m")
    for side, (name, at) in enumerate(zip(("source", "receiver"), ends, strict=True)):
        height = "" if survey.elevation is None else f", elevation {survey.elevation[trace, side]:.6g} m"
        phrases.append(f"{name} at x {at.real:.9g} m, y {at.imag:.9g} m{height}")
    return phrases
