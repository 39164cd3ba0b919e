"""A run's migration velocity: measured from its attributes or given, and written out."""

import logging
from pathlib import Path

import jax
import numpy as np

from jaxcrs.core.axes import Profile
from jaxcrs.core.pytrees import take
from jaxcrs.errors import InputError
from jaxcrs.io.atomic import write_text
from jaxcrs.io.layout import detect
from jaxcrs.io.velocities import Record, format_vfunc, read_velocities
from jaxcrs.io.writer import writing
from jaxcrs.jobs.planning import encoding_of
from jaxcrs.jobs.product import Product
from jaxcrs.jobs.runs.stored import CLEAR, StoredRun
from jaxcrs.jobs.sea_bed import SeaBed
from jaxcrs.methods.migration.kernels.velocity import CELL_BINS, CELL_SAMPLES, VelocityField
from jaxcrs.settings.options import parsed
from jaxcrs.settings.parsers import profile, speed
from jaxcrs.settings.shared import is_typed_function
from jaxcrs.survey.survey import Traces

log = logging.getLogger("jaxcrs")
VELOCITY_FILES = ("-velocity.sgy", "-velocity.vfunc")


class _Functions:
    """Velocity functions at some CMPs of a run, interpolated linearly to the bins between them."""

    def __init__(self, run: StoredRun, functions: dict[int, Profile]) -> None:
        self.cmps = np.array(list(functions))
        self.numbers = np.array(run.grid.numbers[0])
        self.values = np.array([function(run.time.values) for function in functions.values()], np.float32)

    def __getitem__(self, bins: np.ndarray) -> np.ndarray:
        place = np.interp(self.numbers[bins], self.cmps, np.arange(len(self.cmps)))
        before = self.values[np.floor(place).astype(int)]
        after = self.values[np.ceil(place).astype(int)]
        return before + (after - before) * (place % 1).astype(np.float32)[:, None]


def _blocks(run: StoredRun) -> list[np.ndarray]:
    return np.array_split(np.arange(run.grid.size), run.grid.size // 256 + 1)


def _from_text(run: StoredRun, path: Path) -> dict[int, Profile]:
    """The functions of a text file, with a warning if they all lie beyond one end of the line."""
    offset, numbers = Profile.of(run.settings.max_offset or 0.0).largest, run.grid.numbers[0]
    functions = read_velocities(path, Record.of(run.time.end, offset, run.grid.spacing[0], run.frame))
    if len(functions) > 1 and (max(functions) < min(numbers) or min(functions) > max(numbers)):
        log.warning(
            "%s has functions at CMPs %d to %d, and the run has CMPs %d to %d, so only the nearest function is used.",
            *(path, min(functions), max(functions), min(numbers), max(numbers)),
        )
    return functions


def given_velocity(run: StoredRun, given: str) -> Traces:
    """The user's migration velocity, from typed numbers, a text file, or a SEG-Y or SU section."""
    if is_typed_function(given):
        return _Functions(run, {0: parsed("migration_velocity", profile(speed), given)})
    try:
        detect(Path(given))
    except (InputError, OSError):
        if Path(given).suffix.lower() not in (".sgy", ".segy", ".su"):
            return _Functions(run, _from_text(run, Path(given)))
    file = run.matching(Path(given))
    if (least := min(file[bins].min() for bins in _blocks(run))) <= 0:
        raise InputError(f"{given} holds a velocity of {least:g}. Give RMS velocities in m/s at every sample.")
    return file


def measured_velocity(run: StoredRun) -> Traces:
    """A smooth migration velocity, fitted to the attributes of the run's coherent primaries."""
    field = VelocityField(run.grid.size, run.grid.spacing[0], run.time, run.settings.frequency)
    decode, sea_bed = jax.jit(encoding_of(run).decode), SeaBed.of(run)
    for bins in _blocks(run):
        sections = run.read_events(bins, "event", "coherence", "fold", level=True)
        attributes = jax.device_get(decode(sections))
        clear = np.clip(sections["coherence"] * sections["fold"] / run.noise_level - CLEAR, 0, 1)
        if sea_bed:
            clear *= sea_bed.primaries(bins)
        for event, weight in enumerate(sections["coherence"] * clear * sections["weight"]):
            field.add(take(attributes, event), sections["event"][event], weight, int(bins[0]))
    field.solve()
    return field


def write_velocity(product: Product, velocity: Traces) -> None:
    """Write a velocity beside a migration, as a section and as VFUNC cards."""
    run = product.run
    section, cards = (product.beside(ending) for ending in VELOCITY_FILES)
    if not (section and cards):
        return
    with writing(section, run.time, run.frame, "Values: migration velocity (RMS), in m/s.") as writer:
        for bins in _blocks(run):
            writer.write(bins, run.file("stack").headers(bins), velocity[bins])
    bins, samples = np.arange(0, run.grid.size, 2 * CELL_BINS), slice(None, None, 3 * CELL_SAMPLES)
    rows = zip(bins, velocity[bins], strict=True)
    functions = {run.grid.numbers[0][bin]: (run.time.values[samples], row[samples]) for bin, row in rows}
    write_text(cards, format_vfunc(functions, "Migration velocity", run.frame))
    log.info("Wrote the velocity to %s and %s", section, cards)
