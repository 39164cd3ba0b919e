"""Writing SEG-Y and SU."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

import numpy as np

from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.units import FOOT
from jaxcrs.io.atomic import STANDARD_OUTPUT, atomic
from jaxcrs.io.disk_space import traces_bytes
from jaxcrs.io.segy import headers, su_output, trace_codes, words
from jaxcrs.io.segy.file_header import Inheritance, file_header
from jaxcrs.io.segy.layout import FILE_HEADER
from jaxcrs.io.segy.misreadings import LITTLE_ENDIAN_SU, lost_in_su, misread_delay, misread_sampling
from jaxcrs.io.segy.notices import warn_once
from jaxcrs.io.segy.time_words import set_time_axis, timing
from jaxcrs.survey.frame import Frame

_warning = threading.Lock()  # files that are written at the same time would each give the same warning


def is_su(path: Path) -> bool:
    """Whether an output of this name is SU."""
    return path == STANDARD_OUTPUT or path.suffix.lower() == ".su"


class TraceWriter:
    """Puts traces at their places in an open file, in any order.

    ``su_input`` is the byte order of the SU input whose headers will be given, or None if they are SEG-Y headers.
    """

    def __init__(self, file: BinaryIO, time: TimeAxis, frame: Frame, su: bool, su_input: str | None) -> None:
        self.file, self.start = file, file.tell()
        timing(time, su)  # refuses a time axis that the headers cannot hold, before any work is done
        self.time, self.frame = time, frame
        self.su, self.su_input = su, su_input
        self.corrected = self.in_depth = False
        self.feet_to_metres: tuple[int, ...] = ()
        order = (su_output.chosen_order() or su_input) if su else ">"
        self.order = order or "<"
        self.warnings = dict.fromkeys([*misread_sampling(time, frame, su), *[LITTLE_ENDIAN_SU] * (order is None)])

    def _converted(self, header: np.ndarray) -> np.ndarray:
        """Big-endian headers in the file's format and byte order, with its time axis. They are changed in place."""
        # The reader turned little-endian SU headers as if they were SEG-Y, whose last words have other widths.
        turned = header[:, headers.SWAP][:, su_output.SWAP] if self.su_input == "<" else header
        su_words = turned[:, su_output.OWN_WORDS].copy()
        if self.su_input:
            header[:, su_output.OWN_WORDS] = 0
        set_time_axis(header, self.time, self.su)
        self.warnings |= dict.fromkeys(lost_in_su(header, self.frame) if self.su else misread_delay(header, self.time))
        if self.su:
            header[:, su_output.OWN_WORDS] = su_words if self.su_input else 0
            if self.corrected:
                header[:, su_output.MARK] = np.frombuffer(su_output.CORRECTED, np.uint8)
        if self.in_depth:
            self._mark_depth(header)
        return header if self.order == ">" else header[:, su_output.SWAP]

    def _mark_depth(self, header: np.ndarray) -> None:
        """Say that the samples are in depth. They are in metres, so the headers' lengths become metres too."""
        headers.set_fields(header, {"code": trace_codes.SU_DEPTH if self.su else trace_codes.DEPTH})
        if self.su:
            header[:, su_output.STEP] = np.array([1e3 * self.time.step], ">f4").view(np.uint8)
        for byte in self.feet_to_metres:
            words.word(header, byte)[:] = np.rint(FOOT * words.word(header, byte))

    def write(self, index: np.ndarray, header: np.ndarray, samples: np.ndarray) -> memoryview:
        """Write (traces, samples) values with their (traces, 240) big-endian headers, as traces number ``index``.

        Returns the bytes that were written.
        """
        if not np.isfinite(samples).all():
            raise FloatingPointError("jaxcrs computed a sample that is not finite; nothing was written.")
        if (np.diff(index) < 0).any():
            order = np.argsort(index, kind="stable")
            index, header, samples = index[order], header[order], samples[order]
        records = np.empty(
            len(index), [("header", np.uint8, headers.SIZE), ("samples", self.order + "f4", (self.time.count,))]
        )
        records["header"], records["samples"] = self._converted(header.copy()), samples
        breaks = [0, *(np.flatnonzero(np.diff(index) != 1) + 1), len(index)] if len(index) else []
        for first, last in pairwise(breaks):
            self.file.seek(self.start + int(index[first]) * records.itemsize)
            self.file.write(records[first:last].view(np.uint8).data)
        return records.view(np.uint8).data

    def warn(self) -> None:
        """Say how other programs may misread the file."""
        with _warning:
            for warning in self.warnings:
                warn_once(warning)


@contextmanager
def writing(
    path: Path,
    time: TimeAxis,
    frame: Frame,
    description: str,
    *,
    ensemble: int = 1,
    su_input: str | None = None,
    inherited: Inheritance | None = None,
    corrected: bool = False,
    in_depth: bool = False,
) -> Iterator[TraceWriter]:
    """Yield a trace writer. The file appears only if the ``with`` block succeeds. A .su name, or '-', gives SU.

    ``ensemble`` is the number of traces in each CMP: 1 for a section, and 0 for traces in any other order.
    ``corrected`` traces have had the polarity and delays of tables. Those ``in_depth`` have a ``time`` in kilometres.
    """
    in_feet = in_depth and frame.feet
    lengths = (37, *words.HEIGHTS) + (73, 77, 81, 85, *(181, 185) * (not is_su(path))) * (not frame.geographic)
    frame = replace(frame, feet=False) if in_feet else frame
    with atomic(path) as temporary, temporary.open("wb") as file:
        if not is_su(path):
            file.write(file_header(description, time, frame, ensemble, inherited or Inheritance()))
        writer = TraceWriter(file, time, frame, is_su(path), su_input)
        writer.corrected, writer.in_depth, writer.feet_to_metres = corrected, in_depth, lengths * in_feet
        yield writer
    writer.warn()


@contextmanager
def adding_to(path: Path, time: TimeAxis, frame: Frame, description: str) -> Iterator[TraceWriter]:
    """Yield a writer for a SEG-Y section that is built up in parts. The traces that it has already are kept."""
    path.touch()
    with path.open("r+b") as file:
        file.write(file_header(description, time, frame, 1, Inheritance()))
        yield (writer := TraceWriter(file, time, frame, False, None))
    writer.warn()


def written(path: Path, time: TimeAxis, index: np.ndarray) -> bytes:
    """The bytes of some traces of such a section, or as many of them as are there."""
    size, parts = traces_bytes(1, time.count), []
    with suppress(FileNotFoundError), path.open("rb") as file:
        for run in np.split(index, np.flatnonzero(np.diff(index) != 1) + 1) if len(index) else ():
            file.seek(FILE_HEADER + int(run[0]) * size)
            parts.append(file.read(len(run) * size))
    return b"".join(parts)
