"""Choosing the traces of a section or a gather to draw. They are decimated, so that memory stays bounded."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.shapes import Array
from jaxcrs.errors import InputError
from jaxcrs.io.atomic import atomic
from jaxcrs.plots.panels import Curves, Panel
from jaxcrs.survey.grid import Binning, Grid
from jaxcrs.survey.survey import Survey, Traces

WIDEST, TALLEST = 700, 1000  # the most traces and samples in a panel
MOST_GATHERS = 12  # in one picture
TIME, MAP = "Time (s)", ("Crossline", "Inline")  # axis labels


def save(panels: Sequence[Panel | Curves], path: Path, columns: int = 3) -> None:
    """Write panels as a PNG, whole or not at all."""
    from jaxcrs.plots.drawing import render  # the viewer uses this module too, and needs no matplotlib

    with atomic(path) as temporary:
        temporary.write_bytes(render(panels, columns))


def thinned(count: int, most: int = WIDEST) -> slice:
    """The slice that takes at most ``most`` of ``count`` things, evenly."""
    return slice(None, None, -(-count // most))


def drawn_bins(grid: Grid, most: int = WIDEST) -> tuple[np.ndarray, list[np.ndarray]]:
    """A block of at most ``most`` evenly spaced bins along each axis, and their CMP or line numbers along each."""
    parts = tuple(thinned(n, most) for n in grid.shape)
    numbers = [np.array(axis)[part] for axis, part in zip(grid.numbers, parts, strict=True)]
    return np.arange(grid.size).reshape(grid.shape)[parts], numbers


def gather_panel(title: str, traces: np.ndarray, x: Array, time: TimeAxis, label: str = "Offset (m)") -> Panel:
    """A panel of (traces, samples) amplitudes at positions ``x``."""
    return Panel(title, traces[:, thinned(time.count, TALLEST)], np.asarray(x), (time.start, time.end), (label, TIME))


def strongest_level(section: Traces, grid: Grid) -> int:
    """The sample at which a section varies most from bin to bin, where a time slice shows the most."""
    samples = section[grid.some_bins(300)].astype(float)
    return int(samples.std(0).argmax())


def _level(section: Traces, bins: np.ndarray, level: int) -> np.ndarray:
    """One sample of each of some traces. Of a file, no more than that is read."""
    if window := getattr(section, "window", None):
        return np.asarray(window(bins, level, level + 1)[:, 0])
    return section[bins][:, level].copy()


def section_panels(title: str, section: Traces, grid: Grid, time: TimeAxis, level: int | None = None) -> list[Panel]:
    """A line's section; or a volume's middle inline, its middle crossline, and the time slice at sample ``level``."""
    bins, numbers = drawn_bins(grid)
    if not grid.volume:
        return [gather_panel(title, section[bins], numbers[0], time, "CMP")]
    (inlines, crosslines), (row, column) = numbers, (n // 2 for n in bins.shape)
    level = time.count // 2 if level is None else level
    values = np.stack([_level(section, inline, level) for inline in bins], 1)
    return [
        gather_panel(f"{title}, inline {inlines[row]}", section[bins[row]], crosslines, time, "Crossline"),
        gather_panel(f"{title}, crossline {crosslines[column]}", section[bins[:, column]], inlines, time, "Inline"),
        Panel(f"{title}, {time.values[level]:.3f} s", values, crosslines, (inlines[0], inlines[-1]), MAP),
    ]


def map_panel(title: str, values: np.ndarray, grid: Grid, unit: str) -> Panel:
    """A map of a volume, from a value for each bin that is never negative."""
    bins, (inlines, crosslines) = drawn_bins(grid)
    return Panel(title, values[bins].T, crosslines, (inlines[0], inlines[-1]), MAP, "positive", unit)


def cmp_panels(survey: Survey, binning: Binning, bins: np.ndarray) -> list[Panel]:
    """The gathers of some bins."""
    grid, panels = binning.grid, []
    for bin, slots in zip(bins, binning.slots(bins), strict=True):
        title, own = f"CMP {grid.cmp_numbers[bin]}", slots[slots >= 0]
        panels.append(gather_panel(title, survey.traces[own], survey.offset[own], survey.time))
    return panels


def three_of(bins: np.ndarray, shape: tuple[int, ...] = ()) -> np.ndarray:
    """The bins a quarter, a half and three quarters of the way through these: diagonally, in a volume of this shape."""
    if len(shape) < 2:
        return np.unique(bins[np.linspace(0, len(bins) - 1, 5).astype(int)[1:-1]])
    index = np.column_stack(np.unravel_index(bins, shape))
    places = np.quantile(index, [0.25, 0.5, 0.75], axis=0)
    return np.unique([bins[np.linalg.norm(index - place, axis=1).argmin()] for place in places])


def chosen_bins(binning: Binning, cmps: tuple[float, ...] | str | None) -> np.ndarray:
    """The bins that ``--cmps`` selects: those numbered, all, or by default three that hold traces."""
    if cmps is None:
        return three_of(np.flatnonzero(binning.fold), binning.grid.shape)
    return np.arange(binning.grid.size) if isinstance(cmps, str) else binning.grid.bins_of(cmps)


def shown_bins(binning: Binning, cmps: tuple[float, ...] | str | None) -> np.ndarray:
    """The chosen bins, checked to be few enough for one picture."""
    bins = chosen_bins(binning, cmps)
    if len(bins) > MOST_GATHERS or not binning.fold[bins].all():
        raise InputError(f"--cmps: choose at most {MOST_GATHERS} CMPs, each with traces in it.")
    return bins
