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
    velocity_at,
    write_velocity,
)
from jaxcrs.commands._shared.preconditions import require
from jaxcrs.commands._shared.product import Product
from jaxcrs.core.axes import Profile, TimeAxis
from jaxcrs.core.compiling import Kernel
from jaxcrs.core.gathers import Section
from jaxcrs.core.shapes import Array, Real, RealTree
from jaxcrs.errors import InputError
from jaxcrs.inspection.planning import search_space
from jaxcrs.io.segy.headers import fields_of
from jaxcrs.io.segy.tracefile import TraceFile
from jaxcrs.methods.migration.in_time import migrate_kirchhoff
from jaxcrs.runs.blocks.memory import FLOAT_BYTES
from jaxcrs.runs.blocks.resuming import resumable
from jaxcrs.runs.blocks.room import blocks_covering
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.survey import gathered
from jaxcrs.survey.tiling import Tile, Tiling

# Migration moves an event by V t sin(dip) / 2. This is sin(dip) / 2 for a dip of about 53 degrees.
STEEP_MIGRATION = 0.4
# Limits on the default aperture, which bound a block's memory.
LINE_REACH_BINS, VOLUME_REACH_BINS, APEX_VOLUME_REACH_BINS = 160, 80, 40
TRACE_FLOATS = 10  # an empirical allowance: the floats that Kirchhoff migration holds for each sample


def _kirchhoff(
    block: tuple[Array, Array, tuple[Real, Real] | None], time: TimeAxis, spacing: tuple[float, ...], **settings: Any
) -> jax.Array:
    samples, velocity, surface = block
    return migrate_kirchhoff(
        Section(samples, time, spacing), velocity, surface=surface, floating=True, live=samples.any(-1), **settings
    ).samples


def kirchhoff_blocks(run: StoredRun, reach: float) -> Tiling:
    """The blocks of a Kirchhoff time migration."""
    largest = 1024 if run.grid.volume else 512
    return blocks_covering(
        run.grid, reach, FLOAT_BYTES * TRACE_FLOATS * run.time.count, largest=largest, advice=NARROWER
    )


def surface_of(run: StoredRun, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """A run's floating datum at a block of bins, as time migration takes it."""
    datum = run.floating_datum
    return (datum.start_times(bins), np.asarray(datum.velocity, np.float32)) if datum else None


def chosen_section(run: StoredRun, name: str | None) -> TraceFile:
    """The run's stack, or another file that is checked to be at the same bins."""
    stack, ends = run.file("stack"), np.array([0, run.grid.size - 1])
    section = run.matching(Path(name)) if name else stack
    own, other = (fields_of(file.headers(ends)) for file in (stack, section))
    if any((own[field] != other[field]).any() for field in ("source_x", "source_y", "interval")):
        raise InputError(f"{name} is not at the bins of {run.folder}. Give a section of this run.")
    return section


def default_reach(run: StoredRun, kirchhoff: bool = True) -> float:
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
    kirchhoff = settings.method != "apex"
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
    reach = settings.migration_aperture or default_reach(run, kirchhoff)
    if not kirchhoff:
        write_apex_migration(product, section if settings.section else None, reach)
        return
    tiling, velocity = kirchhoff_blocks(run, reach), given_velocity(run, given) if given else measured_velocity(run)

    def load(tile: Tile) -> tuple[RealTree, ...]:
        bins = tiling.with_halo(tile)
        return gathered(section, bins), velocity_at(velocity, tiling.own(tile)), surface_of(run, bins)

    kernel = Kernel.of(
        _kirchhoff, many_steps=True, time=run.time, spacing=grid.spacing, reach=reach, region=tiling.region,
        eta=measured_eta(run), frequency=run.settings.frequency,
    )  # fmt: skip
    product.write_section(kernel, tiling, load, section)
    if not given:
        write_velocity(product, velocity)
