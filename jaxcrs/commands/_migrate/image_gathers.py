"""The file and the picture of common-image gathers."""

import numpy as np

from jaxcrs.commands._migrate.depth_sections import shown_bins, shown_numbers
from jaxcrs.io.segy.tracefile import TraceFile
from jaxcrs.plots.panels import Panel
from jaxcrs.plots.views import TALLEST, thinned
from jaxcrs.runs.stored import StoredRun

GATHERS = "-gathers.sgy"  # the ending of their file
SHOWN_GATHERS = 14


def gathers_panel(run: StoredRun, file: TraceFile, offsets: np.ndarray, down: np.ndarray, label: str) -> Panel:
    """Gathers side by side, each about its own bin. Their samples lie at the times or depths ``down``."""
    bins, (numbers, across) = shown_bins(run), shown_numbers(run)
    shown = np.rint(np.linspace(0, len(bins) - 1, 2 * SHOWN_GATHERS + 1)[1::2]).astype(int)
    index = bins[shown, None] * len(offsets) + np.arange(len(offsets))
    gathers = file[index.ravel()].reshape(*index.shape, -1)
    values = np.pad(gathers, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan).reshape(-1, len(down))
    title = (
        f"Image gathers, with offsets of {abs(offsets).min():.4g} to {abs(offsets).max():.4g} m. Events should be flat."
    )
    x = np.linspace(numbers[0], numbers[-1], len(values))
    return Panel(title, values[:, thinned(len(down), TALLEST)], x, (down[0], down[-1]), (across, label))
