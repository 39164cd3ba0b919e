"""Cells and numbers of a text table, as people type them and spreadsheets save them."""

import csv
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from jaxcrs.errors import InputError
from jaxcrs.io.tables.text import read_text

DELIMITERS = ("\t", ";", "|", ",", " ")  # in order of preference; a space stands for any run of white space
COMMENT = re.compile(r"\s*\"?(#+|%|!|//)")
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # how .xlsx and .ods files begin, and .xls
MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--")
_DECIMAL = r"[+-]?(\d+{mark}?\d*|{mark}\d+)(e[+-]?\d+)?"
_GROUPED = r"[+-]?[1-9]\d{{0,2}}({group}\d{{3}})+({mark}\d*)?"
# How a number is written with each decimal mark, with or without separators of thousands.
NUMBERS = {
    mark: re.compile(f"{_DECIMAL}|{_GROUPED}".format(mark=re.escape(mark), group=f"[ '\u2019{other}]"), re.IGNORECASE)
    for mark, other in (".,", ",.")
}


@dataclass(frozen=True)
class Line:
    """A line of a table: its number in the file, its text without any comment mark, and whether it had one."""

    number: int
    text: str
    comment: bool

    def cells(self, delimiter: str) -> list[str]:
        """The cells, without quotes, surrounding spaces or a trailing comment."""
        text = re.sub(r"\s+#\s.*", "", self.text) if re.match(r"\s*\d", self.text) else self.text
        if delimiter == " ":
            text = " ".join(text.split())
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
        return [cell.strip().removeprefix("=").strip("\"'\u2018\u2019\u201c\u201d ") for cell in cells]


def read_lines(path: Path) -> list[Line]:
    """The lines of a table that hold anything but delimiters and rules."""
    if path.is_file():
        with path.open("rb") as file:
            if file.read(4) in WORKBOOKS:
                raise InputError(f"{path} is a workbook or an archive, not text. Save the sheet as CSV.")
    text = read_text(path)
    if re.search(r"[\x00-\x08]", text.rstrip("\0")):
        raise InputError(f"{path} is not a text table. Check that it is the right file.")
    lines, pending = [], ""
    rows = text.rstrip("\0").replace("\u200b", "").split("\n")
    for number, row in enumerate(rows, 1):
        row, pending = pending + row, ""
        # A quoted cell may hold a line break. Its closing quote must follow soon, or this one is only a stray.
        opened = row.count('"') % 2 and re.search(r'(^|[,;\t])"[^"]*$', row)
        if opened and any(later.count('"') % 2 for later in rows[number : number + 3]):
            pending = row + " "
        elif re.search(r"\w", row) and not re.fullmatch(r"\W*sep=.?\W*", row, re.IGNORECASE):
            # A first column that is headed "#" is no comment, but reads the same either way.
            mark = COMMENT.match(row)
            lines.append(Line(number, row[mark.end() :] if mark else row, bool(mark)))
    return lines


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in NUMBERS.values())


def decimal_mark(cells: Iterable[str], delimiter: str, path: Path) -> str:
    """The decimal mark of a table's numbers. It is refused if they use both, or if 1,234 could be read either way."""
    only: dict[str, str] = {}
    either = []
    for cell in cells:
        fits = [mark for mark, pattern in NUMBERS.items() if pattern.fullmatch(cell)]
        if len(fits) == 1:
            only.setdefault(fits[0], cell)
        elif fits and re.search("[.,]", cell):
            either.append(cell)
    if len(only) == 2:
        raise InputError(f"{path} mixes decimal points ({only['.']}) and commas ({only[',']}). Use one of them.")
    if only:
        return next(iter(only))
    # Semicolons are what a spreadsheet writes where the comma is the decimal mark.
    if doubtful := [cell for cell in either if "," in cell or delimiter == ";"]:
        raise InputError(
            f"{path}: in {doubtful[0]}, the mark may be a decimal one or may separate thousands. "
            "Write the numbers with no separators of thousands, and with other than three decimals."
        )
    return "."


def to_number(cell: str, mark: str) -> float | None:
    """A cell's value, or None if it is no number."""
    if not NUMBERS[mark].fullmatch(cell):
        return None
    return float(re.sub(rf"[^\deE+\-{mark}]", "", cell).replace(",", "."))
