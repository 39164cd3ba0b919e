"""What all sections in depth share: their axis, their place on the grid, their headers and their pictures."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from jaxcrs.commands._shared.product import Product
from jaxcrs.core.axes import TimeAxis
from jaxcrs.io.segy.headers import fields_of, set_fields
from jaxcrs.io.segy.labels import BinLabels
from jaxcrs.io.segy.tracefile import TraceFile
from jaxcrs.io.segy.writer import TraceWriter, writing
from jaxcrs.plots.panels import Panel
from jaxcrs.plots.views import TALLEST, drawn_bins, thinned
from jaxcrs.runs.reopening import surface_depths
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.grid import Grid

IN_DEPTH = "Samples are in depth, and the interval word holds millimetres."  # a line of the text header
DATUM_WORDS = ("elevation_scalar", "source_elevation", "receiver_elevation", "source_datum", "receiver_datum")
DEPTH = "Depth (m)"  # the axis label
# An image's wavelength is half the wave's. This keeps frequencies up to 2.5 times the dominant one unaliased.
WAVELENGTH_SAMPLES = 10
ROUND_STEPS = np.array([1, 2, 2.5, 4, 5, 8])  # a depth step is one of these times a power of ten
LARGEST_STEP = 25.0  # m: the largest of those that a signed interval word holds
MOST_SAMPLES = 2  # times as many as the record has
PROBES, PROBE_DEPTHS = 64, 1000  # the columns and depths at which a model is looked at to choose the axis
SLOW_QUANTILE = 0.02  # a model's slowest rock is that in which waves spend this share of their time


def depth_axis(run: StoredRun, velocity: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
    """Depths (m) from zero to the end of the record, a round step apart. ``velocity`` takes bins and depths."""
    bins = run.grid.some_bins(PROBES)
    surface, bottom, deepest = surface_depths(run)[bins, None], np.inf, run.settings.v0 * run.time.end
    while not np.isfinite(bottom):
        depths = np.linspace(0, deepest + surface.max(), PROBE_DEPTHS)
        speeds = velocity(bins, depths)
        times = 2 * depths[1] * (depths > surface) / speeds
        beyond = (np.cumsum(times, 1) >= run.time.end).all(0)
        bottom, deepest = depths[beyond].min(initial=np.inf), 2 * deepest
    slowest = np.quantile(speeds, SLOW_QUANTILE, weights=times * (depths <= bottom), method="inverted_cdf")
    wanted = max(slowest / run.settings.frequency / WAVELENGTH_SAMPLES, bottom / (MOST_SAMPLES * run.time.count))
    steps = ROUND_STEPS * 10.0 ** math.floor(math.log10(wanted))
    step = min(float(steps[steps <= wanted * (1 + 1e-6)][-1]), LARGEST_STEP)
    return step * np.arange(max(math.ceil(bottom / step - 1e-6), 1) + 1)


def on_grid(grid: Grid, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fractional bin indices of complex positions, and their distances aside from a line, m.

    A volume's indices are complex: along its first bin axis + i its second. A line's ends go on straight.
    """
    if grid.volume:
        local = grid.on_axes(positions - grid.centres[0, 0])
        return local.real / grid.spacing[0] + 1j * local.imag / grid.spacing[1], np.zeros(len(local))
    from scipy.spatial import KDTree

    centres = grid.centres
    nearest = KDTree(np.c_[centres.real, centres.imag]).query(np.c_[positions.real, positions.imag])[1]
    chord = centres[np.minimum(nearest + 1, grid.size - 1)] - centres[np.maximum(nearest - 1, 0)]
    local = (positions - centres[nearest]) * np.exp(-1j * np.angle(chord))
    return nearest + local.real / grid.spacing[0], np.abs(local.imag)


def depth_labels(run: StoredRun) -> BinLabels:
    """New headers for traces in depth at a run's bins, which record the elevation of depth zero."""
    return BinLabels(run.grid, run.frame, run.datum and run.datum.levelled())


def depth_headers(run: StoredRun, section: TraceFile, bins: np.ndarray) -> np.ndarray:
    """The headers of one of the run's sections at some bins, with the elevation of depth zero for their datum."""
    header = section.headers(bins)
    if run.datum:
        level = fields_of(depth_labels(run)(bins))
        set_fields(header, {name: level[name] for name in DATUM_WORDS})
    return header


def writing_depths(
    product: Product, path: Path, depths: np.ndarray, ensemble: int = 1, section: TraceFile | None = None
) -> AbstractContextManager[TraceWriter]:
    """A writer of one of a product's files, whose samples lie at these depths, with the headers of a ``section``."""
    description = f"{product.description}\n{IN_DEPTH}"
    if datum := product.run.datum:
        description += f"\nDepth 0 is at an elevation of {datum.top:g} m."
    axis = TimeAxis(0.0, float(f"{depths[1] / 1e3:.9g}"), len(depths))
    su_input = section.layout.order if section and section.layout.kind == "SU" else None
    return writing(path, axis, product.run.frame, description, ensemble=ensemble, su_input=su_input, in_depth=True)


def shown_bins(run: StoredRun) -> np.ndarray:
    """The bins that a picture shows: those of the whole line, or of a volume's middle inline."""
    bins = drawn_bins(run.grid)[0]
    return bins[len(bins) // 2] if run.grid.volume else bins


def shown_numbers(run: StoredRun) -> tuple[np.ndarray, str]:
    """The numbers of :func:`shown_bins`, and their axis label."""
    numbers = drawn_bins(run.grid)[1]
    return numbers[-1], f"Crossline, on inline {numbers[0][len(numbers[0]) // 2]}" if run.grid.volume else "CMP"


def depth_panel(title: str, values: np.ndarray, run: StoredRun, depths: np.ndarray, **style: Any) -> Panel:
    """A panel of (bins, depths) values at the bins that :func:`shown_bins` gives."""
    numbers, label = shown_numbers(run)
    return Panel(title, values[:, thinned(len(depths), TALLEST)], numbers, (0, depths[-1]), (label, DEPTH), **style)
