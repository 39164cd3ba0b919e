"""Prestack time migration of a run's input or of other gathers.

The traces are first averaged into common-offset sections on disk. Every few bins of those are migrated to update the
velocity, and then all of them.
"""

import logging
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxcrs.commands._migrate.image_gathers import GATHERS, gathers_panel
from jaxcrs.commands._migrate.job import default_reach, kirchhoff_blocks, surface_of
from jaxcrs.commands._migrate.prestack_input import Classed
from jaxcrs.commands._migrate.settings import DepthSettings
from jaxcrs.commands._migrate.velocity_files import (
    VELOCITY_FILES,
    given_velocity,
    measured_eta,
    measured_velocity,
    velocity_at,
    write_velocity,
)
from jaxcrs.commands._shared.preconditions import require
from jaxcrs.commands._shared.product import Product
from jaxcrs.core.compiling import Kernel
from jaxcrs.core.gathers import Gathers, within
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import Array, Real
from jaxcrs.errors import InputError
from jaxcrs.io.atomic import STANDARD_OUTPUT
from jaxcrs.io.disk_space import require_room, traces_bytes
from jaxcrs.io.segy.labels import BinLabels
from jaxcrs.io.segy.tracefile import TraceFile
from jaxcrs.io.segy.writer import writing
from jaxcrs.io.sources import Paths, input_paths
from jaxcrs.methods.migration.image_stack import stack_images
from jaxcrs.methods.migration.in_time import migrate_prestack
from jaxcrs.methods.migration.offset_sections import OffsetSections, offset_sections
from jaxcrs.methods.migration.residual_moveout import Moveout, residual_velocity
from jaxcrs.methods.migration.velocity import CELL_BINS, VelocityField, flattening
from jaxcrs.plots.views import TIME, section_panels
from jaxcrs.runs.blocks.memory import trace_bytes
from jaxcrs.runs.blocks.resuming import map_blocks, map_parts, resumable
from jaxcrs.runs.blocks.room import blocks_covering
from jaxcrs.runs.disk_array import DiskArray
from jaxcrs.runs.reopening import merged, run_aperture, run_space
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.survey import Survey, Traces
from jaxcrs.survey.tiling import Tile, shared_size

log = logging.getLogger("jaxcrs")
TITLE = "Prestack time migration"
MEASURED_BINS = CELL_BINS // 2  # residual moveout is measured at every so many bins


def _averaged(block: tuple[Gathers, Array], **settings: Any) -> jax.Array:
    return jax.numpy.asarray(offset_sections(*block, **settings).samples)


def _migrated(block: tuple[OffsetSections, Array, tuple[Real, Real] | None], **settings: Any) -> jax.Array:
    return migrate_prestack(block[0], block[1], surface=block[2], live=block[0].samples.any((-2, -1)), **settings)


def _sections(run: StoredRun, classed: Classed, velocity: Traces, folder: Path) -> DiskArray:
    """The (classes, bins, samples) common-offset sections, in a folder."""
    binned, grid = merged(run, classed.binned), run.grid
    sections = DiskArray.zeros(folder / "sections.npy", (*classed.fold.shape[::-1], run.time.count))
    tiling, fold = (
        blocks_covering(grid, max(grid.spacing), trace_bytes(binned), largest=128),
        shared_size(binned.binning.fold.max()),
    )

    def load(tile: Tile) -> tuple[Gathers, np.ndarray]:
        return binned.gathers(bins := tiling.with_halo(tile), fold=fold), velocity_at(velocity, bins)

    kernel = Kernel.of(_averaged, many_steps=True, half_offsets=classed.half_offsets, region=tiling.region)
    for tile, samples in map_blocks(kernel, load, tiling, "Common-offset sections"):
        bins = tiling.own(tile)
        sections[:, bins[bins >= 0]] = samples[bins >= 0].swapaxes(0, 1)
    return sections


def _images(
    run: StoredRun, classed: Classed, sections: DiskArray, velocity: Traces, reach: float, every: int, title: str
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Blocks of ``every`` few bins, with -1 past the grid, and their (*bins, classes, samples) images."""
    tiling, classes = kirchhoff_blocks(run, reach), classed.fold.shape[1]
    region = tuple(axis[min(every, len(axis)) // 2 :: every] for axis in tiling.region)

    def load(part: Tile) -> tuple[OffsetSections, Array, tuple[Real, Real] | None]:
        bins, number = tiling.with_halo(part[:-1]), np.s_[part[-1] : part[-1] + 1]
        samples = np.zeros((*bins.shape, 1, run.time.count), np.float32)
        samples[bins >= 0, 0] = sections[part[-1], bins[bins >= 0]]
        one = OffsetSections(
            samples, classed.fold[bins, number], take(classed.half_offsets, number), run.time, run.grid.spacing,
            run.settings.frequency,
        )  # fmt: skip
        return one, velocity_at(velocity, bins[within(region)]), surface_of(run, bins)

    kernel = Kernel.of(_migrated, many_steps=True, reach=reach, region=region, eta=measured_eta(run))
    for tile, parts in map_parts(kernel, load, tiling, lambda _: classes, title):
        yield tiling.with_halo(tile)[within(region)], np.concatenate(list(parts), -2)


def _flattened(run: StoredRun, classed: Classed, sections: DiskArray, start: VelocityField, reach: float) -> Traces:
    """The velocity, updated by the residual moveout of its image gathers."""
    scan = Kernel.of(
        residual_velocity, many_steps=True, aperture=run_aperture(run), time=run.time, frequency=run.settings.frequency
    )

    # Multiples are not flat in the right velocity, so nothing counts after they begin.
    early = run.time.values < (run_space(run).first_multiple or np.inf)

    def measure(velocity: VelocityField) -> Iterator[tuple[np.ndarray, Moveout]]:
        for bins, images in _images(run, classed, sections, velocity, reach, MEASURED_BINS, "Residual moveout"):
            found = jax.device_get(scan(images, classed.fold[bins], classed.half_offsets, velocity_at(velocity, bins)))
            yield bins, found._replace(weight=found.weight * early)

    velocity, semblances = flattening(start, measure)
    if velocity is start:
        log.info("No update made the image gathers flatter, so the velocity is that of the attributes.")
    else:
        change = 100 * np.sqrt(np.mean((velocity.field / start.field - 1) ** 2))
        message = "Residual moveout changed the velocity by %.2g%% RMS, and the gathers' semblance from %.3f to %.3f."
        log.info(message, change, semblances[0], semblances[-1])
    return velocity


def _write(
    product: Product, classed: Classed, velocity: Traces, blocks: Iterator[tuple[np.ndarray, np.ndarray]]
) -> None:
    run, offsets, path = product.run, classed.offsets, product.beside(GATHERS)
    labels, common = BinLabels(run.grid, run.frame, run.datum), (run.time, run.frame, product.description)
    with ExitStack() as files:
        writer = files.enter_context(writing(product.output, *common))
        each = path and files.enter_context(writing(path, *common, ensemble=len(offsets)))
        for block, images in blocks:
            bins, t0 = block[block >= 0], np.maximum(run.time.values, 0)
            image = stack_images(
                images[block >= 0], classed.fold[bins], classed.half_offsets, t0, velocity[bins], run_aperture(run)
            )
            writer.write(bins, run.file("stack").headers(bins), image.stack)
            if each:
                each.write(*labels.gathers(bins, offsets, bins), image.gathers.reshape(-1, run.time.count))
    if path and product.output != STANDARD_OUTPUT:
        after = section_panels(TITLE, TraceFile(product.output), run.grid, run.time)[0]
        product.draw([after, gathers_panel(run, TraceFile(path), offsets, run.time.values, TIME)], 1)
        log.info("Wrote the image gathers to %s", path)


@resumable()
def write_prestack_migration(
    run: StoredRun, output: Path, settings: DepthSettings, overwrite: bool, inputs: Paths | Survey | None = None
) -> None:
    """Migrate a run's input, which may have moved, or other gathers."""
    require(run, TITLE, offsets=True)
    given, recorded = settings.migration_velocity, None if settings.gathers else run.survey(inputs)
    sources = [
        *(Path(name) for name in (given, settings.gathers) if name),
        *(input_paths(recorded) if recorded else []),
    ]
    product = Product(run, output, TITLE, settings, overwrite, [GATHERS, *VELOCITY_FILES * (not given)], sources)
    if product.up_to_date:
        return
    velocity = given_velocity(run, given) if given else measured_velocity(run)
    classed = Classed.of(run, recorded or Path(str(settings.gathers)))
    if classed.binned.survey.time != run.time:
        raise InputError(f"{settings.gathers} is not sampled at the times of {run.folder}. Give gathers of this run.")
    require_room(output, traces_bytes(run.grid.size * (2 + 2 * len(classed.offsets)), run.time.count))
    reach = settings.migration_aperture or default_reach(run)
    with product.scratch() as folder:
        sections = _sections(run, classed, velocity, folder)
        if isinstance(velocity, VelocityField):
            velocity = _flattened(run, classed, sections, velocity, reach)
        _write(product, classed, velocity, _images(run, classed, sections, velocity, reach, 1, TITLE))
    if not given:
        write_velocity(product, velocity)
