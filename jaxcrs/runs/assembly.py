"""Turning the blocks that a job has saved into the SEG-Y sections of its run."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from jaxcrs.io.segy.labels import BinLabels
from jaxcrs.io.segy.writer import TraceWriter, writing
from jaxcrs.runs.blocks.limits import usable_cores
from jaxcrs.runs.blocks.saved import SavedBlocks
from jaxcrs.runs.folder import BLOCKS, RECORD
from jaxcrs.runs.job import Job, Part
from jaxcrs.runs.section_titles import meaning
from jaxcrs.survey.tiling import Tile

MOST_WRITERS = 8  # threads


def saved_blocks(folder: Path, part: Part) -> SavedBlocks:
    """Where the blocks of one pass are saved."""
    return SavedBlocks(folder / BLOCKS / f"{'x'.join(map(str, part.tiling.size))}{part.suffix}")


def _sections(folder: Path, part: Part, tile: Tile) -> dict[str, np.ndarray]:
    sections = saved_blocks(folder, part).read(tile)
    return {name + part.suffix: values for name, values in sections.items()}


def section_names(folder: Path, part: Part) -> list[str]:
    """The sections in the saved blocks of one pass, the stack first."""
    return sorted(_sections(folder, part, part.tiling.tiles[0]), key=lambda name: not name.startswith("stack"))


def assemble_sections(folder: Path, job: Job, part: Part, names: Sequence[str], mark: str) -> None:
    """Write the saved blocks of one pass as SEG-Y sections, several at once, with the run's ``mark``."""
    survey = job.binned.survey
    labels = BinLabels(job.binned.binning.grid, survey.frame, job.datum)
    datum = f"\nTime is measured from {job.datum.describe()}: byte 53." if job.datum else ""
    writers, files = dict[str, TraceWriter](), dict[str, ExitStack]()

    def write(bins: np.ndarray, header: np.ndarray, name: str, section: np.ndarray) -> None:
        writers[name].write(bins[bins >= 0], header, section[bins >= 0])

    # There is one more writer than there are cores, as each often waits for the disk.
    with ExitStack() as unfinished, ThreadPoolExecutor(min(usable_cores() + 1, MOST_WRITERS)) as threads:
        for name in names:
            what, files[name] = meaning(name), unfinished.enter_context(ExitStack())
            unit = f", in {what.unit}" if what.unit else ""
            text = f"{job.kind.upper()} run. Values: {what.title}{unit}.\n{mark} Settings: see {RECORD}.{datum}"
            writers[name] = files[name].enter_context(writing(folder / f"{name}.sgy", survey.time, survey.frame, text))
        for tile in part.tiling.tiles:
            bins, sections = part.tiling.own(tile), _sections(folder, part, tile)
            list(threads.map(partial(write, bins, labels(bins[bins >= 0], part.offset)), sections, sections.values()))
        list(threads.map(ExitStack.close, files.values()))
