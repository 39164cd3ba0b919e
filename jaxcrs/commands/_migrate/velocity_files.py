"""A run's migration velocity: measured from its attributes or given, and written out."""

import logging
from pathlib import Path

import jax
import numpy as np

from jaxcrs.coherence.significance import CLEAR
from jaxcrs.commands._shared.product import Product
from jaxcrs.core.axes import Profile
from jaxcrs.core.corridor import place_weights
from jaxcrs.core.gathers import bin_numbers
from jaxcrs.core.options import parsed
from jaxcrs.core.parsers import is_typed_function, profile, speed
from jaxcrs.core.pytrees import take
from jaxcrs.errors import InputError
from jaxcrs.inspection.guide import places_of
from jaxcrs.io.atomic import write_text
from jaxcrs.io.segy.layout import detect
from jaxcrs.io.segy.writer import writing
from jaxcrs.io.tables.velocities import Record, read_velocities
from jaxcrs.io.tables.velocity_cards import format_vfunc
from jaxcrs.methods.migration.velocity import CELL_BINS, CELL_SAMPLES, VelocityField
from jaxcrs.methods.multiples.recognition import are_primaries, sea_bed_of
from jaxcrs.runs.reopening import encoding_of, stacked_line
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.survey import Traces

log = logging.getLogger("jaxcrs")
VELOCITY_FILES = ("-velocity.sgy", "-velocity.vfunc")
ETA_BINS, ETA_PERIODS = 400, 3  # eta is averaged over so many bins, and smoothed over so many periods each way
VOLUME_STRIDE = 3  # a volume's velocity is measured at every so many bins each way, which is about its nodes' spacing


class _Functions:
    """Velocity functions at some CMPs of a run, interpolated to its bins."""

    def __init__(self, run: StoredRun, functions: dict[int, Profile], name: str) -> None:
        places = places_of(np.array(list(functions)), run.grid, name) if len(functions) > 1 else np.zeros(1)
        values = np.array([function(run.time.values) for function in functions.values()], np.float32)
        self.places, self.values = np.sort(places), values[np.argsort(places)]
        self.crosslines = run.grid.shape[1] if run.grid.volume else 0

    def __getitem__(self, bins: np.ndarray) -> np.ndarray:
        share = place_weights(bins.ravel(), self.places, self.crosslines).astype(np.float32)
        used = share.any(0)
        return np.asarray(share[:, used] @ self.values[used]).reshape(*bins.shape, -1)


def _blocks(bins: np.ndarray) -> list[np.ndarray]:
    return np.array_split(bins.ravel(), bins.size // 256 + 1)


def velocity_at(velocity: Traces, bins: np.ndarray) -> np.ndarray:
    """The velocities of a block of bins. Past the grid's edge any will do."""
    return velocity[np.where(bins < 0, max(bins.max(), 0), bins).ravel()].reshape(*bins.shape, -1)


def measured_eta(run: StoredRun) -> np.ndarray | None:
    """(samples,): a run's anellipticity, averaged over the survey and smoothed in time. None if it has none."""
    from scipy.ndimage import gaussian_filter1d

    if "eta" not in run.names:
        return None
    bins = run.grid.some_bins(ETA_BINS)
    eta, coherence, fold = (run.file(name)[bins] for name in ("eta", "coherence", "fold"))
    weight, width = (
        coherence * run.coherent(coherence, fold) + 1e-6,
        ETA_PERIODS / run.settings.frequency / run.time.step,
    )
    total, count = gaussian_filter1d([(weight * eta).sum(0), weight.sum(0)], width)
    return np.asarray(total / count, np.float32)


def given_velocity(run: StoredRun, given: str) -> Traces:
    """The user's migration velocity, from typed numbers, a text file, or a SEG-Y or SU section."""
    if is_typed_function(given):
        return _Functions(run, {0: parsed("migration_velocity", profile(speed), given)}, given)
    try:
        detect(Path(given))
    except (InputError, OSError):
        if Path(given).suffix.lower() not in (".sgy", ".segy", ".su"):
            record = Record.of(
                run.time.end, Profile.of(run.settings.max_offset or 0.0).largest, run.grid.spacing[0], run.frame
            )
            return _Functions(run, read_velocities(Path(given), record), given)
    file = run.matching(Path(given))
    if (least := min(file[bins].min() for bins in _blocks(bin_numbers(run.grid.shape)))) <= 0:
        raise InputError(f"{given} holds a velocity of {least:g}. Give RMS velocities in m/s at every sample.")
    return file


def measured_velocity(run: StoredRun) -> VelocityField:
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
