"""Writing a job's blocks into the SEG-Y sections of its run, from which an interrupted job can go on."""

import zlib
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from jaxcrs.io.atomic import publish, why_kept
from jaxcrs.io.disk_space import require_room, traces_bytes
from jaxcrs.io.segy.labels import BinLabels
from jaxcrs.io.segy.writer import adding_to, written
from jaxcrs.runs.blocks.limits import usable_cores
from jaxcrs.runs.blocks.saved import SavedBlocks
from jaxcrs.runs.folder import BLOCKS, RECORD
from jaxcrs.runs.job import Job, Part
from jaxcrs.runs.section_titles import meaning
from jaxcrs.survey.tiling import Tile

MOST_WRITERS = 8  # threads


def _writers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(min(usable_cores() + 1, MOST_WRITERS))  # each often waits for the disk


class Assembly:
    """The sections of one pass, with the run's ``mark``. They grow in a hidden folder until :meth:`finish` names them.

    What is saved for each block is only the checksum of its traces in each section.
    """

    def __init__(self, folder: Path, job: Job, part: Part, mark: str) -> None:
        self.folder, self.job, self.part, self.mark = folder, job, part, mark
        self.saved = SavedBlocks(folder / BLOCKS / f"in-{'x'.join(map(str, part.tiling.size))}{part.suffix}")
        self.labels = BinLabels(job.binned.binning.grid, job.binned.survey.frame, job.datum)
        self.has_room = False

    def _growing(self, name: str) -> Path:
        return self.saved.folder / f"{name}.sgy"

    def _is_intact(self, tile: Tile) -> bool:
        """Whether the sections hold what a saved block put there."""
        bins = self.part.tiling.own(tile)
        for name, checksum in self.saved.read(tile).items():
            path, named = self._growing(name), self.folder / f"{name}.sgy"
            if not path.exists() and named.exists() and not why_kept(named):  # a kill came while the run was finishing
                named.replace(path)
            if zlib.crc32(written(path, self.job.binned.survey.time, bins[bins >= 0])) != checksum:
                return False
        return True

    def missing(self, label: str) -> list[Tile]:
        """The blocks that are still to be computed."""
        return self.saved.missing(self.part.tiling.tiles, label, self._is_intact)

    def _require_room(self, sections: int) -> None:
        """Refuse a run that will not fit, with so many sections in each pass."""
        size = traces_bytes(self.job.binned.binning.grid.size, self.job.binned.survey.time.count)
        begun = sum(path.stat().st_size for path in (self.folder / BLOCKS).glob("*/*.sgy"))
        require_room(self.folder, len(self.job.parts) * sections * size - begun)
        self.has_room = True

    def _write(self, bins: np.ndarray, header: np.ndarray, name: str, section: np.ndarray) -> int:
        job, what = self.job, meaning(name)
        unit = f", in {what.unit}" if what.unit else ""
        datum = f"\nTime is measured from {job.datum.describe()}: byte 53." if job.datum else ""
        text = f"{job.kind.upper()} run. Values: {what.title}{unit}.\n{self.mark} Settings: see {RECORD}.{datum}"
        with adding_to(self._growing(name), job.binned.survey.time, job.binned.survey.frame, text) as writer:
            return zlib.crc32(writer.write(bins[bins >= 0], header, section[bins >= 0]))

    def add(self, tile: Tile, sections: dict[str, np.ndarray]) -> None:
        """Write a block's part of each section."""
        bins, names = self.part.tiling.own(tile), [name + self.part.suffix for name in sections]
        write = partial(self._write, bins, self.labels(bins[bins >= 0], self.part.offset))
        if not self.has_room:
            self._require_room(len(names))
        self.saved.folder.mkdir(parents=True, exist_ok=True)
        with _writers() as threads:
            self.saved.save(tile, dict(zip(names, threads.map(write, names, sections.values()), strict=True)))

    @property
    def names(self) -> Sequence[str]:
        """The sections, the stack first."""
        return sorted(self.saved.read(self.part.tiling.tiles[0]), key=lambda name: not name.startswith("stack"))

    def finish(self) -> None:
        """Give the whole sections their names in the run's folder."""
        with _writers() as threads:
            list(threads.map(lambda name: publish(self._growing(name), self.folder / f"{name}.sgy"), self.names))
