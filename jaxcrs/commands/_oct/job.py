"""The OCT stack of a whole line or volume."""

from dataclasses import replace

import jax
import numpy as np

from jaxcrs.commands._shared.preconditions import require_prestack
from jaxcrs.core.compiling import Kernel
from jaxcrs.core.gathers import Gathers
from jaxcrs.core.vectors import Vector
from jaxcrs.errors import InputError
from jaxcrs.inspection.inspecting import inspect
from jaxcrs.inspection.oct_settings import OctSettings
from jaxcrs.inspection.planning import aperture_of, prepared, search_space
from jaxcrs.inversion.oco.dip_window import DipWindow
from jaxcrs.inversion.oco.find import find_trajectories
from jaxcrs.inversion.strategy import Strategy
from jaxcrs.inversion.trials import Trials
from jaxcrs.methods.oct.multipath import multipath_stack
from jaxcrs.methods.oct.stack import oct_stack
from jaxcrs.runs.blocks.memory import search_bytes
from jaxcrs.runs.blocks.room import blocks_covering
from jaxcrs.runs.job import Job, Part
from jaxcrs.runs.oct_sections import encoded, output_offsets, start_of
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.crowding import fold_limit, uncrowded
from jaxcrs.survey.curves import bearing
from jaxcrs.survey.offset_vectors import chosen_azimuths
from jaxcrs.survey.survey import Survey
from jaxcrs.survey.tiling import LONGEST_BLOCK

WINDOW_HALO = 1.5  # the halo for a dip window, in multiples of its half-width (an empirical margin)
SMALLER = "Use a smaller --dip-window or --max-offset, a narrower --velocity, or a smaller --cmp-spacing."
FARTHEST_OVER_RECORDED = 1.5  # a section's offset may be this many times the largest recorded one
MOST_OFFSETS = 100  # each is a whole search
SAMPLED_BINS = 4096  # the most bins of a volume whose offsets are grouped into sections


def dip_window_of(binned: Binned, settings: OctSettings, start: float | Vector) -> tuple[DipWindow, float]:
    """The dip window for an output half-offset, and the halo that it needs, m."""
    aperture, space, grid = aperture_of(settings, 0.0), search_space(settings), binned.binning.grid
    geometry = binned.geometry_of_some(SAMPLED_BINS) if grid.volume else binned.geometry
    window = DipWindow.fitting(geometry, aperture, space, start=start, traces=settings.dip_window)
    # The halo covers a trajectory's drift in midpoint, the dip window around it, and spare bins.
    radius, size = window.aperture.radius, max(grid.spacing)
    return window, window.wander(binned.survey.time) + (
        radius + size if grid.volume else WINDOW_HALO * radius + 2 * size
    )


def _part(binned: Binned, settings: OctSettings, window: DipWindow, reach: float) -> Part:
    """The pass that makes the section at one offset."""
    grid = binned.binning.grid
    used = binned.within(settings.max_offset.largest / 2) if settings.max_offset else binned
    used = uncrowded(used, fold_limit(used.binning), search_space(settings).nip_range)
    size = search_bytes(used, Trials.covering(binned.outline, window.aperture, window.space), SMALLER)
    stride = settings.node_stride or window.stride(grid.spacing)
    largest = 256 if grid.volume else LONGEST_BLOCK
    tiling = blocks_covering(grid, reach, size, stride=stride, largest=largest, advice=SMALLER)
    strategy = Strategy(denoise=settings.denoise, steps=settings.steps, node_stride=stride)
    region, encode = tiling.covered(stride), Kernel.of(encoded, axes=grid.axes)

    def work(gathers: Gathers) -> dict[str, jax.Array]:
        events = find_trajectories(gathers, window, strategy, region=region)
        attributes, weight = jax.tree.map(lambda leaf: leaf[0], (events.attributes, events.weight))
        best = oct_stack(gathers, attributes, window, weight, stride=stride, region=region)
        section = best.section
        if alpha := settings.multipath:
            section = multipath_stack(gathers, attributes.velocity, window, alpha, stride=stride, region=region)
        return {"stack": section.samples, "coherence": best.coherence, "fold": best.fold, **encode(attributes)}

    def own(sections: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {name: values[tuple(map(slice, tiling.size))] for name, values in sections.items()}

    return Part(work, tiling, lambda tile: used.gathers(tiling.with_halo(tile)), named=own)


def _check_offsets(survey: Survey, wanted: list[float]) -> None:
    """Refuse sections far beyond the spread, and more of them than anyone would wait for."""
    recorded = survey.offset[survey.live]
    nearest, farthest = recorded.min(), recorded.max()
    if max(wanted) > FARTHEST_OVER_RECORDED * farthest:
        raise InputError(
            f"--offset {max(wanted):g} is far beyond the spread: offsets run from {nearest:.4g} to {farthest:.5g} m. "
            "Give offsets within it."
        )
    if len(wanted) > MOST_OFFSETS:
        raise InputError(
            f"--offset asks for {len(wanted):,} sections, each a whole search, and the limit is {MOST_OFFSETS}. "
            "Give a larger step, or use `jaxcrs enhance` for regular gathers."
        )


def oct_job(survey: Survey, typed: OctSettings) -> Job:
    """The job that makes an OCT stack at each of the settings' offsets."""
    binned, settings = prepared(inspection := inspect(survey, typed))
    if settings.dip_window % 2 == 0:
        raise InputError(f"--dip-window must be an odd number of traces; got {settings.dip_window}.")
    grid = binned.binning.grid
    require_prestack(survey, "The OCT stack")
    if settings.multipath and grid.volume:
        raise InputError("--multipath works on 2D lines only, and the input is a 3D volume. Leave it out.")
    along_inlines = tuple(float(round(bearing(axis))) for axis in grid.axes[1:])
    settings = replace(settings, azimuths=chosen_azimuths(binned.binning, settings.azimuths, along_inlines))
    offsets, parts = output_offsets(settings), []
    _check_offsets(survey, [abs(offset) for offset in offsets.values()])
    for suffix, offset in offsets.items():
        window, reach = dip_window_of(binned, settings, start_of(grid, offset))
        parts.append(replace(_part(binned, settings, window, reach), offset=offset, suffix=suffix))
    measured = {"noise_level": round(window.noise_level(binned.outline), 3)}
    return Job("oct", survey, binned, settings, parts, measured, scan=inspection.scan, typed=typed)
