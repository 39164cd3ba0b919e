"""Writing a 3D land or marine survey a few shots at a time, with the headers of field records."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxcrs.commands._model.example import INTERVAL, MODEL_BIN_SIZE, describe, example_earth, example_sea, recorded
from jaxcrs.commands._model.settings import FAST_AZIMUTH, LAYOUT_BINS, ModelSettings
from jaxcrs.core.axes import TimeAxis
from jaxcrs.io.disk_space import require_room, traces_bytes
from jaxcrs.io.segy import headers
from jaxcrs.io.segy.headers import Word
from jaxcrs.io.segy.labels import BinLabels
from jaxcrs.io.segy.writer import writing
from jaxcrs.io.trace_output import CHUNK
from jaxcrs.runs.blocks.progress import Progress
from jaxcrs.survey.frame import Frame
from jaxcrs.survey.grid import Grid
from jaxcrs.synthetic.layouts import (
    LINE_INTERVAL,
    Shot,
    bin_indices,
    ends_of,
    orthogonal_shots,
    patch_folds,
    streamer_shots,
)

# As in the field, the grid is far from the map's origin and askew to its axes.
FIRST_BIN, INLINE_AZIMUTH = 500_000 + 6_000_000j, 70  # easting + i northing, m; and degrees from north
TURN = np.exp(1j * np.radians(90 - INLINE_AZIMUTH))  # from the layout's axes to the map's
STREAMERS, FEATHER = 6, np.radians(2)
CENTIMETRES = -100  # the scalar of elevations


def _shots(settings: ModelSettings, bins: int) -> Iterator[Shot]:
    if settings.layout == "streamers":
        return streamer_shots(bins, bins, settings.fold, MODEL_BIN_SIZE, STREAMERS, FEATHER, settings.seed)
    return orthogonal_shots(bins, bins, settings.fold, MODEL_BIN_SIZE)


def _batches(shots: Iterator[Shot], traces: int) -> Iterator[list[Shot]]:
    """Consecutive shots, in lists that end once they hold so many ``traces``."""
    batch, count = [], 0
    for shot in shots:
        batch.append(shot)
        if (count := count + len(shot.receiver)) >= traces:
            yield batch
            batch, count = [], 0
    if batch:
        yield batch


def _squeezed(position: np.ndarray, anisotropy: float) -> np.ndarray:
    """Positions shrunk along the fast direction. Times between them are those of an elliptically anisotropic earth."""
    fast = np.exp(1j * np.radians(INLINE_AZIMUTH - FAST_AZIMUTH))
    return position - fast * (position / fast).real * anisotropy / (100 + anisotropy)


def _grid(bins: int) -> Grid:
    centres = FIRST_BIN + TURN * MODEL_BIN_SIZE * (np.arange(bins) + 1j * np.arange(bins)[:, None])
    return Grid((MODEL_BIN_SIZE,) * 2, centres, (range(1, bins + 1),) * 2, (1j * TURN, TURN))


def _headers(labels: BinLabels, source: np.ndarray, receiver: np.ndarray) -> np.ndarray:
    """The header bytes that say where traces lie: their bins, offsets and map coordinates."""
    bins = np.ravel_multi_index(bin_indices(source, receiver, MODEL_BIN_SIZE), labels.grid.shape)
    header = labels(bins, np.abs(receiver - source))
    unit = headers.scale_factor(headers.fields_of(header)["coordinate_scalar"])
    for name, end in (("source", source), ("receiver", receiver)):
        position = (FIRST_BIN + TURN * end) / unit
        headers.set_fields(header, {f"{name}_x": position.real, f"{name}_y": position.imag})
    return header


def _description(settings: ModelSettings) -> str:
    layout = f"Two sources and {STREAMERS} streamers" if settings.layout == "streamers" else "Orthogonal lines"
    text = f"{describe(settings)}\n{layout}, in shot order: field record at byte 9, and channel at 13."
    text += f"\nBins are {MODEL_BIN_SIZE} m square, and inlines run at azimuth {INLINE_AZIMUTH} degrees."
    if settings.anisotropy:
        text += f"\nHorizontal velocity is {settings.anisotropy:g}% higher at azimuth {FAST_AZIMUTH} degrees."
    return text


def _rough_count(settings: ModelSettings, bins: int) -> int:
    """About how many traces there will be. On land it errs low, as it leaves out half of the fold's taper."""
    if settings.layout == "streamers":
        return bins**2 * settings.fold
    return math.prod(fold * max(bins - fold * LINE_INTERVAL // 2, 0) for fold in patch_folds(settings.fold))


def _extent(output: Path, settings: ModelSettings, bins: int) -> tuple[int, int, float]:
    """The numbers of shots and receiver stations, and the receivers' largest x. It refuses traces that will not fit."""
    require_room(output, traces_bytes(_rough_count(settings, bins), settings.samples))  # counting a huge survey is slow
    traces, shots, stations, reach = 0, 0, 0, 0.0
    for shot in _shots(settings, bins):
        traces, shots = traces + len(shot.receiver), shots + 1
        stations, reach = max(stations, shot.station.max() + 1), max(reach, np.abs(shot.receiver.real).max())
    require_room(output, traces_bytes(traces, settings.samples))
    return shots, stations, reach


def write_field_records(output: Path, settings: ModelSettings) -> None:
    """Write the survey of a ``--layout``. Only one batch of traces is held at a time."""
    bins = settings.bins or LAYOUT_BINS
    shots, stations, reach = _extent(output, settings, bins)
    earth = example_earth(settings, MODEL_BIN_SIZE * (bins - 1))
    model = example_sea(settings, earth, reach) if settings.at_sea else earth
    random = np.random.default_rng(settings.seed)
    source_statics, receiver_statics = (settings.statics * random.uniform(-1, 1, count) for count in (shots, stations))
    labels, time = BinLabels(_grid(bins), Frame()), TimeAxis(0.0, INTERVAL, settings.samples)
    progress, first_trace, first_shot = Progress("Modelling shots", 0, shots), 0, 0
    with progress.bar, writing(output, time, Frame(), _description(settings), ensemble=0) as writer:
        for batch in _batches(_shots(settings, bins), CHUNK // settings.samples):
            source, receiver = ends_of(batch)
            index = first_trace + np.arange(len(source))
            shot = first_shot + np.repeat(np.arange(len(batch)), [len(one.receiver) for one in batch])
            shift = source_statics[shot] + receiver_statics[np.concatenate([one.station for one in batch])]
            start, end = _squeezed(source, settings.anisotropy), _squeezed(receiver, settings.anisotropy)
            channel = np.concatenate([one.channel for one in batch])
            words: dict[str, Word] = {"sequence": index + 1, "shot": shot + 1, "channel": channel, "cdp_trace": 0}
            if earth.surface:
                words |= {"elevation_scalar": CENTIMETRES, "source_elevation": 100 * earth.elevation(start)}
                words |= {"receiver_elevation": 100 * earth.elevation(end)}
            header = headers.set_fields(_headers(labels, source, receiver), words)
            writer.write(index, header, recorded(model, start, end, settings, shift, random))
            first_trace, first_shot = first_trace + len(source), first_shot + len(batch)
            progress.add(len(batch))
