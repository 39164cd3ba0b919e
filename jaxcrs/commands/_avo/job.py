"""Amplitude against angle for a whole run: the amplitudes that are fitted, the blocks, and the files."""

import logging
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxcrs.coherence.significance import presence
from jaxcrs.commands._avo.image_gathers import fitted_images, open_gathers
from jaxcrs.commands._avo.report import write_report
from jaxcrs.commands._avo.settings import AvoSettings
from jaxcrs.commands._migrate.velocity_files import measured_velocity, velocity_at
from jaxcrs.commands._oct.job import dip_window_of
from jaxcrs.commands._shared.product import Product
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.compiling import Kernel
from jaxcrs.core.gathers import Gathers, Region
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import Array, RealTree
from jaxcrs.core.vectors import isotropic
from jaxcrs.errors import InputError
from jaxcrs.inspection.measuring.gains import has_had_agc, has_spreading
from jaxcrs.inspection.stack_plan import stack_aperture, to_stack
from jaxcrs.inversion.nodes import node_stride
from jaxcrs.io.atomic import STANDARD_OUTPUT
from jaxcrs.io.segy.writer import writing
from jaxcrs.io.sources import input_paths
from jaxcrs.methods.amplitudes.avo import avo, crp_avo
from jaxcrs.methods.amplitudes.fit import MAX_INCIDENCE, Amplitudes
from jaxcrs.methods.migration.velocity import VelocityField
from jaxcrs.runs.blocks.memory import trace_bytes
from jaxcrs.runs.blocks.resuming import map_blocks, resumable
from jaxcrs.runs.blocks.room import blocks_covering
from jaxcrs.runs.encoding import Encoding
from jaxcrs.runs.oct_sections import first_attributes, first_start
from jaxcrs.runs.reopening import encoding_of, merged, rebinned, run_operator
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.conditioning import is_unbalanced
from jaxcrs.survey.survey import Survey, Traces
from jaxcrs.survey.tiling import LONGEST_BLOCK, Blocks, Tile, Tiling, shared_size

log = logging.getLogger("jaxcrs")
TITLES = {
    "intercept": "Intercept",
    "gradient": "Gradient",
    "intercept_error": "Standard error of the intercept",
    "gradient_error": "Standard error of the gradient",
    "near": "Stack of the near third of the angles",
    "middle": "Stack of the middle third of the angles",
    "far": "Stack of the far third of the angles",
}
AZIMUTHAL = {
    "gradient_variation": "Half the gradient's range with azimuth",
    "gradient_azimuth": "Azimuth of the highest gradient, in degrees from north",
}
WIDER = 1.5  # the default half-width, in those of the search. A gradient has several times the noise of a stack.
LOOKED_AT = 200  # bins that show whether reflections fade
UNBALANCED = (
    "The traces' amplitudes are unbalanced, as in raw records, so the strongest ones decide the fit. "
    "Balance sources and receivers, and remove ground roll, first."
)


def _true_amplitudes(run: StoredRun, survey: Survey) -> Binned:
    """A run's input, preconditioned as it was for the run but with no gain. Whitening becomes a band-pass."""
    ungained, settings = StoredRun(run.folder, run.record), run.settings
    band = settings.whiten if isinstance(settings.whiten, tuple) else settings.bandpass
    ungained.settings = replace(settings, agc=0.0, gain_power=None, whiten="none", bandpass=band)
    binned = rebinned(ungained, survey)
    return to_stack(binned, settings) if run.kind == "crs" else binned


def _coherent(run: StoredRun, bins: np.ndarray) -> np.ndarray:
    return run.coherent(*(run.file(name + run.suffix)[bins] for name in ("coherence", "fold")))


def _rms_velocity(run: StoredRun) -> Traces:
    """A smooth velocity from the run's events."""
    if run.kind == "crs":
        return measured_velocity(run)
    field = VelocityField(run.grid.shape, run.grid.spacing, run.time, run.settings.frequency)
    for bins in np.array_split(np.arange(run.grid.size), run.grid.size // 256 + 1):
        found = first_attributes(run, bins)
        flat = isotropic(4 / np.maximum(found.velocity, 1) ** 2, len(run.grid.shape))
        field.add(
            Attributes(found.slope * 0, flat, flat), run.file(run.names[0])[bins], 1.0 * _coherent(run, bins), bins
        )
    field.solve()
    return field


def _along_operators(
    block: tuple[Gathers, RealTree, Array], encoding: Encoding, level: float, **settings: Any
) -> Amplitudes:
    gathers, sections, velocity = block
    trust = presence(sections["coherence"][0] * sections["fold"][0], level)
    return avo(gathers, take(encoding.decode(sections), 0), velocity, trust=trust, **settings)


def _in_crp_gathers(block: tuple[Gathers, RealTree, Array], **settings: Any) -> Amplitudes:
    return crp_avo(*block, **settings)


def _fitted(
    run: StoredRun, binned: Binned, velocity: Traces, settings: AvoSettings, **fit: Any
) -> tuple[Tiling, Blocks]:
    """The blocks, and the :class:`Amplitudes` of each, which begin with those of its own bins."""
    binned = merged(run, binned)
    if run.kind == "crs":
        aperture = stack_aperture(
            run.settings, settings.midpoint_aperture or run.settings.search_aperture.scaled(WIDER)
        )
        stride = node_stride(aperture, run.grid.spacing)
        tiling = blocks_covering(run.grid, aperture.radius, trace_bytes(binned), stride=stride, largest=LONGEST_BLOCK)
        region: Region = tiling.covered(stride)
        fit |= {"encoding": encoding_of(run), "aperture": aperture, "operator": run_operator(run), "stride": stride}
        kernel = Kernel.of(_along_operators, many_steps=True, level=run.noise_level, region=region, **fit)
    else:
        window, reach = dip_window_of(binned, run.settings, first_start(run))
        tiling = blocks_covering(run.grid, reach, trace_bytes(binned), largest=256 if run.grid.volume else 32)
        kernel = Kernel.of(_in_crp_gathers, dip_window=window, region=(region := tiling.region), **fit)
    fold = shared_size(binned.binning.fold.max())

    def load(tile: Tile) -> tuple[Gathers, RealTree, np.ndarray]:
        bins = (around := tiling.with_halo(tile))[np.ix_(*region)]
        events = (
            run.read_events(bins, "coherence", "fold", only=0) if run.kind == "crs" else first_attributes(run, bins)
        )
        return binned.gathers(around, fold=fold), events, velocity_at(velocity, bins)

    return tiling, map_blocks(kernel, load, tiling, "AVO")


def _sections(run: StoredRun, found: Amplitudes) -> dict[str, np.ndarray]:
    """The arrays of a fit by the names of their files."""
    sections = {name: getattr(found, name) for name in TITLES}
    if found.cosine is not None and found.sine is not None:
        turn = np.arctan2(found.sine, found.cosine) / 2
        on_map = run.grid.on_map(np.exp(1j * turn))
        azimuth = np.degrees(np.arctan2(on_map.real, on_map.imag)) % 180
        sections |= {"gradient_variation": np.hypot(found.cosine, found.sine), "gradient_azimuth": azimuth}
    return sections


@resumable()
def write_avo(run: StoredRun, survey: Survey, folder: Path, settings: AvoSettings, overwrite: bool) -> None:
    """Write the sections and the report of a run's amplitudes against angle."""
    if folder == STANDARD_OUTPUT or folder.is_file() or not folder.parent.is_dir():
        raise InputError(f"{folder} cannot be the folder of the results. Name a folder, in one that exists.")
    if run.kind == "oct" and np.any(jax.tree.leaves(first_start(run))):
        raise InputError(f"AVO needs trajectories from zero offset, and those of {run.folder} start at another.")
    binned = _true_amplitudes(run, survey)
    if not settings.force and has_had_agc(binned):
        raise InputError(
            "The input's traces are all equally strong at all times, so an AGC has destroyed their amplitudes. "
            "Stack the traces from before that gain, or give --force."
        )
    gained = not settings.force and bool(
        run.settings.agc or run.settings.gain_power or isinstance(run.settings.whiten, tuple)
    )
    images = open_gathers(run, Path(settings.image_gathers), gained) if settings.image_gathers else None
    titles = TITLES | (AZIMUTHAL if run.grid.volume and binned.azimuth is None else {})
    folder.mkdir(exist_ok=True)
    beside = [*(f"/{name}.sgy" for name in titles if name != "intercept"), "/report.html"]
    traces, sources = len(titles) * run.grid.size, [*input_paths(survey), *([images.path] if images else [])]
    product = Product(run, folder / "intercept.sgy", "Intercept", settings, overwrite, beside, sources, traces)
    if product.up_to_date:
        return
    velocity, some = _rms_velocity(run), run.grid.some_bins(LOOKED_AT)
    coherent, spreading = _coherent(run, some), settings.spreading == "correct"
    angle = np.radians(settings.max_incidence) if settings.max_incidence else MAX_INCIDENCE
    notes = [f"Angles of incidence up to {np.degrees(angle):.0f} degrees were fitted, with no gain or whitening."]
    if settings.spreading is None:
        spreading = has_spreading(binned, some, velocity[some], coherent)
        notes.append(
            "The reflections fade with time, so geometrical spreading was corrected. --spreading none leaves it."
            if spreading
            else "The reflections do not fade with time, so spreading was not corrected. --spreading correct does that."
        )
    warnings = [UNBALANCED] * is_unbalanced(binned.survey)
    for level, lines in ((logging.INFO, notes), (logging.WARNING, warnings)):
        for line in lines:
            log.log(level, "%s", line)

    fit: dict[str, Any] = {"max_incidence": np.asarray(angle, np.float32), "spreading": spreading}
    if images:
        tiling, blocks = fitted_images(run, images, velocity, azimuths="gradient_azimuth" in titles, **fit)
    else:
        tiling, blocks = _fitted(run, binned, velocity, settings, **fit)
    with ExitStack() as files:
        writers = {
            name: files.enter_context(
                writing(folder / f"{name}.sgy", run.time, run.frame, product.description.replace("Intercept", title, 1))
            )
            for name, title in titles.items()
        }
        for tile, found in blocks:
            bins = tiling.own(tile)
            headers = run.file(run.names[0]).headers(bins[bins >= 0])
            for name, values in _sections(run, found).items():
                writers[name].write(bins[bins >= 0], headers, values[tuple(map(slice, tiling.size))][bins >= 0])
    write_report(product, titles, some, coherent, notes, warnings)
