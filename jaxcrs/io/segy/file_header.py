"""The text and binary headers of a SEG-Y output, and what they inherit from the input's."""

import re
import struct
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from jaxcrs._version import __version__
from jaxcrs.core.axes import TimeAxis
from jaxcrs.io.segy.layout import FILE_HEADER, ORDER_MARK, TEXT, WRITTEN_BY
from jaxcrs.io.segy.time_words import LARGEST_SIGNED, needs_revision_2, timing
from jaxcrs.io.segy.tracefile import TraceFile
from jaxcrs.survey.frame import Frame

# SEG-Y trace sorting codes. SORTING maps the traces per ensemble to unknown (0) or stacked (4); any other is BY_CMP.
SORTING, BY_CMP = {0: 0, 1: 4}, 2
FREE_ROWS = 38  # of the text header; the last two of its 40 are prescribed
INHERITED = "From the input's text header:"
# The binary header's words that stay true while the traces keep their order, by first byte, with their struct codes:
# job, line and reel; traces per ensemble; the field's sampling; fold, sorting, sweep and gain; polarity.
KEPT_WORDS = dict.fromkeys((3201, 3205, 3209), "I") | dict.fromkeys(
    (3213, 3215, 3219, 3223, *range(3227, 3255, 2), 3257, 3259), "H"
)


def _binary_words(file: TraceFile) -> set[tuple[int, int]]:
    with file.path.open("rb") as opened:
        header = opened.read(file.layout.label + FILE_HEADER)[file.layout.label :]
    return {(at, struct.unpack_from(file.layout.order + code, header, at - 1)[0]) for at, code in KEPT_WORDS.items()}


def _own_rows(text: str) -> list[str]:
    """The rows of a text header that say something, without their card numbers or what jaxcrs added."""
    text = re.sub(r"[^ -~\xa1-\xff]", " ", text)
    rows = [re.sub(r"^C( ?\d\d?\b| |$)", "", text[at : at + 80]).strip() for at in range(0, len(text), 80)]
    if text[4:].startswith(WRITTEN_BY):
        rows = rows[rows.index(INHERITED) + 1 :] if INHERITED in rows else []
    return [row for row in rows if row and not re.match(r"SEG.?Y.?REV|END (TEXTUAL|EBCDIC)", row.upper())]


@dataclass(frozen=True)
class Inheritance:
    """What an output in its input's order takes from the input's file headers: rows of text, and words by byte."""

    rows: Sequence[str] = ()
    words: Mapping[int, int] = field(default_factory=dict)

    @classmethod
    def of(cls, files: Sequence[TraceFile]) -> "Inheritance":
        """The rows and the words that all these files share."""
        if not files or any(file.layout.kind != "SEG-Y" for file in files):
            return cls()
        first, *others = (_own_rows(file.layout.text) for file in files)
        rows = [row for row in first if all(row in other for other in others)]
        return cls(rows, dict(set.intersection(*map(_binary_words, files))))


def _text_header(description: str, radar: bool, extended: bool, inherited: Sequence[str]) -> bytes:
    rows = [
        f"{WRITTEN_BY} {__version__}.",
        *(row for part in description.splitlines() for row in textwrap.wrap(part, 76)),
        "Bytes: CDP 21, offset 37, source X Y 73 77, receiver X Y 81 85,",
        "CDP X Y 181 185, inline 189, crossline 193.",
    ]
    rows += ["Radar: the interval is in picoseconds, and velocities are in m/us."] * radar
    rows += [INHERITED, *(part for row in inherited for part in textwrap.wrap(row, 76))] * bool(inherited)
    rows = [*(rows + [""] * FREE_ROWS)[:FREE_ROWS], "SEG-Y_REV2.0" if extended else "SEG Y REV1", "END TEXTUAL HEADER"]
    return "".join(f"C{number:2} {row}".ljust(80) for number, row in enumerate(rows, 1)).encode("cp037", "replace")


def file_header(description: str, time: TimeAxis, frame: Frame, ensemble: int, inherited: Inheritance) -> bytes:
    """The 3600 bytes of the SEG-Y text and binary headers."""
    sampling, extended = timing(time, False), needs_revision_2(time)
    header = bytearray(_text_header(description, frame.radar, extended, inherited.rows) + bytes(FILE_HEADER - TEXT))
    fold = ensemble if ensemble <= LARGEST_SIGNED else 0
    words = {
        3213: fold,  # traces per ensemble
        3217: round(sampling["interval"]),
        3221: int(sampling["samples"]),
        3225: 5,  # IEEE floats
        3227: fold,
        3229: SORTING.get(ensemble, BY_CMP),
        3255: 2 if frame.feet else 1,
        3501: 0x200 if extended else 0x100,  # the revision
        3503: 1,  # all traces have one length
    }
    for byte, value in (words | dict(inherited.words)).items():
        struct.pack_into(">" + KEPT_WORDS.get(byte, "H"), header, byte - 1, value)
    if extended:
        struct.pack_into(">id", header, 3268, time.count, time.step * 1e6)
        struct.pack_into(">i", header, 3296, ORDER_MARK)
    return bytes(header)
