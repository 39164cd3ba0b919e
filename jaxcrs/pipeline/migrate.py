"""Time migration of a run's stack."""

import logging
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.imaging.migration import GROUP, migrate_apex, migrate_kirchhoff
from jaxcrs.imaging.velocity import CELL_BINS, CELL_SAMPLES, VelocityField
from jaxcrs.io.atomic import write_text
from jaxcrs.io.headers import fields_of
from jaxcrs.io.layout import detect
from jaxcrs.io.tables import format_vfunc, read_velocities
from jaxcrs.io.writer import writing
from jaxcrs.nouns.attributes import Attributes
from jaxcrs.nouns.axes import Profile, TimeAxis
from jaxcrs.nouns.gathers import Section
from jaxcrs.nouns.options import parsed, profile, speed
from jaxcrs.nouns.vectors import reciprocal
from jaxcrs.pipeline.devices import Kernel
from jaxcrs.pipeline.encoding import Encoding, read_events
from jaxcrs.pipeline.plan import search_space
from jaxcrs.pipeline.poststack import section_bytes
from jaxcrs.pipeline.product import Product, require
from jaxcrs.pipeline.run import Run
from jaxcrs.pipeline.settings import MigrateSettings, is_typed_function
from jaxcrs.pipeline.tiling import Tiling, gathered
from jaxcrs.survey.survey import Traces

log = logging.getLogger("jaxcrs")
VELOCITY_FILES = ("-velocity.sgy", "-velocity.vfunc")


class _Functions:
    """Velocity functions at some CMPs of a run, linear between them."""

    def __init__(self, run: Run, functions: dict[int, Profile]) -> None:
        self.cmps = np.array(list(functions))
        self.numbers = np.array(run._grid.numbers[0])
        self.values = np.array([function(run.time.values) for function in functions.values()], np.float32)

    def __getitem__(self, bins: np.ndarray) -> np.ndarray:
        place = np.interp(self.numbers[bins], self.cmps, np.arange(len(self.cmps)))
        before = self.values[np.floor(place).astype(int)]
        after = self.values[np.ceil(place).astype(int)]
        return before + (after - before) * (place % 1).astype(np.float32)[:, None]


def _blocks(run: Run) -> list[np.ndarray]:
    return np.array_split(np.arange(run._grid.size), run._grid.size // 256 + 1)


def _given_velocity(run: Run, given: str) -> Traces:
    if is_typed_function(given):
        return _Functions(run, {0: parsed("migration_velocity", profile(speed), given)})
    try:
        detect(Path(given))
    except (InputError, OSError):
        if Path(given).suffix.lower() not in (".sgy", ".segy", ".su"):
            return _Functions(run, read_velocities(Path(given)))
    file = run._matching(Path(given))
    if (least := min(file[bins].min() for bins in _blocks(run))) < 10:
        raise InputError(f"{given} holds a velocity of {least:g}. Give RMS velocities in m/s at every sample.")
    return file


def _measured_velocity(run: Run) -> Traces:
    field = VelocityField(run._grid.size, run._grid.spacing[0], run.time, run._settings.frequency)
    level = run._measured["noise_level"]
    for bins in _blocks(run):
        sections = read_events(run, bins, "event", "coherence", "fold")
        slope = 2 * np.sin(np.radians(sections["angle"])) / run._settings.v0
        nip = 4 / np.maximum(sections["vnmo"], 1) ** 2
        clear = np.clip(sections["coherence"] * sections["fold"] / level - 1.3, 0, 1)
        for event, weight in enumerate(sections["coherence"] * clear * sections["weight"]):
            field.add(Attributes(slope[event], 0, nip[event]), sections["event"][event], weight, int(bins[0]))
    field.solve()
    return field


def _write_velocity(product: Product, velocity: Traces) -> None:
    run = product.run
    section, cards = (product.beside(ending) for ending in VELOCITY_FILES)
    if section and cards:
        with writing(section, run.time, run._frame, "Values: migration velocity (RMS), in m/s.") as writer:
            for bins in _blocks(run):
                writer.write(bins, run._file("stack").headers(bins), velocity[bins])
        bins = np.arange(0, run._grid.size, 2 * CELL_BINS)
        samples = slice(None, None, 3 * CELL_SAMPLES)
        functions = {
            run._grid.numbers[0][bin]: (run.time.values[samples], row[samples])
            for bin, row in zip(bins, velocity[bins], strict=True)
        }
        write_text(cards, format_vfunc(functions, "Migration velocity"))
        log.info("Wrote the velocity to %s and %s", section, cards)


def _kirchhoff(
    block: tuple[Any, Any], time: TimeAxis, spacing: tuple[float, ...], reach: float, region: tuple[range, ...]
) -> jax.Array:
    return migrate_kirchhoff(Section(block[0], time, spacing), block[1], reach=reach, region=region).samples


def _apex(
    sections: dict[str, Any], encoding: Encoding, spacing: tuple[float, ...], reach: float, region: tuple[range, ...]
) -> jax.Array:
    parts = sections["event"]
    if "given" in sections:  # another section of the run is shared among the events as the stack is
        size = jnp.abs(parts * reciprocal(jnp.abs(parts).max(), 1e-37))
        size = size.at[0].add(1e-6)
        parts = sections["given"][None] * size / size.sum(0, keepdims=True)

    def one(part: tuple[jax.Array, Attributes]) -> jax.Array:
        return migrate_apex(Section(part[0], encoding.time, spacing), part[1], reach=reach, region=region).samples

    return jax.lax.map(one, (parts, encoding.decode(sections))).sum(0)


def write_migration(run: Run, output: Path, settings: MigrateSettings, overwrite: bool) -> None:
    """Migrate a run's stack, or another of its sections."""
    require(run, "Migration")
    grid, given = run._grid, settings.migration_velocity
    kirchhoff = (settings.method or ("apex" if grid.volume else "kirchhoff")) == "kirchhoff"
    require(
        run, "Kirchhoff migration" if kirchhoff else "Apex migration", line=kirchhoff, offsets=not (kirchhoff and given)
    )
    if given and not kirchhoff:
        raise InputError(
            "Apex migration takes its velocities from the attributes. To use your own, give --method kirchhoff."
        )
    source = run._matching(Path(settings.section)) if settings.section else run._file("stack")
    stack = run._file("stack")
    ends = np.array([0, grid.size - 1])
    if any(
        (fields_of(source.headers(ends))[name] != fields_of(stack.headers(ends))[name]).any()
        for name in ("source_x", "source_y", "interval")
    ):
        raise InputError(f"{settings.section} is not at the bins of {run.folder}. Give a section of this run.")
    sources = [Path(name) for name in (settings.section, given) if name]
    product = Product(
        run,
        output,
        "Kirchhoff migration" if kirchhoff else "Apex migration",
        settings,
        overwrite,
        VELOCITY_FILES * (kirchhoff and not given),
        sources,
    )
    space = search_space(run._settings)
    typical = float(np.sqrt(Profile.of(space.slowest).largest * Profile.of(space.fastest).largest))
    reach = settings.migration_aperture or min(
        0.4 * typical * run.time.end, (40 if grid.volume else 160) * max(grid.spacing)
    )
    tiling = Tiling.covering(
        grid,
        reach,
        section_bytes(run),
        strides=None if grid.volume else (GROUP,),
        largest=1024 if grid.volume else 512,
        advice="Use a smaller --migration-aperture.",
    )
    if kirchhoff:
        velocity = _given_velocity(run, given) if given else _measured_velocity(run)
        if not given:
            _write_velocity(product, velocity)
        # Past the end of the line, a block has the last bin's velocity.
        kernel = Kernel(_kirchhoff, (run.time, grid.spacing, reach, tiling.region))
        product.write_section(
            kernel,
            tiling,
            lambda tile: (
                gathered(source.__getitem__, tiling.with_halo(tile)),
                velocity[np.maximum.accumulate(tiling.own(tile))],
            ),
            source,
        )
        return

    def load(tile: tuple[int, ...]) -> dict[str, np.ndarray]:
        bins = tiling.with_halo(tile)
        return read_events(run, bins, "event") | (
            {"given": gathered(source.__getitem__, bins)} if settings.section else {}
        )

    product.write_section(Kernel(_apex, (Encoding.of(run), grid.spacing, reach, tiling.region)), tiling, load, source)
