"""Maps of a volume's azimuthal velocity, for its report."""

from dataclasses import replace

import numpy as np

from jaxcrs.plots.panels import Panel
from jaxcrs.plots.views import MAP, drawn_bins
from jaxcrs.runs.ellipse_means import mean_ellipses
from jaxcrs.runs.section_titles import WITHOUT_DIP
from jaxcrs.runs.stored import StoredRun

WINDOWS = 3  # the record is cut into this many spans of time, with a row of maps for each
MOST_BINS = 150  # along each side of a map
LEAST_CONTRAST = 0.005  # a fast direction is drawn where the two velocities differ by more than this share
OVER_SCATTER = 2.0  # and by this many times the map's scatter, which chance does in under a hundredth of the bins
CAPTION = (
    "NMO velocity with dip's share removed, averaged over the coherent events in each span of time. "
    "Lateral changes of velocity also make it vary with azimuth, so a fast direction need not be one of fractures."
)


def _of_inline(run: StoredRun, bins: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """(3, bins, spans): the mean ellipses of some bins, in the spans of time that begin at the samples ``starts``."""
    stack, coherence, fold, fast, slow, azimuth = (
        run.file(name)[bins] for name in ("stack", "coherence", "fold", *WITHOUT_DIP)
    )
    weight = stack.astype(float) ** 2 * coherence * run.coherent(coherence, fold)
    return np.stack(mean_ellipses((fast, slow, azimuth), weight, lambda values: np.add.reduceat(values, starts, -1)))


def _is_clear(contrast: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """Where a map's anisotropy exceeds its own scatter, which is judged between places a quarter of the map apart."""
    both = contrast * np.exp(2j * np.radians(azimuth))
    apart = np.abs([both - np.roll(both, size // 4, axis) for axis, size in enumerate(both.shape) if size >= 4])
    scatter = np.median(apart[np.isfinite(apart)]) if np.isfinite(apart).any() else 0.0
    return np.asarray(contrast > max(LEAST_CONTRAST, OVER_SCATTER * scatter))


def velocity_maps(run: StoredRun) -> list[Panel]:
    """For each span of time: the fast and the slow velocity on one scale, and the fast direction."""
    rows, (inlines, crosslines) = drawn_bins(run.grid, MOST_BINS)
    edges = np.linspace(0, run.time.count - 1, WINDOWS + 1).astype(int)
    maps = np.stack([_of_inline(run, bins, edges[:-1]) for bins in rows], 2)
    maps = np.where(maps[0] > 0, maps, np.nan)
    panels = []
    for number, (fast, slow, azimuth) in enumerate(np.moveaxis(maps, -1, 0)):
        span = "{:.3g} to {:.3g} s".format(*run.time.values[edges[number : number + 2]])
        both = Panel("", np.concatenate([fast, slow]), crosslines, (inlines[0], inlines[-1]), MAP, "range", "m/s")
        speed, azimuth = (
            replace(both, limits=both.scale()),
            np.where(_is_clear(fast / slow - 1, azimuth), azimuth, np.nan),
        )
        direction = replace(both, style="cyclic", unit="degrees from north", limits=(0.0, 180.0))
        panels += [
            replace(speed, title=f"Fast velocity, {span}", values=fast),
            replace(speed, title=f"Slow velocity, {span}", values=slow),
            replace(direction, title=f"Fast direction, {span}", values=azimuth),
        ]
    return panels
