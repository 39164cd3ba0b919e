"""Measuring how well some sections agree with traces that took no part in them."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from scipy.ndimage import gaussian_filter

from jaxcrs.core.compiling import Kernel
from jaxcrs.core.gathers import Gathers, within
from jaxcrs.core.shapes import Array
from jaxcrs.core.verdict import in_stretches
from jaxcrs.inspection.stack_plan import operator_of, stack_aperture
from jaxcrs.io.segy.tracefile import TraceFile
from jaxcrs.methods.agreement import agreement
from jaxcrs.runs.blocks.memory import trace_bytes
from jaxcrs.runs.blocks.resuming import map_blocks
from jaxcrs.runs.blocks.room import blocks_covering
from jaxcrs.runs.ellipse_means import mean_ellipses
from jaxcrs.runs.encoding import Encoding
from jaxcrs.runs.reopening import encoding_of
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.survey import gathered
from jaxcrs.survey.tiling import Tile

OFFSET_BANDS = 6  # bands of offset, in each of which the strength of the signal is measured
# The standard deviations of the Gaussian that smooths NMO velocity, in midpoint half-widths and in periods. It spans
# about one aperture and one wavelet, which is how far a search's errors are alike.
SMOOTH_APERTURES, SMOOTH_PERIODS = 0.75, 0.5


def _smooth_velocity(run: StoredRun, bins: np.ndarray, sigma: tuple[float, ...]) -> dict[str, np.ndarray]:
    """A run's sections of NMO velocity, smoothed over ``sigma`` bins and samples with coherent events counting most.

    A search trades errors of velocity against errors of zero-offset time. Traces that were moved out with its own
    velocities would share the errors of its stack, and count against any step that mends them.
    """
    names = ("v_fast", "v_slow", "fast_azimuth") if run.grid.volume else ("vnmo",)
    coherence, fold, *own = (gathered(run.file(name), bins).astype(float) for name in ("coherence", "fold", *names))
    fast, slow, azimuth = own if run.grid.volume else (own[0], own[0], 0 * fold)
    smooth = mean_ellipses((fast, slow, azimuth), (coherence * fold) ** 2 + 1e-9, partial(gaussian_filter, sigma=sigma))
    return dict(zip(names, smooth, strict=False))


def _agreement(block: tuple[Gathers, dict[str, Array], jax.Array], encoding: Encoding, **options: Any) -> jax.Array:
    gathers, own, sections = block
    return agreement(gathers, encoding.events(own).first, own["max_offset"] / 2, sections, **options)


def compare(run: StoredRun, held: Binned, sections: Sequence[TraceFile]) -> np.ndarray:
    """(sections, 3, traces): the sums of :func:`agreement` in the order of a verdict, with the moveout of ``run``."""
    aperture, binning = stack_aperture(run.settings), held.binning
    width = SMOOTH_APERTURES * aperture.radius
    tiling = blocks_covering(run.grid, 3 * width, trace_bytes(held))
    sigma = *(width / size for size in run.grid.spacing), SMOOTH_PERIODS / held.frequency / run.time.step
    options: dict[str, Any] = {"aperture": aperture, "operator": operator_of(run.settings)}

    def load(tile: Tile) -> tuple[Gathers, dict[str, np.ndarray], np.ndarray]:
        bins = tiling.own(tile)
        own = run.read_events(bins) | {"max_offset": gathered(run.file("max_offset"), bins)}
        for name, values in _smooth_velocity(run, tiling.with_halo(tile), sigma).items():
            own[name][0] = values[within(tiling.region)]
        return held.gathers(bins), own, np.stack([gathered(file, bins) for file in sections], -2)

    kernel, parts, traces = Kernel.of(_agreement, encoding=encoding_of(run), **options), [], []
    for tile, values in map_blocks(kernel, load, tiling, "Held-out traces"):
        slots = binning.slots(tiling.own(tile))
        parts.append(values[slots >= 0])
        traces.append(slots[slots >= 0])
    order = in_stretches(binning.bin[np.concatenate(traces)], run.grid.shape)
    sums, half_offset = np.concatenate(parts)[order], np.abs(binning.half_offset[np.concatenate(traces)[order]])
    # Offsets that hold little signal, as under ground roll, would only add chance. So scale the sections to each band.
    for band in np.array_split(np.argsort(half_offset, kind="stable"), OFFSET_BANDS):
        product, power, _ = sums[band].sum((0, 1))
        sums[band] *= (max(product, 0) / (power + 1e-30)) ** np.array([1, 2, 0])
    return np.moveaxis(sums, 0, -1)


def correlation(product: np.ndarray, section: np.ndarray, traces: np.ndarray) -> np.ndarray:
    """The correlation coefficient, from the totals of what :func:`compare` gives."""
    return np.asarray(product / np.sqrt(section * traces + 1e-30))
