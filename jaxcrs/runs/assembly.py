"""Turning the blocks that a job has saved into the SEG-Y sections of its run."""

import io
import threading
import zipfile
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.io.segy.labels import BinLabels
from jaxcrs.io.segy.writer import writing
from jaxcrs.runs.blocks.limits import usable_cores
from jaxcrs.runs.blocks.tiling import Tile
from jaxcrs.runs.folder import BLOCKS, RECORD
from jaxcrs.runs.job import Job, Part
from jaxcrs.runs.section_titles import meaning

MOST_WRITERS = 8  # threads
_parsing = threading.Lock()


def block_path(folder: Path, part: Part, tile: Tile) -> Path:
    """Where a block is saved."""
    return folder / BLOCKS / f"{'x'.join(map(str, part.tiling.size))}{part.suffix}-at-{'-'.join(map(str, tile))}.npz"


@contextmanager
def _saved(folder: Path, part: Part, tile: Tile) -> Iterator[zipfile.ZipFile]:
    """A saved block's archive of arrays. A damaged block is deleted, so that the next start computes it."""
    path = block_path(folder, part, tile)
    try:
        with zipfile.ZipFile(path) as saved:
            yield saved
    except (zipfile.BadZipFile, FileNotFoundError):
        path.unlink(missing_ok=True)
        raise InputError(
            f"A saved block of {folder} is missing or damaged. Run the same command again to make it anew."
        ) from None


def _array(saved: zipfile.ZipFile, name: str) -> np.ndarray:
    """One of a block's arrays. ``np.load`` is not safe in threads, as Python 3.11 cannot parse two headers at once."""
    header = io.BytesIO(content := saved.read(f"{name}.npy"))
    with _parsing:
        np.lib.format.read_magic(header)
        shape, by_column, dtype = np.lib.format.read_array_header_1_0(header)
    return np.ndarray(shape, dtype, content, header.tell(), order="F" if by_column else "C")


def section_names(folder: Path, part: Part) -> list[str]:
    """The sections in the saved blocks of one pass, the stack first."""
    with _saved(folder, part, part.tiling.tiles[0]) as saved:
        names = [name.removesuffix(".npy") + part.suffix for name in saved.namelist()]
    return sorted(names, key=lambda name: not name.startswith("stack"))


def _write(folder: Path, job: Job, part: Part, names: Sequence[str], stopped: threading.Event) -> None:
    """Write some of the sections. None of them appears if the work is ``stopped``."""
    survey = job.binned.survey
    labels = BinLabels(job.binned.binning.grid, survey.frame, job.datum)
    datum = f"\nTime is measured from {job.datum.describe()}: byte 53." if job.datum else ""
    with ExitStack() as stack:
        writers = {}
        for name in names:
            what = meaning(name)
            unit = f", in {what.unit}" if what.unit else ""
            text = f"{job.kind.upper()} run. Values: {what.title}{unit}.\nSettings: see {RECORD}.{datum}"
            writers[name] = stack.enter_context(writing(folder / f"{name}.sgy", survey.time, survey.frame, text))
        for tile in part.tiling.tiles:
            if stopped.is_set():
                raise CancelledError
            bins = part.tiling.own(tile)
            with _saved(folder, part, tile) as saved:
                sections = {name: _array(saved, name.removesuffix(part.suffix))[bins >= 0] for name in names}
            header = labels(bins[bins >= 0], part.offset)
            for name, writer in writers.items():
                writer.write(bins[bins >= 0], header, sections[name])


def assemble_sections(folder: Path, job: Job, part: Part, names: Sequence[str]) -> None:
    """Write the saved blocks of one pass as SEG-Y sections, several at once."""
    writers = min(usable_cores() + 1, MOST_WRITERS)  # one more than the cores, as each often waits for the disk
    shares, stopped = [names[k::writers] for k in range(min(writers, len(names)))], threading.Event()
    with ThreadPoolExecutor(writers) as threads:
        try:
            writing_each = [threads.submit(_write, folder, job, part, share, stopped) for share in shares]
            for ended in wait(writing_each, return_when=FIRST_EXCEPTION).done:
                ended.result()
        finally:
            stopped.set()
