"""Time migration of a run's stack."""

import math
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxcrs.commands._migrate.apex_job import NARROWER, write_apex_migration
from jaxcrs.commands._migrate.settings import MigrateSettings
from jaxcrs.commands._migrate.velocity_files import (
    VELOCITY_FILES,
    given_velocity,
    measured_eta,
    measured_velocity,
    write_velocity,
)
from jaxcrs.commands._shared.preconditions import require
from jaxcrs.commands._shared.product import Product
from jaxcrs.core.axes import Profile, TimeAxis
from jaxcrs.core.compiling import Kernel
from jaxcrs.core.gathers import Region, Section
from jaxcrs.errors import InputError
from jaxcrs.inspection.planning import search_space
from jaxcrs.io.segy.headers import fields_of
from jaxcrs.io.segy.tracefile import TraceFile
from jaxcrs.methods.migration.floating import kirchhoff_from_datum, levelled_axis, start_times
from jaxcrs.methods.migration.kirchhoff import migrate_kirchhoff
from jaxcrs.runs.blocks.memory import FLOAT_BYTES
from jaxcrs.runs.blocks.resuming import resumable
from jaxcrs.runs.blocks.room import blocks_covering
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.survey import gathered
from jaxcrs.survey.tiling import Tile

# Migration moves an event by V t sin(dip) / 2. This is sin(dip) / 2 for a dip of about 53 degrees.
STEEP_MIGRATION = 0.4
# Limits on the default aperture, which bound a block's memory.
LINE_REACH_BINS, VOLUME_REACH_BINS, APEX_VOLUME_REACH_BINS = 160, 80, 40
# Empirical allowances: the floats that Kirchhoff migration holds for each sample, as spectra or as low-passed copies.
SPECTRUM_FLOATS, COPIES_FLOATS = 6, 20


def _kirchhoff(
    block: tuple[Any, Any], time: TimeAxis, spacing: tuple[float, ...], reach: float, region: Region, eta: Any
) -> jax.Array:
    return migrate_kirchhoff(Section(block[0], time, spacing), block[1], reach=reach, region=region, eta=eta).samples


def chosen_section(run: StoredRun, name: str | None) -> TraceFile:
    """The run's stack, or another file that is checked to be at the same bins."""
    stack, ends = run.file("stack"), np.array([0, run.grid.size - 1])
    section = run.matching(Path(name)) if name else stack
    own, other = (fields_of(file.headers(ends)) for file in (stack, section))
    if any((own[field] != other[field]).any() for field in ("source_x", "source_y", "interval")):
        raise InputError(f"{name} is not at the bins of {run.folder}. Give a section of this run.")
    return section


def _default_reach(run: StoredRun, kirchhoff: bool) -> float:
    """The default migration aperture, m: how far a steep event at the end of the record moves, up to a limit."""
    space = search_space(run.settings)
    typical = math.sqrt(Profile.of(space.slowest).largest * Profile.of(space.fastest).largest)
    most_bins = (VOLUME_REACH_BINS if kirchhoff else APEX_VOLUME_REACH_BINS) if run.grid.volume else LINE_REACH_BINS
    return min(STEEP_MIGRATION * typical * run.time.end, most_bins * max(run.grid.spacing))


@resumable()
def write_migration(run: StoredRun, output: Path, settings: MigrateSettings, overwrite: bool) -> None:
    """Migrate a run's stack, or another of its sections."""
    require(run, "Migration")
    grid, given = run.grid, settings.migration_velocity
    kirchhoff = settings.is_kirchhoff(grid.volume)
    title = "Kirchhoff migration" if kirchhoff else "Apex migration"
    require(run, title, offsets=not (kirchhoff and given))
    if given and not kirchhoff:
        raise InputError(
            "Apex migration takes its velocities from the attributes. For your own, give --method kirchhoff."
        )
    section = chosen_section(run, settings.section)
    sources = [Path(name) for name in (settings.section, given) if name]
    measured = kirchhoff and not given
    traces = grid.size * (1 + (measured if kirchhoff else 2 * run.events))  # with the velocity, or the apex sums
    product = Product(run, output, title, settings, overwrite, VELOCITY_FILES * measured, sources, traces)
    if product.up_to_date:
        return
    reach = settings.migration_aperture or _default_reach(run, kirchhoff)
    if not kirchhoff:
        write_apex_migration(product, section if settings.section else None, reach)
        return
    floating = run.floating_datum
    needed = FLOAT_BYTES * (SPECTRUM_FLOATS if grid.volume and not floating else COPIES_FLOATS) * run.time.count
    tiling = blocks_covering(grid, reach, needed, largest=1024 if grid.volume else 512, advice=NARROWER)
    shape: dict[str, Any] = {"spacing": grid.spacing, "reach": reach, "region": tiling.region, "eta": measured_eta(run)}

    def with_velocity(tile: Tile) -> tuple[np.ndarray, ...]:
        own, bins = tiling.own(tile), tiling.with_halo(tile)
        speeds = velocity[np.where(own < 0, own.max(), own).ravel()].reshape(
            *own.shape, -1
        )  # any will do past the grid
        return gathered(section, bins), speeds, *([start_times(floating, bins)] if floating else [])

    velocity = given_velocity(run, given) if given else measured_velocity(run)
    kernel = Kernel.of(_kirchhoff, time=run.time, **shape)
    if floating:
        shape |= {"levelled": levelled_axis(floating, run.time), "replacement": floating.velocity}
        kernel = Kernel.of(kirchhoff_from_datum, time=run.time, **shape)
    product.write_section(kernel, tiling, with_velocity, section)
    if not given:
        write_velocity(product, velocity)
