"""The synthetic line or volume that `model` and `demo` write."""

from pathlib import Path

import numpy as np

from jaxcrs.commands._model.example import (
    INTERVAL,
    MODEL_BIN_SIZE,
    describe,
    example_earth,
    example_sea,
    example_shales,
    recorded,
)
from jaxcrs.commands._model.field_records import write_field_records
from jaxcrs.commands._model.settings import ModelSettings
from jaxcrs.core.axes import TimeAxis
from jaxcrs.errors import InputError
from jaxcrs.io.disk_space import require_room, traces_bytes
from jaxcrs.io.trace_output import CHUNK, KeptHeaders
from jaxcrs.runs.blocks.progress import Progress
from jaxcrs.survey.binning import bin_survey
from jaxcrs.survey.survey import Survey, stations
from jaxcrs.synthetic import Earth, line_geometry, volume_geometry
from jaxcrs.synthetic.layouts import bin_indices

MOST_TRACES = 32_000_000  # in a survey with no --layout, whose positions are all held in memory


def _positions(settings: ModelSettings) -> tuple[np.ndarray, np.ndarray]:
    """Each trace's source and receiver, on a line or at random in a volume."""
    if settings.bins:
        return volume_geometry(settings.bins, settings.bins, settings.fold, seed=settings.seed)
    source, receiver = line_geometry(settings.shots, settings.channels)
    return source.astype(complex), receiver.astype(complex)


def _labels(settings: ModelSettings, earth: Earth, source: np.ndarray, receiver: np.ndarray) -> KeptHeaders:
    """The headers of traces that are not modelled yet."""
    count, time = len(source), TimeAxis(0.0, INTERVAL, settings.samples)
    blank, live = np.broadcast_to(np.float32(0), (count, time.count)), np.ones(count, bool)
    lines = np.column_stack(bin_indices(source, receiver, MODEL_BIN_SIZE)) + 1 if settings.bins else None
    elevation = np.column_stack([earth.elevation(source), earth.elevation(receiver)]) if earth.surface else None
    survey = Survey(blank, time, source, receiver, live, blank[:, 0], blank[:, 0], lines=lines, elevation=elevation)
    return KeptHeaders(survey, bin_survey(survey))


def _write_regular(output: Path, settings: ModelSettings) -> None:
    """Write a line, or a volume with the same fold in every bin. Only one batch of samples is held at a time."""
    count = settings.bins**2 * settings.fold if settings.bins else settings.shots * settings.channels
    require_room(output, traces_bytes(count, settings.samples))
    if count > MOST_TRACES:
        raise InputError(
            f"The survey would have {count:,} traces, and the limit is {MOST_TRACES:,}. "
            "Model fewer traces, or give a --layout, which has no limit."
        )
    source, receiver = _positions(settings)
    shift = np.zeros(count)
    if settings.statics:
        random = np.random.default_rng(settings.seed)
        for end in (source, receiver):
            shift += settings.statics * random.uniform(-1, 1, count)[stations(end, 0)]
    earth = example_earth(settings, float(np.ptp((source + receiver).real) / 2))
    reach = float(max(np.abs(end.real).max() for end in (source, receiver)))
    model = (
        example_sea(settings, earth, reach)
        if settings.at_sea
        else example_shales(settings)
        if settings.shales
        else earth
    )
    labels, noise = _labels(settings, earth, source, receiver), np.random.default_rng(settings.seed)
    starts = range(0, count, CHUNK // settings.samples)
    progress = Progress("Modelling", 0, len(starts))
    with progress.bar, labels.writing(output, describe(settings)) as writer:
        for start in starts:
            index = np.arange(start, min(start + starts.step, count))
            traces = recorded(model, source[index], receiver[index], settings, shift[index], noise)
            writer.write(index, labels(index), traces)
            progress.add(1)


def write_model(output: Path, settings: ModelSettings) -> None:
    """Write a synthetic survey."""
    (write_field_records if settings.layout else _write_regular)(output, settings)
