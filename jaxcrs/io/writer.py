"""Writing SEG-Y and SU."""

import struct
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

import numpy as np

from jaxcrs._version import __version__
from jaxcrs.core.axes import TimeAxis
from jaxcrs.errors import InputError
from jaxcrs.io import headers
from jaxcrs.io.atomic import STANDARD_OUTPUT, atomic
from jaxcrs.io.layout import FILE_HEADER, ORDER_MARK, TEXT, WRITTEN_BY
from jaxcrs.survey.frame import Frame

LARGEST_SHORT = 65535  # the largest value of an unsigned 2-byte header field
# SEG-Y trace sorting codes. SORTING maps the traces per ensemble to unknown (0) or stacked (4); any other is BY_CMP.
SORTING, BY_CMP = {0: 0, 1: 4}, 2


def is_su(path: Path) -> bool:
    """Whether an output of this name is SU."""
    return path == STANDARD_OUTPUT or path.suffix.lower() == ".su"


def _timing(time: TimeAxis, su: bool) -> tuple[dict[str, float], bool]:
    """The trace header's time fields, and whether the time axis needs the extended fields of SEG-Y revision 2."""
    interval, delay = time.step * 1e6, time.start * 1e3
    extended = time.count > LARGEST_SHORT or interval > LARGEST_SHORT or abs(interval - round(interval)) > 1e-6
    scaled = {scalar: delay / float(headers.scale_factor(scalar)) for scalar in (1, -10, -100, -1000, -10000, 10, 100)}
    scalar = next((s for s, value in scaled.items() if abs(value - round(value)) < 1e-6 and abs(value) <= 32767), None)
    if su and (extended or scalar != 1):
        raise InputError(
            f"SU headers cannot hold {time.count} samples of {interval:g} us from {delay:g} ms. "
            "Write a .sgy file instead."
        )
    if scalar is None:
        raise InputError(
            f"A delay of {delay:g} ms cannot be written exactly in a SEG-Y header. Round the input's delay."
        )
    return {
        "samples": time.count if time.count <= LARGEST_SHORT else 0,
        "interval": interval if interval <= LARGEST_SHORT else 0,
        "delay": scaled[scalar],
        "time_scalar": 0 if scalar == 1 else scalar,
    }, extended


def _file_header(description: str, time: TimeAxis, frame: Frame, ensemble: int) -> bytes:
    """The 3600 bytes of the SEG-Y text and binary headers."""
    timing, extended = _timing(time, False)
    rows = [
        f"{WRITTEN_BY} {__version__}.",
        *(row for part in description.splitlines() for row in textwrap.wrap(part, 76)),
    ]
    rows += [
        "Bytes: CDP 21, offset 37, source X Y 73 77, receiver X Y 81 85,",
        "CDP X Y 181 185, inline 189, crossline 193.",
    ]
    rows += ["Radar: the interval is in picoseconds, and velocities are in m/us."] * frame.radar
    rows = [*(rows + [""] * 38)[:38], "SEG-Y_REV2.0" if extended else "SEG Y REV1", "END TEXTUAL HEADER"]
    text = "".join(f"C{number:2} {row}".ljust(80) for number, row in enumerate(rows, 1))
    header = bytearray(text.encode("cp037", "replace") + bytes(FILE_HEADER - TEXT))
    sorting = SORTING.get(ensemble, BY_CMP)
    ensemble = ensemble if ensemble <= 32767 else 0
    # Binary header fields by first byte: traces per ensemble, interval, sample count, format (5 is IEEE), fold and
    # sorting; then the measurement system, the revision and the fixed-length flag.
    values = {
        3213: ensemble,
        3217: round(timing["interval"]),
        3221: int(timing["samples"]),
        3225: 5,
        3227: ensemble,
        3229: sorting,
    }
    for byte, value in (values | {3255: 2 if frame.feet else 1, 3501: 0x200 if extended else 0x100, 3503: 1}).items():
        struct.pack_into(">H", header, byte - 1, value)
    if extended:
        struct.pack_into(">id", header, 3268, time.count, time.step * 1e6)
        struct.pack_into(">i", header, 3296, ORDER_MARK)
    return bytes(header)


class TraceWriter:
    """Puts traces at their places in an open file, in any order."""

    def __init__(self, file: BinaryIO, time: TimeAxis, su: bool) -> None:
        self.file, self.time, self.su, self.start = file, time, su, file.tell()
        self.timing = _timing(time, su)[0]

    def write(self, index: np.ndarray, header: np.ndarray, samples: np.ndarray) -> None:
        """Write (traces, samples) values with their (traces, 240) big-endian headers, as traces number ``index``."""
        if not np.isfinite(samples).all():
            raise FloatingPointError("jaxcrs computed a sample that is not finite; nothing was written.")
        order = np.argsort(index, kind="stable")
        index = index[order]
        header = headers.set_fields(header[order], self.timing)
        if self.su:
            header[:, 180:] = 0  # SU keeps plotting parameters where SEG-Y has the CDP's position
            header = header[:, headers.SWAP]
        records = np.empty(
            len(index),
            [("header", np.uint8, headers.SIZE), ("samples", "<f4" if self.su else ">f4", (self.time.count,))],
        )
        records["header"], records["samples"] = header, samples[order]
        breaks = [0, *(np.flatnonzero(np.diff(index) != 1) + 1), len(index)] if len(index) else []
        for first, last in pairwise(breaks):
            self.file.seek(self.start + int(index[first]) * records.itemsize)
            self.file.write(records[first:last].tobytes())


@contextmanager
def writing(path: Path, time: TimeAxis, frame: Frame, description: str, *, ensemble: int = 1) -> Iterator[TraceWriter]:
    """Yield a trace writer. The file appears only if the ``with`` block succeeds. A .su name, or '-', gives SU.

    ``ensemble`` is the number of traces in each CMP: 1 for a section, and 0 for traces in any other order.
    """
    with atomic(path) as temporary, temporary.open("wb") as file:
        if not is_su(path):
            file.write(_file_header(description, time, frame, ensemble))
        yield TraceWriter(file, time, is_su(path))
