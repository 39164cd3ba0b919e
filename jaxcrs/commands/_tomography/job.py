"""From a run to a velocity model in depth: picking, inverting and writing."""

import logging
from functools import partial
from pathlib import Path

import numpy as np

from jaxcrs.commands._migrate.depth_models import DepthModel, logs_on_line, read_model
from jaxcrs.commands._migrate.depth_sections import depth_axis, depth_headers, surface_depths, writing_depths
from jaxcrs.commands._shared.preconditions import require
from jaxcrs.commands._shared.product import Product
from jaxcrs.commands._tomography.report import write_picks, write_report
from jaxcrs.commands._tomography.settings import STEPS, TomographySettings
from jaxcrs.errors import InputError
from jaxcrs.inspection.stack_plan import operator_of
from jaxcrs.io.tables.depth_tables import Log
from jaxcrs.methods.tomography.inversion import FEWEST_PICKS, FOLDS, Inverted, invert
from jaxcrs.methods.tomography.linearising import linearise
from jaxcrs.methods.tomography.model import gridded
from jaxcrs.methods.tomography.picking import Picked, pick
from jaxcrs.methods.tomography.starting import Water, known_at_wells, starting_model, window_of
from jaxcrs.runs.blocks.cluster import on_first, together
from jaxcrs.runs.sea_bed import SeaBed
from jaxcrs.runs.stored import StoredRun

log = logging.getLogger("jaxcrs")
BESIDE = (".csv", ".html")  # the endings of the picks and the report
# Thin beds bias the moveout of an event alike over long stretches. So cross-validation holds out patches of this many
# half-offsets by this many periods, or smaller ones if the line has too few.
PATCH_HALF_OFFSETS, PATCH_PERIODS = 4.0, 4.0
BLOCK = 512  # bins that are written at a time


def _patches(picked: Picked, frequency: float) -> np.ndarray:
    """The number of the patch of the section that each pick lies in."""
    picks = picked.data
    place = np.c_[picks.x / (PATCH_HALF_OFFSETS * np.max(picks.half_offset)), picks.t0 * frequency / PATCH_PERIODS]
    for fineness in (1, 2, 4, 8):
        patch = np.unique(np.floor(place * fineness), axis=0, return_inverse=True)[1]
        if patch.max() + 1 >= 3 * FOLDS:
            break
    return np.asarray(patch)


def _write(product: Product, picked: Picked, result: Inverted, notes: list[str]) -> None:
    run = product.run

    def velocity(bins: np.ndarray, depths: np.ndarray) -> np.ndarray:
        return gridded(result.model, run.grid.spacing[0] * bins, depths)

    depths = depth_axis(run, velocity)
    with writing_depths(product, product.output, depths) as writer:
        for bins in np.array_split(np.arange(run.grid.size), run.grid.size // BLOCK + 1):
            writer.write(bins, depth_headers(run, run.file("stack"), bins), velocity(bins, depths))
    if table := product.beside(".csv"):
        write_picks(table, run, picked, result)
    write_report(product, picked, result, depths, notes)


def _invert(product: Product, settings: TomographySettings, given: DepthModel | None, logs: dict[float, Log]) -> None:
    run = product.run
    sea = SeaBed.of(run)
    picked, multiples = pick(run, sea)
    if (count := len(picked.bin)) < FEWEST_PICKS:
        raise InputError(
            f"{run.folder} gives {count} picks, and tomography needs at least {FEWEST_PICKS}. A pick is a coherent "
            "primary with measurable moveout. See the run's report; try longer offsets or a wider --velocity."
        )
    notes = [f"{count:,} picks were made, {np.count_nonzero(picked.event):,} of them from events that cross others."]
    notes += [f"{multiples:,} more were left out as multiples."] * bool(multiples)
    water = Water.over(sea, run.grid.spacing[0], surface_depths(run)) if sea else None
    if water:
        low, high = water.depth.min(), water.depth.max()
        notes.append(f"The water is {low:.4g} to {high:.4g} m deep, and is held at {water.velocity:.0f} m/s.")
    if run.datum:
        notes.append(f"Rays start on {run.datum.describe()}. Depth 0 is at an elevation of {run.datum.top:g} m.")
    for note in notes:
        log.info("%s", note)
    start = starting_model(run, picked.data, picked.bin, water, given)
    window = window_of(start, picked.data)
    result = invert(
        start,
        partial(linearise, picks=picked.data, operator=operator_of(run.settings), window=window),
        picked.error,
        _patches(picked, run.settings.frequency),
        window=window,
        steps=settings.iterations or STEPS,
        smoothing=settings.smoothing,
        known=known_at_wells(start, run.grid.spacing[0], logs) if logs else None,
    )
    _write(product, picked, result, notes)


@together()
def write_tomography(run: StoredRun, output: Path, settings: TomographySettings, overwrite: bool) -> None:
    """Write the velocity model of a run, its picks and its report."""
    require(run, "Tomography", line=True, offsets=True)
    if output.suffix.lower() == ".html":
        raise InputError(f"{output} would hold traces. Name it .sgy or .su; the report is written beside it.")
    given = read_model(run, settings.start, "start") if settings.start else None
    logs = logs_on_line(run, Path(settings.wells), placed=True) if settings.wells else {}
    sources = [Path(name) for name in (settings.start, settings.wells) if name]
    product = Product(run, output, "Interval velocity, in m/s", settings, overwrite, BESIDE, sources)
    if not product.up_to_date:
        on_first(partial(_invert, product, settings, given, logs))
