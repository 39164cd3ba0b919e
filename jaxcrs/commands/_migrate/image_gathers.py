"""Muting, stacking and drawing common-image gathers."""

import numpy as np

from jaxcrs.commands._migrate.depth_inputs import LineTraces
from jaxcrs.commands._migrate.depth_sections import DEPTH
from jaxcrs.core.numerics import TINY_LENGTH
from jaxcrs.inspection.planning import aperture_of
from jaxcrs.io.segy.tracefile import TraceFile
from jaxcrs.plots.panels import Panel
from jaxcrs.plots.views import TALLEST, thinned
from jaxcrs.runs.stored import StoredRun

GATHERS = "-gathers.sgy"  # the ending of their file
MUTE_TAPER = 0.2  # share of the largest offset over which the gathers fade out
# Where the run chose its own offsets, the image is stacked from those within this angle of reflection, with a long
# taper, as wider ones stretch the wavelet. The values are empirical.
STACK_ANGLE, STACK_TAPER = np.radians(40), 0.6
LEAST_WEIGHT = 1e-3  # of the wider angles, which so fill in where there are no others
SHOWN_GATHERS = 14


def muted_and_stacked(
    run: StoredRun, traces: LineTraces, bins: np.ndarray, images: np.ndarray, velocity: np.ndarray, depths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The (bins, classes, depths) images under the run's stretch mute, and their (bins, depths) stack."""
    thickness = np.diff(np.maximum(depths - traces.surface[bins, None], 0), prepend=0)
    t0 = 2 * np.cumsum(thickness / velocity, 1)
    limit = aperture_of(run.settings, 0.0).reach(t0)[:, None] + TINY_LENGTH
    half_offsets = traces.half_offsets[:, None]
    kept = np.clip((1 - half_offsets / limit) / MUTE_TAPER, 0, 1)
    weight = kept * traces.fold[bins, :, None]
    if run.settings.adapt in ("both", "offset"):
        widest = np.tan(STACK_ANGLE) * np.sqrt(np.cumsum(thickness * velocity, 1) * t0 / 2)[:, None] + TINY_LENGTH
        weight *= np.clip((1 - half_offsets / widest) / STACK_TAPER, LEAST_WEIGHT, 1)
    return images * kept, (weight * images).sum(1) / np.maximum(weight.sum(1), 1e-9)


def gathers_panel(run: StoredRun, file: TraceFile, offsets: np.ndarray, depths: np.ndarray) -> Panel:
    """Gathers from all along the line, side by side, each about the CMP that it belongs to."""
    edges = np.linspace(0, run.grid.size - 1, 2 * SHOWN_GATHERS + 1)
    index = np.rint(edges[1::2]).astype(int)[:, None] * len(offsets) + np.arange(len(offsets))
    gathers = file[index.ravel()].reshape(*index.shape, -1)
    values = np.pad(gathers, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan).reshape(-1, len(depths))
    numbers = run.grid.numbers[0]
    title = f"Image gathers, with offsets of {offsets[0]:.4g} to {offsets[-1]:.4g} m. Events should be flat."
    x = np.linspace(numbers[0], numbers[-1], len(values))
    return Panel(title, values[:, thinned(len(depths), TALLEST)], x, (0, depths[-1]), ("CMP", DEPTH))
