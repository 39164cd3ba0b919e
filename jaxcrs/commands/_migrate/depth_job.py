"""Depth migration of a run's stack, or of its gathers."""

import logging
import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxcrs.commands._migrate.depth_inputs import LineTraces, of_gathers, of_section
from jaxcrs.commands._migrate.depth_models import DepthModel, read_model
from jaxcrs.commands._migrate.depth_sections import (
    depth_axis,
    depth_headers,
    depth_labels,
    depth_panel,
    shown_bins,
    writing_depths,
)
from jaxcrs.commands._migrate.image_gathers import GATHERS, gathers_panel, muted_and_stacked
from jaxcrs.commands._migrate.job import chosen_section
from jaxcrs.commands._migrate.settings import DepthSettings
from jaxcrs.commands._shared.preconditions import require
from jaxcrs.commands._shared.product import Product
from jaxcrs.core.compiling import Kernel
from jaxcrs.io.atomic import STANDARD_OUTPUT
from jaxcrs.io.disk_space import require_room, traces_bytes
from jaxcrs.io.segy.tracefile import TraceFile
from jaxcrs.io.sources import Paths, input_paths
from jaxcrs.methods.migration.depth import BLOCK, CHUNK, PlacedTraces, kirchhoff_sum
from jaxcrs.methods.migration.first_arrivals import TABLE_BINS, FirstArrivals
from jaxcrs.plots.views import section_panels
from jaxcrs.runs.blocks.memory import FLOAT_BYTES
from jaxcrs.runs.blocks.resuming import map_blocks, resumable
from jaxcrs.runs.blocks.room import blocks_covering
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.survey import Survey
from jaxcrs.survey.tiling import Blocks, Tile, Tiling, shared_size

log = logging.getLogger("jaxcrs")
# The default aperture is this share of the image's depth, which is as far as a dip of 53 degrees moves at the end of
# the record, and at most this many bins.
REACH_DEPTHS, MOST_REACH_BINS = 0.8, 400
SHORT_MODEL = 0.9  # a model that ends above this share of the record's depth is worth a warning


def _block(
    block: tuple[PlacedTraces, Any, Any], spacing: tuple[float, float], columns: range, **settings: Any
) -> jax.Array:
    traces, velocity, surface = block
    return kirchhoff_sum(traces, FirstArrivals.of(velocity, surface, spacing), np.array(columns), **settings).swapaxes(
        0, 1
    )


def _images(
    run: StoredRun, traces: LineTraces, model: DepthModel, depths: np.ndarray, reach: float, title: str
) -> tuple[Tiling, Blocks]:
    """The blocks, and their (bins, classes, depths) images."""
    size, last = run.grid.spacing[0], run.grid.size - 1
    # Each bin of the halo holds its traces, and its share of the tables of times to all of the block's own bins.
    floats = 2 * len(traces.bin) / run.grid.size * traces.time.count + BLOCK / TABLE_BINS * len(depths)
    halo, advice = reach + traces.largest_half_offset, "Use a smaller --migration-aperture."
    tiling = blocks_covering(run.grid, halo, FLOAT_BYTES * floats, largest=BLOCK, grows=False, advice=advice)
    (own,), bins = tiling.region, math.ceil(reach / size)
    spans = {tile: np.searchsorted(traces.bin, [tile[0] - bins, tile[0] + len(own) + bins]) for tile in tiling.tiles}
    count = CHUNK * shared_size(max(stop - first for first, stop in spans.values()) // CHUNK + 1)

    def load(tile: Tile) -> tuple[PlacedTraces, np.ndarray, np.ndarray]:
        first = tile[0] - own.start
        columns = np.clip(first + np.arange(tiling.padded[0]), 0, last)
        placed = traces.placed(slice(*spans[tile]), count, first * size)
        return placed, model.at(columns, depths), traces.surface[columns].astype(np.float32)

    kernel = Kernel.of(
        _block,
        time=traces.time,
        spacing=(size, float(depths[1])),
        frequency=run.settings.frequency,
        reach=reach,
        columns=own,
        classes=len(traces.half_offsets),
    )
    return tiling, map_blocks(kernel, load, tiling, title)


def _depths(run: StoredRun, model: DepthModel, name: str) -> np.ndarray:
    """The image's depths: to the end of the record, or of the model."""
    depths = depth_axis(run, model.at)
    if model.bottom < SHORT_MODEL * depths[-1]:
        message = "%s ends at %.4g m, and the record reaches about %.4g m. The image ends where the model does."
        log.warning(message, name, model.bottom, depths[-1])
    return depths[: max(np.count_nonzero(depths < model.bottom + depths[1] / 2), 2)]


@resumable()
def write_depth_migration(
    run: StoredRun,
    output: Path,
    settings: DepthSettings,
    overwrite: bool,
    inputs: Paths | Survey | None = None,
) -> None:
    """Migrate a run's stack or another of its sections; or its input, which may have moved, or other gathers."""
    require(run, "Depth migration", line=True, offsets=settings.prestack)
    model = read_model(run, str(settings.depth), "depth")
    recorded = run.survey(inputs) if settings.prestack and not settings.gathers else None
    section = None if settings.prestack else chosen_section(run, settings.section)
    sources = [Path(name) for name in (settings.depth, settings.section, settings.gathers) if name]
    title = "Prestack depth migration" if settings.prestack else "Depth migration"
    beside = [GATHERS] * settings.prestack
    sources += input_paths(recorded) if recorded else []
    product = Product(run, output, title, settings, overwrite, beside, sources)
    if product.up_to_date:
        return
    traces = of_section(run, section) if section else of_gathers(run, recorded or Path(str(settings.gathers)))
    depths, labels = _depths(run, model, str(settings.depth)), depth_labels(run)
    require_room(output, traces_bytes(run.grid.size * (1 + settings.prestack * len(traces.half_offsets)), len(depths)))
    reach = settings.migration_aperture or min(REACH_DEPTHS * depths[-1], MOST_REACH_BINS * run.grid.spacing[0])
    tiling, blocks = _images(run, traces, model, depths, float(reach), title)
    gathers, offsets = product.beside(GATHERS) if settings.prestack else None, 2 * traces.half_offsets

    with ExitStack() as files:
        writer = files.enter_context(writing_depths(product, output, depths, section=section))
        each = gathers and files.enter_context(writing_depths(product, gathers, depths, len(offsets)))
        for tile, block in blocks:
            bins = tiling.own(tile)
            bins, block = bins[bins >= 0], block[bins >= 0]
            image = block[:, 0]
            if settings.prestack:
                block, image = muted_and_stacked(run, traces, bins, block, model.at(bins, depths), depths)
            writer.write(bins, depth_headers(run, section or run.file("stack"), bins), image)
            if each:
                each.write(*labels.gathers(bins, offsets, bins), block.reshape(-1, len(depths)))
    if output == STANDARD_OUTPUT:
        return
    after = depth_panel(title, TraceFile(output)[shown_bins(run)], run, depths)
    if gathers:
        product.draw([after, gathers_panel(run, TraceFile(gathers), offsets, depths)], 1)
        log.info("Wrote the image gathers to %s", gathers)
    elif section:
        product.draw([*section_panels("Before", section, run.grid, run.time), after], 2)
