"""The blocks of a SEG-2 file, which engineering seismographs write: keywords, and where each trace's samples are.

The format is that of Pullan (1990), Geophysics 55, 1260-1271. A file descriptor block points to the traces. Each trace
has a descriptor block of its own, and then its samples. Both kinds of block end in strings of the form KEYWORD VALUE.
"""

import struct
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.io.segy.layout import MAX_SAMPLES

ORDERS = {b"\x55\x3a": "<", b"\x3a\x55": ">"}  # the byte order that a file's first two bytes stand for
TRACE_MARK = 0x4422  # the first word of a trace descriptor block
FIXED_PART = 32  # bytes at the start of either kind of block
PACKED = 3  # the format in which four samples and their exponents share ten bytes
# code: (NumPy type, name)
FORMATS = {
    1: ("i2", "16-bit integer"),
    2: ("i4", "32-bit integer"),
    PACKED: ("i2", "20-bit float"),
    4: ("f4", "IEEE float"),
    5: ("f8", "IEEE double"),
}


@dataclass(frozen=True)
class Trace:
    """Where one trace's samples are: their first byte, their number and their format code."""

    start: int
    samples: int
    format: int

    @property
    def size(self) -> int:
        """The number of bytes that the samples take."""
        if self.format == PACKED:
            return 10 * -(-self.samples // 4)
        return self.samples * int(FORMATS[self.format][0][1])

    def decode(self, data: bytes, order: str) -> np.ndarray:
        """The values in the trace's bytes, as they were stored."""
        values = np.frombuffer(data, order + FORMATS[self.format][0])
        if self.format != PACKED:
            return values
        # Each group is a word of four 4-bit exponents, the first sample's lowest, and four one's-complement mantissas.
        groups = values.reshape(-1, 5).astype(np.int32)
        exponents, mantissas = groups[:, :1] >> np.arange(0, 16, 4) & 15, groups[:, 1:]
        return ((mantissas + (mantissas < 0)) * 2.0**exponents).ravel()[: self.samples]


@dataclass(frozen=True)
class Blocks:
    """The structure of a SEG-2 file.

    Attributes:
        order: ">" for big-endian, or "<" for little-endian.
        declared: the number of traces that the file says it has.
        traces: those that are whole.
        keywords: the file's own keywords.
        trace_keywords: those of each whole trace.
    """

    order: str
    declared: int
    traces: list[Trace]
    keywords: dict[str, str]
    trace_keywords: list[dict[str, str]]


def is_seg2(path: Path) -> bool:
    """Whether a file begins as SEG-2 does: with its mark, and a trace count that its table of pointers can hold."""
    with path.open("rb") as file:
        start = file.read(8)
    if len(start) < 8 or start[:2] not in ORDERS:
        return False
    revision, pointer_bytes, traces = struct.unpack(ORDERS[start[:2]] + "3H", start[2:])
    return bool(revision <= 0x100 and 0 < pointer_bytes >= 4 * traces)


def _keywords(block: bytes, order: str, terminator: bytes) -> dict[str, str]:
    """The strings of a block. Each begins with its own length, and a length of zero ends them."""
    found, at = {}, 0
    while (length := int.from_bytes(block[at : at + 2], "big" if order == ">" else "little")) >= 2:
        text = block[at + 2 : at + length].partition(terminator)[0].partition(b"\0")[0].decode("latin-1")
        if parts := text.split(None, 1):
            found[parts[0].upper()] = parts[1].strip() if len(parts) > 1 else ""
        at += length
    return found


def read_blocks(path: Path) -> Blocks:
    """Read a SEG-2 file's descriptor blocks. Traces that the end of the file cuts off are omitted."""
    size = path.stat().st_size
    with path.open("rb") as file:
        fixed = file.read(FIXED_PART).ljust(FIXED_PART, b"\0")
        order = ORDERS[fixed[:2]]
        pointer_bytes, declared = struct.unpack_from(order + "2H", fixed, 4)
        terminator = fixed[9 : 9 + min(fixed[8], 2)] or b"\0"
        table = file.read(pointer_bytes)
        if len(table) < pointer_bytes or not declared:
            return Blocks(order, declared, [], {}, [])
        pointers = struct.unpack_from(f"{order}{declared}I", table)
        keywords = _keywords(file.read(max(min(*pointers, size) - file.tell(), 0)), order, terminator)
        traces, trace_keywords = [], []
        for number, pointer in enumerate(pointers, 1):
            if pointer + FIXED_PART > size:
                break
            file.seek(pointer)
            mark, length, _, samples, code = struct.unpack_from(order + "2H2IB", file.read(FIXED_PART))
            if mark != TRACE_MARK or length < FIXED_PART:
                raise InputError(
                    f"{path} is damaged SEG-2: trace {number} is not at byte {pointer:,}, where the file says it is. "
                    "Copy it again, as a binary file."
                )
            if code not in FORMATS or samples > MAX_SAMPLES:
                raise InputError(
                    f"{path}: SEG-2 trace {number} has {samples:,} samples of format {code}. Formats 1 to 5 and up to "
                    f"{MAX_SAMPLES:,} samples are read. Export the record again."
                )
            trace = Trace(pointer + length, samples, code)
            if trace.start + trace.size > size:
                break
            traces.append(trace)
            trace_keywords.append(_keywords(file.read(length - FIXED_PART), order, terminator))
    ends = sorted((pointer, trace.start + trace.size) for pointer, trace in zip(pointers, traces, strict=False))
    if any(end > start for (_, end), (start, _) in pairwise(ends)):
        raise InputError(
            f"{path} is damaged SEG-2: its traces overlap, so their sample count or format code is wrong. "
            "Export the record again."
        )
    return Blocks(order, declared, traces, keywords, trace_keywords)
