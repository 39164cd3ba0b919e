"""Common-reflection-point gathers along the trajectories of an OCT run."""

from dataclasses import replace
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.commands._oct.job import dip_window_of
from jaxcrs.commands._shared.options import GatherChoice
from jaxcrs.commands._shared.product import Product
from jaxcrs.core.compiling import Kernel
from jaxcrs.core.gathers import Gathers, Region, bin_numbers
from jaxcrs.core.numerics import root
from jaxcrs.core.vectors import mean, outer
from jaxcrs.inversion.oco.dip_window import DipWindow
from jaxcrs.inversion.oco.offset_sections import stacked_sections
from jaxcrs.io.segy.labels import BinLabels
from jaxcrs.io.segy.writer import writing
from jaxcrs.io.sources import input_paths
from jaxcrs.methods.oct.stack import crp_gathers
from jaxcrs.plots.views import chosen_bins, gather_panel, three_of
from jaxcrs.runs.blocks.memory import trace_bytes
from jaxcrs.runs.blocks.resuming import map_blocks, resumable
from jaxcrs.runs.blocks.room import blocks_covering
from jaxcrs.runs.oct_sections import first_attributes, first_start
from jaxcrs.runs.reopening import merged, rebinned
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.survey import Survey
from jaxcrs.survey.tiling import Tile
from jaxcrs.traveltime.oco import OctAttributes


def _both_gathers(block: tuple[Gathers, OctAttributes], window: DipWindow, region: Region) -> jax.Array:
    """The CRP gathers, and the CMP gathers flattened with the NMO velocity of the same events."""
    gathers, best = block
    best = replace(best, velocity=jnp.maximum(best.velocity, 1))
    nip = 4 / best.velocity**2
    # 4 / V_NMO^2 = 4 / V^2 - slope^2. The floor keeps V_NMO finite: at most four times V.
    flat = OctAttributes(best.slope * 0, 2 / root(jnp.maximum(nip - mean(outer(best.slope)), nip / 16)))
    both = jax.tree.map(lambda *leaves: jnp.stack(leaves).reshape(2, -1, gathers.time.count), best, flat)
    bins = bin_numbers(gathers.shape, region).ravel()
    return jax.lax.map(lambda attributes: crp_gathers(gathers, attributes, window, bins), both)


@resumable()
def write_crp_gathers(run: StoredRun, survey: Survey, output: Path, choice: GatherChoice, overwrite: bool) -> None:
    """Write the CRP gathers of the run's first output offset, and draw a few of them below their CMP gathers."""
    title = "Common-reflection-point gathers, moveout removed"
    binned, grid = rebinned(run, survey), run.grid
    window, reach = dip_window_of(binned, run.settings, first_start(run))
    binned = merged(run, binned)
    wanted, half = chosen_bins(binned.binning, choice.cmps), stacked_sections(window.sections)
    offsets = 2 * (grid.on_map(half.x + 1j * half.y) if grid.volume else np.array(window.sections))
    count = len(wanted) * len(offsets)
    product = Product(run, output, title, choice, overwrite, sources=input_paths(survey), traces=count)
    if product.up_to_date:
        return
    shown = wanted if len(wanted) <= 4 else three_of(wanted, grid.shape)
    largest = (256 if grid.volume else 32) if choice.cmps == "all" else 4
    tiling = blocks_covering(
        grid, reach, trace_bytes(binned) / len(grid.shape), largest=largest, grows=choice.cmps == "all"
    )
    tiles = [tile for tile in tiling.tiles if np.isin(tiling.own(tile), wanted).any()]

    def load(tile: Tile) -> tuple[Gathers, OctAttributes]:
        return binned.gathers(tiling.with_halo(tile)), first_attributes(run, tiling.own(tile))

    kernel = Kernel.of(_both_gathers, window=window, region=tiling.region)
    labels, panels = BinLabels(grid, run.frame, run.datum), []

    blocks = map_blocks(kernel, load, tiles, "CRP gathers")
    with writing(output, run.time, run.frame, product.description, ensemble=len(offsets)) as writer:
        for tile, (crp, cmp) in blocks:
            bins = tiling.own(tile).ravel()
            kept = np.isin(bins, wanted)
            numbered = labels.gathers(bins[kept], offsets, np.searchsorted(wanted, bins[kept]))
            writer.write(*numbered, crp[kept].reshape(-1, run.time.count))
            for row in np.flatnonzero(np.isin(bins, shown)):
                number = grid.cmp_numbers[bins[row]]
                for name, gathers in (("CMP", cmp), ("CRP", crp)):
                    panels.append(gather_panel(f"{name} {number}", gathers[row], np.abs(offsets), run.time))
    product.draw(panels[::2] + panels[1::2], columns=len(shown))
