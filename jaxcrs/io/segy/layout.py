"""Recognising SEG-Y and SU by content: the byte order, the sample format, and where the traces are."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.io.segy import extension, headers
from jaxcrs.io.segy.samples import FIXED_POINT, FORMATS, IEEE, decode
from jaxcrs.io.segy.segd import refuse_segd
from jaxcrs.io.segy.stanza import stanza_fields

TEXT, FILE_HEADER = 3200, 3600  # bytes in the text header, and in the text and binary headers together
WRITTEN_BY = "Written by jaxcrs"  # how the text header of an output begins
TAPE_LABEL = 128  # bytes
MAX_SAMPLES = 1_000_000  # in one trace
MOST_BLOCKS = 1000  # of extended text or of a trailer, where the binary header does not count them
MOST_TRACES = 1 << 32  # a declared count beyond this is a vendor's own value
ORDER_MARK = 0x01020304  # the byte-order mark at bytes 3297-3300 of SEG-Y revision 2


@dataclass(frozen=True)
class FileLayout:
    """How a file holds its traces.

    Attributes:
        kind: "SEG-Y" or "SU".
        order: ">" for big-endian, or "<" for little-endian.
        format: the SEG-Y sample format code.
        start: the number of bytes before the first trace.
        samples: the number of samples in each trace.
        header: the number of header bytes in each trace.
        traces: the number of whole traces.
        spare: the number of bytes left over after the last whole trace.
        declared: the number of traces that a binary header of revision 2 declares; zero if it does not.
        revision: the SEG-Y revision.
        interval: the binary header's sample interval, in the header's own unit; zero if there is none.
        exact_interval: whether that came from the floating-point field of revision 2.
        feet: whether the binary header says that lengths are in feet.
        uncorrelated: whether it says that the traces have a sweep, and are not correlated with it.
        label: the bytes of any tape label before the text header.
        moved: the fields that a layout stanza puts at other bytes, as for ``--header``.
        text: the text header.
        notes: messages for the user about how the layout was decided.
    """

    kind: str
    order: str
    format: int
    start: int
    samples: int
    header: int = headers.SIZE
    traces: int = 0
    spare: int = 0
    declared: int = 0
    revision: int = 0
    interval: float = 0
    exact_interval: bool = False
    feet: bool = False
    uncorrelated: bool = False
    label: int = 0
    moved: tuple[str, ...] = ()
    text: str = ""
    notes: tuple[str, ...] = ()

    @property
    def stride(self) -> int:
        """Bytes from one trace to the next."""
        return self.header + self.samples * FORMATS[self.format][0]

    def describe(self) -> str:
        """The format in a few words."""
        name = "SU" if self.kind == "SU" else f"SEG-Y revision {self.revision}"
        return f"{name}, {'big' if self.order == '>' else 'little'}-endian, {FORMATS[self.format][2]}"


class _Probe:
    """Reads single values anywhere in a file, counting from after any tape label."""

    def __init__(self, file: BinaryIO, size: int) -> None:
        self.file, self.label = file, TAPE_LABEL * bool(re.match(rb"[ \d]{4}SY\d\.\d(RECORD|FIXREC)", file.read(16)))
        self.size = size - self.label

    def bytes(self, offset: int, count: int) -> bytes:
        self.file.seek(self.label + min(offset, self.size))
        return self.file.read(count)

    def value(self, kind: str, offset: int) -> Any:
        data = self.bytes(offset, struct.calcsize(kind))
        return struct.unpack(kind, data)[0] if len(data) == struct.calcsize(kind) else 0

    def agreement(self, layout: FileLayout) -> int:
        """Test a layout: do later trace headers, where it puts them, repeat the first's sample count or interval?

        The answer is 1 if they do, -1 if they do not, and 0 if the file cannot tell.
        """
        # The sample count and the interval are at bytes 115-118 of a trace header.
        last = layout.traces - (layout.spare < 118)
        first, *later = (
            self.bytes(layout.start + k * layout.stride + 114, 4) for k in (0, *sorted({1, last // 2, last} - {0}))
        )
        if last < 1 or not any(first):
            return 0
        same = [any(other[k : k + 2] == first[k : k + 2] != b"\0\0" for k in (0, 2)) for other in later]
        if 2 * sum(same) > len(same):
            return 1
        # The extended count of revision 2 overrules the trace headers, and so does the flag of traces of one length.
        fixed = self.value(layout.order + "H", 3502) == 1 and layout.samples == self.value(layout.order + "H", 3220)
        overruled = layout.revision == 2 and (fixed or layout.samples == self.value(layout.order + "i", 3268))
        return 0 if overruled and not layout.spare else -1


def _text(data: bytes) -> str:
    """Decode a text header as ASCII or EBCDIC, whichever gives more of the characters common in such headers."""
    return max((data.decode(code) for code in ("latin-1", "cp037")), key=lambda text: sum(map(text.count, " CEe0")))


def _text_blocks(probe: _Probe) -> int:
    """Count the extended text headers from their content: up to an EndText stanza, or while they read as text."""
    count = 0
    for k in range(min((probe.size - FILE_HEADER) // TEXT, MOST_BLOCKS)):
        texts = [probe.bytes(FILE_HEADER + k * TEXT, TEXT).decode(code) for code in ("latin-1", "cp037")]
        if any(re.match(r"\s*\(\(\s*seg:\s*endtext", text, re.IGNORECASE) for text in texts):
            return k + 1
        if count == k and any(re.match(r"[ -~\r\n]{240}", text) for text in texts):
            count += 1
        elif probe.bytes(3504, 2) != b"\xff\xff":  # a count of -1 means that an EndText stanza will come
            break
    return count


def _trailers(probe: _Probe, layout: FileLayout, stated: int) -> list[int]:
    """The sizes that a revision 2 file's trailer may have, in bytes, the likeliest first. -1 states no size."""
    body = probe.size - layout.start

    def is_trace(number: int) -> bool:
        """Whether a trace header lies at this place: one with the first's sample count and interval, and no text."""
        first, header = (probe.bytes(layout.start + k * layout.stride, 118) for k in (0, number))
        return header[114:] == first[114:] and not re.match(r"\s*\(\(", _text(header))

    sizes = [TEXT * stated] * (stated > 0)
    if stated == -1 and 0 < layout.declared * layout.stride <= body:
        sizes = [body - layout.declared * layout.stride]
    elif stated == -1:  # the traces end at the last place that leaves whole blocks, and has a trace before it
        whole = (size for size in range(0, min(body, MOST_BLOCKS * TEXT), TEXT) if not (body - size) % layout.stride)
        sizes = [next((size for size in whole if is_trace((body - size) // layout.stride - 1)), 0)]
    elif not stated and 0 < layout.declared * layout.stride < body and not is_trace(layout.declared):
        sizes = [body - layout.declared * layout.stride]  # padding, or a trailer that is not declared
    return list(dict.fromkeys([*(size for size in sizes if size < body), 0]))


def _segy_layouts(probe: _Probe, order: str) -> Iterator[FileLayout]:
    """Every SEG-Y layout that the binary header allows, the most literal first.

    There are several because vendors put values of their own in any field.
    """

    def value(kind: str, byte: int) -> Any:
        return probe.value(order + kind, byte - 1)

    if value("h", 3225) not in FORMATS:
        return
    major, minor = probe.bytes(3500, 2)
    revision = next((r for r in (major, minor if order == "<" and not major else 0) if r in (1, 2)), 0)
    revision = revision or 2 * (value("I", 3297) == ORDER_MARK)
    exact = (revision == 2 or not value("H", 3217)) and 1e-3 < value("d", 3273) < 1e7
    # The trace count is believed only if the field before it, the time basis code, is a valid one.
    counted = revision == 2 and value("Q", 3513) < MOST_TRACES and 0 <= value("h", 3511) <= 5
    base = FileLayout(
        "SEG-Y", order, value("h", 3225), FILE_HEADER, 0, revision=revision, exact_interval=exact,
        interval=value("d", 3273) if exact else value("H", 3217), feet=value("h", 3255) == 2,
        text=_text(probe.bytes(0, TEXT)), uncorrelated=value("h", 3249) == 1 and value("h", 3237) > 0,
        declared=value("Q", 3513) * counted,
    )  # fmt: skip
    text_end = FILE_HEADER + TEXT * _text_blocks(probe)
    base = replace(base, moved=stanza_fields(_text(probe.bytes(FILE_HEADER, text_end - FILE_HEADER))))
    starts = [value("Q", 3521) - less for less in (0, probe.label)] * (revision == 2) + [
        FILE_HEADER + TEXT * value("h", 3505),
        text_end,
    ]
    extra = [value("H", 3507), value("I", 3507)] * (revision == 2)
    blocks = value("i", 3529) if revision == 2 else 0
    for start in dict.fromkeys(start for start in starts if text_end <= start <= probe.size):
        declared, own = value("H", 3221), value("H", start + 115)
        counts = [value("i", 3269)] * (revision == 2) + [declared, own, value("i", 3269)]
        counts += [value("I", start + headers.SIZE + extension.SAMPLE_COUNT)] * any(extra)
        for samples in dict.fromkeys(count for count in counts if 0 < count <= MAX_SAMPLES):
            for more in dict.fromkeys([*(n for n in extra if 0 < n < 100), 0]):
                layout = replace(base, start=start, samples=samples, header=headers.SIZE * (1 + more))
                for trailer in _trailers(probe, layout, blocks):
                    traces, spare = divmod(probe.size - start - trailer, layout.stride)
                    note = (
                        f"The binary header says {declared} samples and the first trace header {own}; "
                        f"{samples} fits the file's size."
                    )
                    disputed = (declared != samples or own not in (0, samples)) and samples < 1 << 16
                    yield replace(layout, traces=traces, spare=spare, notes=(note,) * disputed)


def _su_layouts(probe: _Probe) -> list[FileLayout]:
    """The file's layouts as SU in each byte order, the more plausible first."""

    def absurd(layout: FileLayout) -> tuple[float, bool]:
        data = probe.bytes(headers.SIZE, 4 * min(layout.samples, (probe.size - headers.SIZE) // 4, 2000))
        size = np.abs(decode(np.frombuffer(data, np.uint8)[None], IEEE, layout.order))
        with np.errstate(invalid="ignore"):
            levels = np.log2(size[size > 0].clip(1e-45, 1e38))
        # In the wrong byte order the exponents are random, so the magnitude jumps from sample to sample.
        roughness = float(np.abs(np.diff(levels)).mean()) if len(levels) > 1 else 0.0
        return round(roughness / 10), probe.value(layout.order + "H", 116) % 25 != 0

    layouts = [FileLayout("SU", order, IEEE, 0, probe.value(order + "H", 114)) for order in "<>"]
    found = [
        replace(one, traces=probe.size // one.stride, spare=probe.size % one.stride) for one in layouts if one.samples
    ]
    return sorted(found, key=absurd)


def _refusal(path: Path, probe: _Probe, segy: list[FileLayout]) -> InputError:
    """The error that explains why no layout fits a file."""
    codes = [probe.value(order + "h", 3224) for order in "><"]
    if FIXED_POINT in codes:
        return InputError(
            f"{path}: sample format 4 (fixed point with gain) is obsolete and not read. "
            "Convert the file to IEEE floats."
        )
    if segy:
        return InputError(
            f"{path}: the headers' sample count ({segy[0].samples}) does not match where the traces lie. "
            "The traces differ in length, or the count or the format code is wrong. "
            "Write the file again with traces of one length."
        )
    if any(code in FORMATS for code in codes):
        return InputError(f"{path}: no header gives a sample count from 1 to {MAX_SAMPLES:,}. Set bytes 3221-3222.")
    if probe.size < FILE_HEADER and re.match(r"C[ 0]?1? ", _text(probe.bytes(0, 80))):
        return InputError(
            f"{path} is truncated: it ends inside its {FILE_HEADER}-byte SEG-Y header, with 0 whole traces. "
            "Copy it again."
        )
    return InputError(
        f"{path} is not SEG-Y, SU or SEG-2 in either byte order: it has no sample format code at bytes 3225-3226, "
        "and no run of SU trace headers. Check that it is the right file, and not compressed."
    )


def detect(path: Path, *, allow_truncated: bool = False) -> FileLayout:
    """Work out a file's layout from its content alone, whatever its name."""
    size = path.stat().st_size
    if not size:
        raise InputError(f"{path} is empty. Check that it was copied or written in full.")
    with path.open("rb") as file:
        probe = _Probe(file, size)
        segy = [layout for order in "><" for layout in _segy_layouts(probe, order)] if size >= FILE_HEADER else []
        su = _su_layouts(probe) if size > headers.SIZE + 4 else []
        rated = [(layout, probe.agreement(layout)) for layout in segy + su]
        # A truncated file has bytes left over, but its trace headers are still where the layout expects them. A layout
        # with twice the true stride also lands on headers, so the shortest stride that does is preferred.
        possible = [
            ((agreement, -layout.stride * agreement, layout.traces > 0, not layout.spare), layout)
            for layout, agreement in rated
            if agreement > 0 or (agreement == 0 and (not layout.spare or layout.kind == "SEG-Y"))
        ]
        if not any(agreement > 0 for _, agreement in rated):
            refuse_segd(path, probe.bytes(0, TEXT))
        if not possible:
            raise _refusal(path, probe, segy)
    layout = max(possible, key=lambda pair: pair[0])[1]
    layout = replace(layout, start=layout.start + probe.label, label=probe.label)
    if not layout.traces:
        cause = (
            f"is truncated: it ends inside its first trace of {layout.samples:,} samples"
            if layout.spare
            else "has headers but no traces"
        )
        raise InputError(f"{path} {cause}. Copy or write it again.")
    if 0 < layout.declared < layout.traces:
        note = f"{path.name} declares {layout.declared:,} traces but holds {layout.traces:,}, and all were read."
        layout = replace(layout, notes=(*layout.notes, note))
    if not layout.spare and layout.traces >= layout.declared:
        return layout
    rest = f"and {layout.spare:,} bytes of another" if layout.spare else f"of the {layout.declared:,} that it declares"
    fact = f"{path} is truncated: it holds {layout.traces:,} whole traces {rest} ({layout.describe()})."
    if not allow_truncated:
        raise InputError(f"{fact} Copy it again, or pass --allow-truncated to use the whole traces.")
    return replace(layout, notes=(*layout.notes, fact))
