"""The files of a survey: finding them, and reading their traces as one series."""

import atexit
import hashlib
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxcrs.core.axes import TimeAxis
from jaxcrs.errors import InputError
from jaxcrs.io import headers
from jaxcrs.io.atomic import Place
from jaxcrs.io.layout import WRITTEN_BY
from jaxcrs.io.options import Reading
from jaxcrs.io.placement import PlacedHeaders, Placement
from jaxcrs.io.seg2 import is_seg2
from jaxcrs.io.seg2_file import Seg2File
from jaxcrs.io.tracefile import TraceFile
from jaxcrs.survey.signal import filter_and_shift
from jaxcrs.survey.survey import Survey

Paths = Place | Iterable[Place]
STANDARD_INPUT = "standard-input.su"  # the name of the temporary copy of piped traces
SEISMIC_SUFFIXES = (".sgy", ".segy", ".seg", ".su", ".sg2", ".seg2")


def _spooled_input() -> Path:
    """Standard input, saved so that it can be read in any order."""
    if sys.stdin.isatty():
        raise InputError("'-' reads traces from standard input, but nothing is piped to it. Give a file instead.")
    folder = tempfile.mkdtemp(prefix="jaxcrs-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    with (Path(folder) / STANDARD_INPUT).open("wb") as file:
        shutil.copyfileobj(sys.stdin.buffer, file)
    return Path(folder) / STANDARD_INPUT


def _numeric_order(path: Path) -> list[str | int]:
    """A key that puts shot2 before shot10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"([0-9]+)", path.name))]


def _contents(file: TraceFile) -> str:
    """The description in the text header of a file that jaxcrs wrote; empty for any other file."""
    text = file.layout.text
    return text[84:160].strip() if text[4:].startswith(WRITTEN_BY) else ""


def open_file(path: Path, reading: Reading) -> TraceFile:
    """A file of traces in any format that is read."""
    return Seg2File(path, reading) if is_seg2(path) else TraceFile(path, reading)


def _folder(path: Path, reading: Reading, notes: list[str], tables: Collection[Path]) -> list[TraceFile]:
    """The files of traces in a folder. Other files are skipped, with a note unless they are among the ``tables``."""
    for record, kind in (("run.json", "run"), ("flow.json", "flow")):
        if (path / record).exists():
            raise InputError(
                f"{path} is a {kind} folder, not input traces. Name one of its files, such as {path / 'stack.sgy'}."
            )
    files, entries = [], sorted(entry for entry in path.iterdir() if entry.is_file() and not entry.name.startswith("."))
    for entry in sorted(entries, key=_numeric_order):
        if entry.resolve() in tables:
            continue
        try:
            files.append(open_file(entry, reading))
        except InputError as error:
            if entry.suffix.lower() in SEISMIC_SUFFIXES or " is truncated" in str(error) or is_seg2(entry):
                raise
            notes.append(f"{entry.name} is not SEG-Y, SU or SEG-2, and was passed over.")
    if not files:
        raise InputError(f"The folder {path} holds no SEG-Y, SU or SEG-2 file.")
    kinds = {_contents(file): file.path.name for file in files}
    if len(kinds) > 1:
        raise InputError(
            f"The folder {path} mixes an output of jaxcrs, {kinds[max(kinds)]}, with other traces, such as "
            f"{kinds[min(kinds)]}. Move the outputs away, or name the input files."
        )
    return files


def as_list(inputs: Paths) -> list[Place]:
    """One name or several, as a list."""
    return [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)


def open_files(inputs: Paths, reading: Reading, notes: list[str], tables: Iterable[Path] = ()) -> Iterator[TraceFile]:
    """The files named, and those in the folders named, apart from the ``tables`` that give their geometry."""
    tables = {table.resolve() for table in tables}
    for name in as_list(inputs):
        path = _spooled_input() if name == "-" else Path(name)
        if path.is_dir():
            yield from _folder(path, reading, notes, tables)
        elif path.resolve() in tables:
            continue
        elif path.is_file():
            yield open_file(path, reading)
        elif path.exists():
            raise InputError(f"{path} is not a regular file. To read a pipe, give '-' and send it to standard input.")
        else:
            raise InputError(f"{path} does not exist. Check the name and the folder.")


class FileTraces:
    """The traces of several files, numbered consecutively and shifted or padded onto one time axis.

    With geometry from outside the headers, the samples have its polarity, and ``placed`` puts it into the headers.
    """

    def __init__(
        self,
        files: list[TraceFile],
        hashes: list[str],
        reading: Reading,
        delay: np.ndarray,
        time: TimeAxis,
        placement: Placement | None = None,
        placed: PlacedHeaders | None = None,
    ) -> None:
        self.placed = placed
        self.polarity = None if placement is None else placement.polarity
        # The setting, path and hash of each file that gave the geometry.
        self.tables = [
            (setting, path, hashlib.sha256(path.read_bytes()).hexdigest())
            for setting, path in (placement.files if placement else ())
        ]
        self.files = files
        self.hashes = hashes
        self.reading = reading
        self.time = time
        self.starts = np.cumsum([0] + [file.layout.traces for file in files])
        self.late = np.clip(delay - time.start, 0, time.count * time.step)

    def _by_file(self, index: np.ndarray) -> Iterator[tuple[TraceFile, Any, np.ndarray]]:
        number = np.searchsorted(self.starts, index, "right") - 1
        for k in np.unique(number):
            yield self.files[k], number == k, index[number == k] - self.starts[k]

    def __getitem__(self, index: np.ndarray) -> np.ndarray:
        samples = self._on_axis(index)
        if self.polarity is not None:
            samples[self.polarity[index] < 0] *= -1
        return samples

    def _on_axis(self, index: np.ndarray) -> np.ndarray:
        if len(self.files) == 1 and self.files[0].layout.samples == self.time.count and not self.late[index].any():
            return self.files[0][index]
        samples = np.zeros((len(index), self.time.count), np.float32)
        count = self.time.count
        for file, rows, own in self._by_file(index):
            samples[rows, : file.layout.samples] = file[own][:, :count]
        # Apply each trace's delay as a whole number of samples, and the remainder as a phase shift.
        whole = np.rint(self.late[index] / self.time.step).astype(int)
        for shift in np.unique(whole[whole > 0]):
            samples[whole == shift] = np.pad(samples[whole == shift], [(0, 0), (shift, 0)])[:, :count]
        return filter_and_shift(samples, self.time.step, None, np.round(self.late[index] - whole * self.time.step, 9))

    def headers(self, index: np.ndarray) -> np.ndarray:
        """These traces' (traces, 240) header bytes, big-endian."""
        raw = np.zeros((len(index), headers.SIZE), np.uint8)
        for file, rows, own in self._by_file(index):
            raw[rows] = file.headers(own)
        return self.placed(index, raw) if self.placed else raw


def input_paths(survey: Survey) -> list[Path]:
    """The files that a survey is read from, with any that give its geometry."""
    if not isinstance(survey.traces, FileTraces):
        return []
    return [file.path for file in survey.traces.files] + [path for _, path, _ in survey.traces.tables]
