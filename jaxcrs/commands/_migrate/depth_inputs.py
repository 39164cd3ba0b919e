"""The traces that a depth migration sums: a section or gathers, with their stations on a run's grid."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import jax
import numpy as np

from jaxcrs.commands._migrate.depth_sections import on_grid
from jaxcrs.commands._migrate.prestack_input import Classed, components
from jaxcrs.core.axes import TimeAxis
from jaxcrs.methods.migration.depth import PlacedTraces
from jaxcrs.runs.reopening import surface_depths
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.datum import SurveyDatum
from jaxcrs.survey.elevation import smoothed_surface
from jaxcrs.survey.survey import Traces

READ_TRACES = 2048  # traces that are read and preconditioned at a time
STRAIGHT = 0.01  # a line whose bins stray less than this share of one from a straight line is not crooked


@dataclass(frozen=True)
class DepthInput:
    """Traces that can be placed a few at a time.

    Attributes:
        source: where their samples are read.
        time: their time axis.
        count: (bins,): how many each bin has.
        of_bins: gives the numbers of the traces in some bins.
        stations: gives some traces without their samples, measured from the grid's first bin.
        surface: (bins,): the depth of the stations, m.
        half_offset: the largest, m.
    """

    source: Traces
    time: TimeAxis
    count: np.ndarray
    of_bins: Callable[[np.ndarray], np.ndarray]
    stations: Callable[[np.ndarray], PlacedTraces]
    surface: np.ndarray
    half_offset: float = 0.0

    def placed(self, index: np.ndarray, count: int, origin: np.ndarray) -> PlacedTraces:
        """The traces with these numbers, padded to ``count``, and measured from an ``origin`` (m)."""

        def padded(values: np.ndarray) -> np.ndarray:
            values = np.asarray(values, np.int32 if np.issubdtype(values.dtype, np.integer) else np.float32)
            return np.pad(values, [(0, count - len(values))] + [(0, 0)] * (values.ndim - 1))

        samples, traces = np.zeros((count, self.time.count), np.float32), self.stations(index)
        for first in range(0, len(index), READ_TRACES):
            some = index[first : first + READ_TRACES]
            samples[first : first + len(some)] = self.source[some]
        return replace(jax.tree.map(padded, replace(traces, x=traces.x - origin)), samples=samples)


def _centres(run: StoredRun, bins: np.ndarray) -> np.ndarray:
    return np.stack(np.unravel_index(bins, run.grid.shape), -1) * run.grid.spacing


def of_section(run: StoredRun, section: Traces) -> DepthInput:
    """The traces of a section, which lie on the run's datum."""
    surface = surface_depths(run)

    def stations(bins: np.ndarray) -> PlacedTraces:
        x, z, ones = _centres(run, bins)[:, None], surface[bins, None], np.ones(len(bins))
        return PlacedTraces(ones, x, z, ones, 0 * bins, run.time, run.settings.frequency, fold=1)

    return DepthInput(section, run.time, np.ones(run.grid.size, int), lambda bins: bins, stations, surface)


def _is_crooked(run: StoredRun, classed: Classed) -> bool:
    """Whether a line has stations off the straight line from its first bin to its last."""
    survey, first, last = classed.binned.survey, *run.grid.centres.ravel()[[0, -1]]
    aside = (
        np.abs(((end[survey.live] - first) * np.exp(-1j * np.angle(last - first))).imag)
        for end in (survey.source, survey.receiver)
    )
    return not run.grid.volume and max(map(np.max, aside)) > STRAIGHT * run.grid.spacing[0]


def of_gathers(run: StoredRun, classed: Classed) -> DepthInput:
    """Prestack traces at their own stations. Any vertical statics are undone."""
    grid, survey, binning, datum = run.grid, classed.binned.survey, classed.binned.binning, classed.binned.datum
    axes, surface, crooked = len(grid.shape), surface_depths(run), _is_crooked(run, classed)
    ground = datum if isinstance(datum, SurveyDatum) and run.datum else None
    top, layer = run.datum.top if run.datum else 0.0, run.record["measured"].get("slow_layer")
    if ground:
        surface = top - smoothed_surface(survey, grid.centres).ravel()

    def stations(index: np.ndarray) -> PlacedTraces:
        bins, number, across = binning.bin[index], classed.number(index), None
        midpoint, half = _centres(run, bins) + components(binning.displacement[index], axes), binning.half_offset[index]
        if crooked:  # each station has its own place along the line, and the rest of the offset is across it
            source, receiver = (
                on_grid(grid, end[index])[0] * grid.spacing[0] for end in (survey.source, survey.receiver)
            )
            along = np.minimum(np.abs(receiver - source) / 2, np.abs(half))
            half, across = np.copysign(along, half), 2 * np.sqrt(np.maximum(half**2 - along**2, 0))
        x = midpoint[:, None] + components(half, axes)[:, None] * [[-1], [1]]
        z, static = (
            (top - ground.ends[index], ground.statics[index]) if ground else (surface[bins, None].repeat(2, 1), None)
        )
        if layer and not grid.volume:  # the model holds the layer, so its statics are undone too
            delays = np.interp(np.c_[midpoint, x[..., 0]] / grid.spacing[0], layer["bins"], layer["times"]) / 2
            static = layer["statics"] * (delays @ [2, -1, -1]) + (0 if static is None else static)
        weight, classes = 1 / classed.fold[bins, number], classed.fold.shape[1]
        return PlacedTraces(weight, x, z, weight, number, survey.time, run.settings.frequency, classes, static, across)

    def of_bins(bins: np.ndarray) -> np.ndarray:
        return (slots := binning.slots(bins))[slots >= 0]

    largest = float(np.abs(binning.half_offset[binning.bin >= 0]).max())
    return DepthInput(survey.traces, survey.time, binning.fold, of_bins, stations, surface, largest)
