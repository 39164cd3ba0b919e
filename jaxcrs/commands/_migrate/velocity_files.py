"""A run's migration velocity: measured from its attributes or given, and written out."""

import logging
from pathlib import Path

import jax
import numpy as np

from jaxcrs.coherence.significance import CLEAR
from jaxcrs.commands._shared.product import Product
from jaxcrs.core.axes import Profile
from jaxcrs.core.gathers import bin_numbers
from jaxcrs.core.options import parsed
from jaxcrs.core.parsers import is_typed_function, profile, speed
from jaxcrs.core.pytrees import take
from jaxcrs.errors import InputError
from jaxcrs.io.atomic import write_text
from jaxcrs.io.segy.layout import detect
from jaxcrs.io.segy.writer import writing
from jaxcrs.io.tables.velocities import Record, format_vfunc, read_velocities
from jaxcrs.methods.migration.velocity import CELL_BINS, CELL_SAMPLES, VelocityField
from jaxcrs.methods.multiples.recognition import are_primaries, sea_bed_of
from jaxcrs.runs.reopening import encoding_of, stacked_line
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.survey import Traces

log = logging.getLogger("jaxcrs")
VELOCITY_FILES = ("-velocity.sgy", "-velocity.vfunc")
VOLUME_STRIDE = 3  # a volume's velocity is measured at every so many bins each way, which is about its nodes' spacing


def _between(at: np.ndarray, places: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Rows of ``values``, which are given at rising ``places``, interpolated linearly and held beyond the ends."""
    place = np.interp(at, places, np.arange(len(places)))
    before, after = values[np.floor(place).astype(int)], values[np.ceil(place).astype(int)]
    return np.asarray(before + (after - before) * (place % 1).astype(np.float32)[..., None])


class _Functions:
    """Velocity functions at some CMPs of a run, interpolated linearly: in a volume along inlines, and then across."""

    def __init__(self, run: StoredRun, functions: dict[int, Profile]) -> None:
        self.run, self.cmps = run, np.array(list(functions))
        self.values = np.array([function(run.time.values) for function in functions.values()], np.float32)

    def __getitem__(self, bins: np.ndarray) -> np.ndarray:
        if not self.run.grid.volume:
            return _between(np.array(self.run.grid.cmp_numbers)[bins], self.cmps, self.values)
        inline, crossline = np.divmod(bins, self.run.grid.shape[1])
        inlines, crosslines = np.divmod(self.cmps - 1, self.run.grid.shape[1])
        given = np.unique(inlines)
        place, total = np.interp(inline, given, np.arange(len(given))), np.float32(0)
        for number in range(int(place.min()), int(np.ceil(place.max())) + 1):
            on, share = inlines == given[number], np.maximum(1 - np.abs(place - number), 0).astype(np.float32)
            total = total + share[..., None] * _between(crossline, crosslines[on], self.values[on])
        return np.asarray(total)


def _blocks(bins: np.ndarray) -> list[np.ndarray]:
    return np.array_split(bins.ravel(), bins.size // 256 + 1)


def _from_text(run: StoredRun, path: Path) -> dict[int, Profile]:
    """The functions of a text file, with a warning if they all lie beyond one end of the line."""
    offset, numbers = Profile.of(run.settings.max_offset or 0.0).largest, run.grid.numbers[0]
    functions = read_velocities(path, Record.of(run.time.end, offset, run.grid.spacing[0], run.frame))
    if run.grid.volume:
        if len(functions) > 1 and (outside := [cmp for cmp in functions if not 1 <= cmp <= run.grid.size]):
            raise InputError(
                f"{path} has a function at CMP {outside[0]}, and the volume's CMPs are 1 to {run.grid.size:,}. "
                "Number them as at byte 21 of the run's sections, or give the velocity as SEG-Y."
            )
    elif len(functions) > 1 and (max(functions) < min(numbers) or min(functions) > max(numbers)):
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
    if (least := min(file[bins].min() for bins in _blocks(bin_numbers(run.grid.shape)))) <= 0:
        raise InputError(f"{given} holds a velocity of {least:g}. Give RMS velocities in m/s at every sample.")
    return file


def measured_velocity(run: StoredRun) -> Traces:
    """A smooth migration velocity, fitted to the attributes of the run's coherent primaries."""
    field = VelocityField(run.grid.shape, run.grid.spacing, run.time, run.settings.frequency)
    decode, line = jax.jit(encoding_of(run).decode), None if run.grid.volume else stacked_line(run)
    sea = line and sea_bed_of(line)
    every = bin_numbers(run.grid.shape)
    for bins in _blocks(every[::VOLUME_STRIDE, ::VOLUME_STRIDE] if run.grid.volume else every):
        sections = run.read_events(bins, "event", "coherence", "fold", level=True)
        attributes = jax.device_get(decode(sections))
        clear = np.clip(sections["coherence"] * sections["fold"] / run.noise_level - CLEAR, 0, 1)
        clear[0] *= run.reliability(bins)
        if line and sea:
            clear *= are_primaries(line, sea, bins)
        for event, weight in enumerate(sections["coherence"] * clear * sections["weight"]):
            field.add(take(attributes, event), sections["event"][event], weight, bins)
    field.solve()
    return field


def write_velocity(product: Product, velocity: Traces) -> None:
    """Write a velocity beside a migration, as a section and as VFUNC cards."""
    run, every = product.run, bin_numbers(product.run.grid.shape)
    section, cards = (product.beside(ending) for ending in VELOCITY_FILES)
    if not (section and cards):
        return
    with writing(section, run.time, run.frame, "Values: migration velocity (RMS), in m/s.") as writer:
        for bins in _blocks(every):
            writer.write(bins, run.file("stack").headers(bins), velocity[bins])
    bins, samples = every[(slice(None, None, 2 * CELL_BINS),) * every.ndim].ravel(), slice(None, None, 3 * CELL_SAMPLES)
    rows = zip((run.grid.cmp_numbers[bin] for bin in bins), velocity[bins], strict=True)
    functions = {cmp: (run.time.values[samples], row[samples]) for cmp, row in rows}
    write_text(cards, format_vfunc(functions, "Migration velocity", run.frame))
    log.info("Wrote the velocity to %s and %s", section, cards)
