"""Recognising SEG-D, the tape format of exploration recorders, so as to say how to convert it."""

import re
from pathlib import Path

from jaxcrs.errors import InputError

LABEL = 128  # bytes in the storage unit label with which a file may begin
# The general header, as hexadecimal digits. Its numbers are binary-coded decimal, so they read as they are.
GENERAL_HEADER = re.compile(
    r"(\d{4}|ffff)"  # file number
    r"([089]0(15|22|24|36|38|42|44|48|58|80)|0200)"  # format code
    r".{12}\d\d."  # constants, year, number of further blocks
    r"[0-3]\d\d[0-2]\d[0-6]\d[0-6]\d"  # day of the year, hour, minute, second
)


class SegdError(InputError):
    """A file is SEG-D."""


def refuse_segd(path: Path, start: bytes) -> None:
    """Raise an error if a file that begins with these bytes is SEG-D."""
    if re.match(rb"[ \d]{4}SD\d\.\d", start) or any(GENERAL_HEADER.match(start[at:].hex()) for at in (0, LABEL)):
        raise SegdError(
            f"{path} is SEG-D, which is not read. Export SEG-Y from the recorder's software, or convert it with "
            f"Seismic Unix: segdread tape={path.name} use_stdio=1 > shots.su. Then give the geometry with --sps, or "
            "with --source-table and --receiver-table."
        )
