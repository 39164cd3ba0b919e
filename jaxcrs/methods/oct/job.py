"""The OCT stack of a whole line."""

from typing import Any

import jax

from jaxcrs.core.attributes import Events
from jaxcrs.core.gathers import Gathers, Region
from jaxcrs.errors import InputError
from jaxcrs.jobs.blocks.devices import Kernel
from jaxcrs.jobs.blocks.memory import search_bytes
from jaxcrs.jobs.blocks.tiling import Tiling
from jaxcrs.jobs.job import Job, Part
from jaxcrs.jobs.planning import aperture_of, prepare, search_space
from jaxcrs.jobs.preconditions import require_prestack_line
from jaxcrs.methods.oct.kernels.blend import blended_multipath_stack, blended_stack
from jaxcrs.methods.oct.kernels.dip_window import DipWindow
from jaxcrs.methods.oct.kernels.find import find_trajectories
from jaxcrs.methods.oct.settings import OctSettings
from jaxcrs.search.nodes import node_stride
from jaxcrs.search.strategy import Strategy
from jaxcrs.search.trials import Trials
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.survey import Survey

WINDOW_HALO = 1.5  # the halo for a dip window, in multiples of its half-width (an empirical margin)
SMALLER = "Use a smaller --dip-window or --max-offset, a narrower --velocity, or a smaller --cmp-spacing."
FARTHEST_OVER_RECORDED = 1.5  # a section's offset may be this many times the largest recorded one
MOST_OFFSETS = 100  # each is a whole search


def dip_window_of(binned: Binned, settings: OctSettings, offset: float) -> tuple[DipWindow, float]:
    """The dip window for an output offset, and the halo that it needs, m."""
    aperture, space = aperture_of(settings, 0.0), search_space(settings)
    window = DipWindow.fitting(binned.geometry, aperture, space, start=offset / 2, traces=settings.dip_window)
    wander = window.wander(binned.survey.time)
    # The halo covers a trajectory's drift in midpoint, the dip window around it, and two spare bins.
    return window, wander + WINDOW_HALO * window.aperture.radius + 2 * binned.binning.grid.spacing[0]


def _stack(
    gathers: Gathers, events: Events, dip_window: DipWindow, alpha: float | None, stride: int, region: Region, own: int
) -> dict[str, jax.Array]:
    """The sections of the first ``own`` bins of the region."""
    best = blended_stack(gathers, events.first, dip_window, events.weight[0], stride=stride, region=region)
    section = best.section
    if alpha:
        velocity = events.first.velocity
        section = blended_multipath_stack(gathers, velocity, dip_window, alpha, stride=stride, region=region)
    sections = {"stack": section.samples, "coherence": best.coherence, "fold": best.fold, **vars(events.first)}
    return {name: values[:own] for name, values in sections.items()}


def _part(binned: Binned, settings: OctSettings, window: DipWindow, reach: float) -> Part:
    """The pass that makes the section at one offset."""
    grid = binned.binning.grid
    offset = 2 * window.start
    used = binned.within(settings.max_offset.largest / 2) if settings.max_offset else binned
    trials = Trials.covering(binned.outline, window.aperture, window.space)
    size = search_bytes(used, trials, SMALLER)
    stride = settings.node_stride or node_stride(window.aperture, grid.spacing, wide=True)
    tiling = Tiling.covering(grid, reach, size, stride=stride, advice=SMALLER)
    strategy = Strategy(denoise=settings.denoise, steps=settings.steps, node_stride=stride)
    (own,) = tiling.region
    # A block's last bins are blended with the next block's first column of nodes, which is one bin past its own.
    shared: dict[str, Any] = {"dip_window": window, "region": (range(own.start, own.stop + (stride > 1)),)}
    stages = [
        Kernel.of(find_trajectories, many_steps=True, strategy=strategy, **shared),
        Kernel.of(_stack, fuse_sums=True, alpha=settings.multipath, stride=stride, own=len(own), **shared),
    ]
    suffix = f"-{offset:g}m" if len(settings.offset) > 1 else ""
    return Part(stages, tiling, lambda tile: used.gathers(tiling.with_halo(tile)), offset, suffix)


def _check_offsets(survey: Survey, wanted: tuple[float, ...]) -> None:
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


def oct_job(survey: Survey, settings: OctSettings) -> Job:
    """The job that makes an OCT stack at each of the settings' offsets."""
    if settings.dip_window % 2 == 0:
        raise InputError(f"--dip-window must be an odd number of traces; got {settings.dip_window}.")
    binned, settings = prepare(survey, settings)
    require_prestack_line(survey, binned.binning.grid, "The OCT stack")
    _check_offsets(survey, settings.offset)
    windows = [dip_window_of(binned, settings, offset) for offset in settings.offset]
    level = windows[0][0].noise_level(binned.outline)
    parts = [_part(binned, settings, *window) for window in windows]
    return Job("oct", survey, binned, settings, parts, {"noise_level": round(level, 3)})
