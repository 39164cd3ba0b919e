"""Depth migration of a run's stack, or of its gathers."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxcrs.commands._migrate.apex_job import NARROWER
from jaxcrs.commands._migrate.depth_inputs import DepthInput, of_gathers, of_section
from jaxcrs.commands._migrate.depth_models import DepthModel, read_model
from jaxcrs.commands._migrate.depth_sections import (
    DEPTH,
    depth_axis,
    depth_headers,
    depth_labels,
    depth_panel,
    shown_bins,
    writing_depths,
)
from jaxcrs.commands._migrate.image_gathers import GATHERS, gathers_panel
from jaxcrs.commands._migrate.job import chosen_section
from jaxcrs.commands._migrate.prestack_input import Classed
from jaxcrs.commands._migrate.settings import DepthSettings
from jaxcrs.commands._shared.preconditions import require
from jaxcrs.commands._shared.product import Product
from jaxcrs.core.compiling import Kernel
from jaxcrs.core.gathers import within
from jaxcrs.core.shapes import Array
from jaxcrs.io.atomic import STANDARD_OUTPUT
from jaxcrs.io.disk_space import require_room, traces_bytes
from jaxcrs.io.segy.tracefile import TraceFile
from jaxcrs.io.sources import Paths, input_paths
from jaxcrs.methods.migration.depth import PlacedTraces, migrate_traces
from jaxcrs.methods.migration.image_stack import stack_images, vertical_times
from jaxcrs.methods.tomography.starting import Velocities
from jaxcrs.plots.views import section_panels
from jaxcrs.runs.blocks.memory import FLOAT_BYTES
from jaxcrs.runs.blocks.resuming import map_parts, resumable
from jaxcrs.runs.blocks.room import blocks_covering
from jaxcrs.runs.provenance import model_mark
from jaxcrs.runs.reopening import run_aperture
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.survey import Survey
from jaxcrs.survey.tiling import Tile, shared_size

log = logging.getLogger("jaxcrs")
# The default aperture is this share of the image's depth, which is as far as a dip of 53 degrees moves at the end of
# the record, and at most this many bins.
REACH_DEPTHS, LINE_REACH_BINS, VOLUME_REACH_BINS = 0.8, 400, 80
GRID_FLOATS = 16  # an empirical allowance: floats held for each cell of a block's grid, with its tables of times
PART_SAMPLES = 12_000_000  # a block takes its traces in parts of at most so many samples
SHORT_MODEL = 0.9  # a model that ends above this share of the record's depth is worth a warning


def _block(block: tuple[PlacedTraces, Array, Array], **settings: Any) -> jax.Array:
    return migrate_traces(block[0], block[1], surface=block[2], **settings)


def depth_images(
    run: StoredRun,
    traces: DepthInput,
    velocity: Velocities,
    depths: np.ndarray,
    reach: float,
    every: int = 1,
    *,
    title: str,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """``every`` few bins of each block, with their (bins, classes, depths) images. It takes its traces in parts."""
    grid, halo = run.grid, reach + traces.half_offset
    size = FLOAT_BYTES * GRID_FLOATS * len(depths)
    columns = 512 if grid.volume else 128  # of the image. Each block filters its traces and solves for its times anew.
    tiling = blocks_covering(grid, halo, size, largest=every * columns, grows=False, advice=NARROWER)
    tiling = replace(tiling, size=tuple(every * -(-n // every) for n in tiling.size))
    region = tuple(axis[::every] for axis in tiling.region)
    margin = np.ceil(reach / np.array(grid.spacing)).astype(int)
    near = tuple(slice(max(own.start - k, 0), own.stop + k) for own, k in zip(tiling.region, margin, strict=True))

    def bins_near(tile: Tile) -> np.ndarray:
        return (bins := tiling.with_halo(tile)[near])[bins >= 0]

    counts = {tile: int(traces.count[bins_near(tile)].sum()) for tile in tiling.tiles}
    most = max(counts.values())
    count = shared_size(most // (most * traces.time.count // PART_SAMPLES + 1) + 1)

    def load(part: Tile) -> tuple[PlacedTraces, np.ndarray, np.ndarray]:
        first = np.subtract(part[:-1], tiling.before)
        bins = np.ravel_multi_index(np.ix_(*map(np.arange, first, first + tiling.padded)), grid.shape, mode="clip")
        distinct, which = np.unique(bins, return_inverse=True)
        index = traces.of_bins(bins_near(part[:-1]))[part[-1] * count :][:count]
        placed = traces.placed(index, count, first * grid.spacing)
        return placed, velocity(distinct, depths)[which.reshape(bins.shape)], traces.surface[bins].astype(np.float32)

    kernel = Kernel.of(
        _block, many_steps=True, spacing=grid.spacing, depth_step=float(depths[1]), reach=reach, region=region
    )
    for tile, parts in map_parts(kernel, load, tiling, lambda tile: max(-(-counts[tile] // count), 1), title):
        bins = tiling.with_halo(tile)[within(region)]
        yield bins[bins >= 0], reduce(np.add, parts)[bins >= 0]


def default_reach(run: StoredRun, depth: float) -> float:
    """The default migration aperture, m, for an image of this depth."""
    return float(
        min(REACH_DEPTHS * depth, (VOLUME_REACH_BINS if run.grid.volume else LINE_REACH_BINS) * max(run.grid.spacing))
    )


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
    require(run, "Depth migration", offsets=settings.prestack)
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
    if (path := Path(str(settings.depth))).is_file():
        product.description += f"\n{model_mark(path)}"
    classed = None if section else Classed.of(run, recorded or Path(str(settings.gathers)))
    traces = of_gathers(run, classed) if classed else of_section(run, section or run.file("stack"))
    depths, labels = _depths(run, model, str(settings.depth)), depth_labels(run)
    gathers, offsets = (product.beside(GATHERS), classed.offsets) if classed else (None, np.zeros(0))
    require_room(output, traces_bytes(run.grid.size * (1 + len(offsets)), len(depths)))
    reach = settings.migration_aperture or default_reach(run, depths[-1])

    with ExitStack() as files:
        writer = files.enter_context(writing_depths(product, output, depths, section=section))
        each = gathers and files.enter_context(writing_depths(product, gathers, depths, len(offsets)))
        for bins, images in depth_images(run, traces, model.at, depths, reach, title=title):
            image = images[:, 0]
            if classed:
                t0, rms = vertical_times(model.at(bins, depths), depths, traces.surface[bins])
                image, images = stack_images(
                    images, classed.fold[bins], classed.half_offsets, t0, rms, run_aperture(run)
                )
            writer.write(bins, depth_headers(run, section or run.file("stack"), bins), image)
            if each:
                each.write(*labels.gathers(bins, offsets, bins), images.reshape(-1, len(depths)))
    if output == STANDARD_OUTPUT:
        return
    after = depth_panel(title, TraceFile(output)[shown_bins(run)], run, depths)
    if gathers:
        product.draw([after, gathers_panel(run, TraceFile(gathers), offsets, depths, DEPTH)], 1)
        log.info("Wrote the image gathers to %s", gathers)
    elif section:
        product.draw([section_panels("Before", section, run.grid, run.time)[0], after], 2)
