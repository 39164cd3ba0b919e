"""The OCT stack of a whole line, and its common-reflection-point gathers."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.significance import noise_level
from jaxcrs.errors import InputError
from jaxcrs.imaging.oct import crp_gathers, multipath_stack, oct_stack
from jaxcrs.io.labels import BinLabels
from jaxcrs.io.writer import writing
from jaxcrs.nouns.attributes import Events
from jaxcrs.nouns.gathers import Gathers, bin_numbers
from jaxcrs.nouns.vectors import root, take
from jaxcrs.pipeline.crs import SMALLER, rebinned, search_bytes, trace_bytes
from jaxcrs.pipeline.devices import Kernel, map_blocks
from jaxcrs.pipeline.plan import aperture_of, prepare, search_space
from jaxcrs.pipeline.product import Product
from jaxcrs.pipeline.review import bound_warnings
from jaxcrs.pipeline.run import Run
from jaxcrs.pipeline.runner import Job, Part
from jaxcrs.pipeline.settings import GatherChoice, OctSettings
from jaxcrs.pipeline.tiling import Tiling, gathered
from jaxcrs.pipeline.views import chosen_bins, gather_panel
from jaxcrs.search.dip_window import DipWindow
from jaxcrs.search.find import Strategy
from jaxcrs.search.nodes import node_stride
from jaxcrs.search.oct_grid import find_trajectories
from jaxcrs.search.space import Trials
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.survey import Survey
from jaxcrs.traveltime.oco import OctAttributes


def _window(binned: Binned, settings: OctSettings, offset: float) -> tuple[DipWindow, float]:
    """The dip window for an output offset, and the halo that it needs, m."""
    binning, aperture = binned.binning, aperture_of(settings, 0.0)
    size = binning.grid.spacing[0]
    half_offsets = binning.half_offset[binning.bin >= 0]
    window = DipWindow.fitting(
        half_offsets, binning.typical_fold, size, offset / 2, aperture, search_space(settings), settings.dip_window
    )
    return window, window.wander(binned.survey.time) + 1.5 * window.aperture.radius + 2 * size


def _suffix(settings: OctSettings, offset: float) -> str:
    return f"-{offset:g}m" if len(settings.offset) > 1 else ""


def _search(gathers: Gathers, window: DipWindow, strategy: Strategy, region: tuple[range, ...]) -> Events:
    return take(find_trajectories(gathers, window, strategy, region=region), 0)


def _stack(
    gathers: Gathers, events: Events, window: DipWindow, alpha: float | None, region: tuple[range, ...]
) -> dict[str, jax.Array]:
    best = oct_stack(gathers, events.attributes, window, region=region)
    section = best.section.samples * events.weight
    if alpha:
        section = multipath_stack(gathers, events.attributes.velocity, window, alpha, region=region).samples
    return {"stack": section, "coherence": best.coherence, "fold": best.fold, **vars(events.attributes)}


def _load(binned: Binned, tiling: Tiling, tile: tuple[int, ...]) -> Gathers:
    return binned.gathers(tiling.with_halo(tile))


def oct_job(survey: Survey, settings: OctSettings) -> Job:
    """The job that makes an OCT stack at each of the settings' offsets."""
    binned, settings = prepare(survey, settings)
    grid, parts = binned.binning.grid, []
    if grid.volume or survey.stacked:
        raise InputError(
            "The OCT stack needs a prestack 2D line, "
            f"and the input is {'a 3D volume' if grid.volume else 'already stacked'}. Use `jaxcrs stack`."
        )
    if settings.dip_window % 2 == 0:
        raise InputError(f"--dip-window must be an odd number of traces; got {settings.dip_window}.")
    used = binned.within(settings.max_offset.largest / 2) if settings.max_offset else binned
    for offset in settings.offset:
        window, reach = _window(binned, settings, offset)
        trials = Trials.covering(window.space, window.aperture, survey.time, 1 / binned.frequency)
        stride = settings.node_stride or node_stride(window.aperture.radius, grid.spacing[0])
        tiling = Tiling.covering(grid, reach, search_bytes(used, trials, 0.5), strides=(stride,), advice=SMALLER)
        strategy = Strategy(denoise=settings.denoise, steps=settings.steps, node_stride=stride)
        stages = [
            Kernel(_search, (window, strategy, tiling.region)),
            Kernel(_stack, (window, settings.multipath, tiling.region)),
        ]
        parts.append(Part(stages, tiling, partial(_load, used, tiling), offset, _suffix(settings, offset)))
    level = noise_level(window.window / binned.frequency, binned.bandwidth, len(trials.slope) * len(trials.nip))
    return Job(
        "oct",
        survey,
        binned,
        settings,
        parts,
        {"noise_level": round(level, 3)},
        lambda run: bound_warnings(run, parts[0].suffix),
    )


def _both_gathers(block: tuple[Gathers, OctAttributes], window: DipWindow, region: tuple[range, ...]) -> jax.Array:
    """The CRP gathers, and the CMP gathers flattened with the NMO velocity of the same events."""
    gathers, best = block
    best = replace(best, velocity=jnp.maximum(best.velocity, 1))
    nip = 4 / best.velocity**2
    flat = OctAttributes(0 * best.slope, 2 / root(jnp.maximum(nip - best.slope**2, nip / 16)))
    both = jax.tree.map(lambda *leaves: jnp.stack(leaves), best, flat)
    return jax.lax.map(
        lambda attributes: crp_gathers(gathers, attributes, window, bin_numbers(gathers.shape, region)), both
    )


def write_crp_gathers(run: Run, survey: Survey, output: Path, choice: GatherChoice, overwrite: bool) -> None:
    """Write CRP gathers along an OCT run's best trajectories, from its first offset, and draw some beside the CMP
    gathers.
    """
    product = Product(run, output, "Common-reflection-point gathers, moveout removed", choice, overwrite)
    binned, offset = rebinned(run, survey), run._settings.offset[0]
    window, reach = _window(binned, run._settings, offset)
    suffix = _suffix(run._settings, offset)
    wanted = chosen_bins(run._grid, choice.cmps)
    shown = wanted if len(wanted) <= 4 else wanted[np.linspace(0, len(wanted) - 1, 5).astype(int)[1:-1]]
    tiling = Tiling.covering(run._grid, reach, trace_bytes(binned), largest=32 if choice.cmps == "all" else 4)
    offsets = 2 * np.array(window.sections)
    labels = BinLabels(run._grid, run._frame)
    panels = []

    def load(tile: tuple[int, ...]) -> Any:
        best = (gathered(run._file(name + suffix).__getitem__, tiling.own(tile)) for name in ("slope", "velocity"))
        return binned.gathers(tiling.with_halo(tile)), OctAttributes(*best)

    tiles = [tile for tile in tiling.tiles if np.isin(tiling.own(tile), wanted).any()]
    rank = np.arange(len(offsets))
    with writing(output, run.time, run._frame, product.description, ensemble=len(offsets), sorting=2) as writer:
        for tile, (crp, cmp) in map_blocks(Kernel(_both_gathers, (window, tiling.region)), load, tiles, "CRP gathers"):
            for row in np.flatnonzero(np.isin(bins := tiling.own(tile), wanted)):
                header = labels(np.full(len(rank), bins[row]), offsets, rank, len(rank))
                writer.write(np.searchsorted(wanted, bins[row]) * len(rank) + rank, header, crp[row])
                if bins[row] in shown:
                    number = run._grid.numbers[0][bins[row]]
                    panels += [
                        gather_panel(f"{name} {number}", values[row], offsets, run.time)
                        for name, values in (("CMP", cmp), ("CRP", crp))
                    ]
    product.draw(panels, columns=len(panels))
