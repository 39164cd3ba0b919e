"""The OCT stack of a whole line."""

import jax

from jaxcrs.core.attributes import Events
from jaxcrs.core.gathers import Gathers, Region
from jaxcrs.errors import InputError
from jaxcrs.jobs.blocks.devices import Kernel
from jaxcrs.jobs.blocks.memory import SMALLER, search_bytes
from jaxcrs.jobs.blocks.tiling import Tiling
from jaxcrs.jobs.job import Job, Part
from jaxcrs.jobs.planning import aperture_of, prepare, search_space
from jaxcrs.jobs.preconditions import require_prestack_line
from jaxcrs.methods.oct.kernels.dip_window import DipWindow
from jaxcrs.methods.oct.kernels.find import find_trajectories
from jaxcrs.methods.oct.kernels.multipath import multipath_stack
from jaxcrs.methods.oct.kernels.stack import oct_stack
from jaxcrs.methods.oct.settings import OctSettings
from jaxcrs.search.nodes import node_stride
from jaxcrs.search.strategy import Strategy
from jaxcrs.search.trials import Trials
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.survey import Survey

WINDOW_HALO = 1.5  # the halo for a dip window, in multiples of its half-width (an empirical margin)
OCT_CUBE_SHARE = 0.5  # empirical allowance for the search's cube, relative to that of the CRS search


def dip_window_of(binned: Binned, settings: OctSettings, offset: float) -> tuple[DipWindow, float]:
    """The dip window for an output offset, and the halo that it needs, m."""
    aperture, space = aperture_of(settings, 0.0), search_space(settings)
    window = DipWindow.fitting(binned.geometry, aperture, space, start=offset / 2, traces=settings.dip_window)
    wander = window.wander(binned.survey.time)
    # The halo covers a trajectory's drift in midpoint, the dip window around it, and two spare bins.
    return window, wander + WINDOW_HALO * window.aperture.radius + 2 * binned.binning.grid.spacing[0]


def _stack(
    gathers: Gathers, events: Events, dip_window: DipWindow, alpha: float | None, region: Region
) -> dict[str, jax.Array]:
    best = oct_stack(gathers, events.first, dip_window, region=region)
    section = best.section.samples * events.weight[0]
    if alpha:
        section = multipath_stack(gathers, events.first.velocity, dip_window, alpha, region=region).samples
    return {"stack": section, "coherence": best.coherence, "fold": best.fold, **vars(events.first)}


def _part(binned: Binned, settings: OctSettings, window: DipWindow, reach: float) -> Part:
    """The pass that makes the section at one offset."""
    grid = binned.binning.grid
    offset = 2 * window.start
    used = binned.within(settings.max_offset.largest / 2) if settings.max_offset else binned
    size = search_bytes(used, Trials.covering(binned.outline, window.aperture, window.space), OCT_CUBE_SHARE)
    stride = settings.node_stride or node_stride(window.aperture, grid.spacing)
    tiling = Tiling.covering(grid, reach, size, stride=stride, advice=SMALLER)
    strategy = Strategy(denoise=settings.denoise, steps=settings.steps, node_stride=stride)
    stages = [
        Kernel.of(find_trajectories, dip_window=window, strategy=strategy, region=tiling.region),
        Kernel.of(_stack, fuse_sums=True, dip_window=window, alpha=settings.multipath, region=tiling.region),
    ]
    suffix = f"-{offset:g}m" if len(settings.offset) > 1 else ""
    return Part(stages, tiling, lambda tile: used.gathers(tiling.with_halo(tile)), offset, suffix)


def oct_job(survey: Survey, settings: OctSettings) -> Job:
    """The job that makes an OCT stack at each of the settings' offsets."""
    if settings.dip_window % 2 == 0:
        raise InputError(f"--dip-window must be an odd number of traces; got {settings.dip_window}.")
    binned, settings = prepare(survey, settings)
    require_prestack_line(survey, binned.binning.grid, "The OCT stack")
    windows = [dip_window_of(binned, settings, offset) for offset in settings.offset]
    level = windows[0][0].noise_level(binned.outline)
    parts = [_part(binned, settings, *window) for window in windows]
    return Job("oct", survey, binned, settings, parts, {"noise_level": round(level, 3)})
