"""The files of a survey: finding them, and reading their traces as one series."""

import atexit
import hashlib
import os
import re
import shutil
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxcrs.core.axes import TimeAxis
from jaxcrs.errors import InputError
from jaxcrs.io.atomic import Place
from jaxcrs.io.geometry.placement import PlacedHeaders, Placement
from jaxcrs.io.options import GEOMETRY, Reading
from jaxcrs.io.scratch import temporary_folder
from jaxcrs.io.seg2.blocks import is_seg2
from jaxcrs.io.seg2.file import Seg2File
from jaxcrs.io.segy import headers
from jaxcrs.io.segy.layout import WRITTEN_BY
from jaxcrs.io.segy.segd import SegdError
from jaxcrs.io.segy.su_output import OWN_WORDS
from jaxcrs.io.segy.tracefile import TraceFile
from jaxcrs.survey.signal import filter_and_shift, shifted
from jaxcrs.survey.spilling import spilled
from jaxcrs.survey.survey import Survey

SAMPLED = 200  # the traces of a file from which to judge whether its statics have been applied
Paths = Place | Iterable[Place]
STANDARD_INPUT = "standard-input.su"  # the name of the temporary copy of piped traces
SEISMIC_SUFFIXES = (".sgy", ".segy", ".seg", ".su", ".sg2", ".seg2", ".sgd", ".segd")


def _spooled_input() -> Path:
    """Standard input, saved so that it can be read in any order."""
    if sys.stdin.isatty():
        raise InputError("'-' reads traces from standard input, but nothing is piped to it. Give a file instead.")
    atexit.register((stack := ExitStack()).close)
    folder = stack.enter_context(temporary_folder())
    with (folder / STANDARD_INPUT).open("wb") as file:
        shutil.copyfileobj(sys.stdin.buffer, file)
    return folder / STANDARD_INPUT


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
        if tables and entry.resolve() in tables:
            continue
        try:
            files.append(open_file(entry, reading))
        except InputError as error:
            seismic = entry.suffix.lower() in SEISMIC_SUFFIXES or isinstance(error, SegdError) or is_seg2(entry)
            if seismic or " is truncated" in str(error):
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
        elif tables and path.resolve() in tables:
            continue
        elif path.is_file():
            yield open_file(path, reading)
        elif path.exists():
            raise InputError(f"{path} is not a regular file. To read a pipe, give '-' and send it to standard input.")
        else:
            raise InputError(f"{path} does not exist. Check the name and the folder.")


class FileTraces:
    """The traces of several files, numbered consecutively and shifted or padded onto one time axis.

    The samples are multiplied by ``gain`` and the placement's polarity. ``placed`` puts into the headers any geometry
    that they do not hold. ``statics`` are (traces, 2) times to add for the source and the receiver, s.
    """

    def __init__(
        self,
        files: list[TraceFile],
        hashes: list[str],
        reading: Reading,
        delay: np.ndarray,
        time: TimeAxis,
        placement: Placement,
        gain: np.ndarray | None,
        placed: PlacedHeaders | None,
        statics: np.ndarray | None = None,
    ) -> None:
        self.statics = None if statics is None else spilled(statics)
        self.placed, self.placement = placed, placement
        if placement.polarity is not None:
            gain = (placement.polarity * (1 if gain is None else gain)).astype(np.float32)
        self.gain = None if gain is None else spilled(gain)
        # The setting, path and hash of each file that gave the geometry.
        self.tables = [
            (setting, path, hashlib.sha256(path.read_bytes()).hexdigest()) for setting, path in placement.files
        ]
        self.files = files
        self.hashes = hashes
        self.reading = reading
        self.time = time
        self.starts = np.cumsum([0] + [file.layout.traces for file in files])
        self.late = spilled(np.clip(delay - time.start, 0, time.count * time.step))

    def _by_file(self, index: np.ndarray) -> Iterator[tuple[TraceFile, np.ndarray | slice, np.ndarray]]:
        number = np.searchsorted(self.starts, index, "right") - 1
        order = np.argsort(number, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(number[order])) + 1) if len(index) else ():
            yield self.files[number[rows[0]]], rows, index[rows] - self.starts[number[rows[0]]]

    def __getitem__(self, index: np.ndarray) -> np.ndarray:
        samples = self._on_axis(index)
        if self.statics is not None:
            samples = shifted(samples, self.time, self.statics[index].sum(1))
        return samples if self.gain is None else samples * self.gain[index, None]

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
        remainder = np.round(self.late[index] / self.time.step - whole, 6)
        return filter_and_shift(samples, self.time.step, None, remainder * self.time.step)

    def have_statics(self, index: np.ndarray) -> bool:
        """Whether the headers say that statics have been applied, in a sample of these traces."""
        total = headers.fields_of(self.headers(index[:: len(index) // SAMPLED + 1]))["total_static"]
        return bool(total.any()) or self.reading.header_statics in ("add", "subtract")

    def headers(self, index: np.ndarray) -> np.ndarray:
        """These traces' (traces, 240) header bytes, big-endian."""
        raw, su = np.zeros((len(index), headers.SIZE), np.uint8), np.zeros(len(index), bool)
        for file, rows, own in self._by_file(index):
            raw[rows], su[rows] = file.headers(own), file.layout.kind == "SU"
        if not self.placed:
            return raw
        placed = self.placed(index, raw.copy())
        placed[su, OWN_WORDS] = raw[su, OWN_WORDS]  # SU has no CDP X and Y
        return placed


def is_placed(survey: Survey) -> bool:
    """Whether a survey's geometry is not that of its files' standard headers, so that outputs must be given it."""
    return isinstance(survey.traces, FileTraces) and survey.traces.placed is not None


def reading_of_copies(survey: Survey, reading: Reading) -> Reading:
    """How to read the traces that jaxcrs has written from a survey that was read with ``reading``.

    Their time fields, samples and any geometry that was put into their headers are in standard form, so the settings
    that overrode those are dropped. Their other headers are the input's, so the other settings still apply.
    """
    dropped = ["interval", "sample_format", "header_statics"]
    rewritten = {"delay", "samples", "interval", "time_scalar", "weighting"}
    if is_placed(survey):
        dropped += [*GEOMETRY, "coordinate_scalar", "coordinate_units"]
        rewritten |= set(headers.READ) - {"code", "cdp", "inline", "crossline"}
    header = tuple(item for item in reading.header or () if not headers.moved_fields((item,)) & rewritten)
    changes: dict[str, Any] = dict.fromkeys(dropped)
    return replace(reading, **changes, header=header or None, time_unit="ps" if reading.radar else "us")


def input_paths(survey: Survey) -> list[Path]:
    """The files that a survey is read from, with any that give its geometry."""
    if not isinstance(survey.traces, FileTraces):
        return []
    return [file.path for file in survey.traces.files] + [path for _, path, _ in survey.traces.tables]
