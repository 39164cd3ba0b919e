"""Amplitude against angle in the gathers of a run's prestack time migration."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxcrs.commands._migrate.prestack_input import components
from jaxcrs.commands._migrate.prestack_job import TITLE
from jaxcrs.commands._migrate.velocity_files import velocity_at
from jaxcrs.core.compiling import Kernel
from jaxcrs.core.gathers import as_position
from jaxcrs.core.shapes import Array, RealTree
from jaxcrs.errors import InputError
from jaxcrs.io.segy.headers import scale_factor
from jaxcrs.io.segy.tracefile import TraceFile
from jaxcrs.methods.amplitudes.avo import image_avo
from jaxcrs.methods.amplitudes.fit import Amplitudes
from jaxcrs.methods.migration.image_stack import mute
from jaxcrs.runs.blocks.memory import FLOAT_BYTES, TRACE_COPIES
from jaxcrs.runs.blocks.resuming import map_blocks
from jaxcrs.runs.blocks.room import blocks_covering
from jaxcrs.runs.reopening import run_aperture
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.survey import Traces, gathered
from jaxcrs.survey.tiling import Blocks, Tile, Tiling

FEWEST_CLASSES = 3


def open_gathers(run: StoredRun, path: Path, gained: bool) -> TraceFile:
    """The file, checked to hold image gathers in time on the run's bins, and not those of its ``gained`` input."""
    file = TraceFile(path)
    classes, left = divmod(file.layout.traces, run.grid.size)
    if TITLE not in file.layout.text or left or classes < FEWEST_CLASSES or file.layout.samples != run.time.count:
        raise InputError(
            f"{path} does not hold image gathers of {run.folder} in time, with {FEWEST_CLASSES} or more offsets. "
            "`jaxcrs migrate --prestack -o NAME.sgy` writes them as NAME-gathers.sgy."
        )
    if gained and "--gathers" not in file.layout.text:
        raise InputError(
            f"{path} was migrated from traces with the run's gain, which changes their amplitudes. "
            "Migrate traces of true amplitude with --gathers, or give --force."
        )
    return file


def _fit(block: tuple[Array, Array], half_offsets: RealTree, **settings: Any) -> Amplitudes:
    return image_avo(block[0], half_offsets, block[1], **settings)


def fitted_images(run: StoredRun, file: TraceFile, velocity: Traces, **fit: Any) -> tuple[Tiling, Blocks]:
    """The blocks, and the :class:`Amplitudes` of each. What the gathers' mute has weakened is left out."""
    grid, classes = run.grid, file.layout.traces // run.grid.size
    words = file.fields(np.arange(classes))
    half = words["offset"] * run.frame.length / 2
    whole = mute(half, np.asarray(run_aperture(run).reach(np.maximum(run.time.values, 0)))) == 1
    if grid.volume:
        scale, frame = scale_factor(words["coordinate_scalar"]), run.frame.written()
        source, receiver = (
            frame.to_metres(scale * (words[f"{end}_x"] + 1j * words[f"{end}_y"])) for end in ("source", "receiver")
        )
        half = grid.on_axes((receiver - source) / 2)
    tiling = blocks_covering(grid, 0.0, FLOAT_BYTES * TRACE_COPIES * classes * run.time.count, largest=256)

    def load(tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        bins = tiling.own(tile)
        return gathered(file, bins[..., None] * classes + np.arange(classes)) * whole, velocity_at(velocity, bins)

    half_offsets = as_position(components(half, len(grid.shape)).astype(np.float32))
    kernel = Kernel.of(_fit, half_offsets=half_offsets, time=run.time, frequency=run.settings.frequency, **fit)
    return tiling, map_blocks(kernel, load, tiling, "AVO")
