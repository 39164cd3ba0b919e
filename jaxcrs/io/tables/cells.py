"""The rows, cells and numbers of a text table, as people type them and spreadsheets save them."""

import csv
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from jaxcrs.errors import InputError
from jaxcrs.io.tables.text import read_text

DELIMITERS = "\t;|, "  # in order of preference
MOST_ROWS = 1_000_000
# A spreadsheet's #N/A, #VALUE! and ##### are bad cells, and its "#" heads a column: none of them begins a comment.
COMMENT = re.compile(r"\s*\"?(#+(?![#,;]|N/A|[A-Z/0]+[!?])|%|!|//|\*+)")
MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--")
_NUMBER = r"[+-]?(\d+({mark}\d*)?|{mark}\d+)(e[+-]?\d+)?|[+-]?[1-9]\d{{0,2}}([ '\u2019{other}]\d{{3}})+({mark}\d*)?"
NUMBERS = {mark: re.compile(_NUMBER.format(mark=f"[{mark}]", other=other), re.I) for mark, other in (".,", ",.")}
"""How a number is written with each decimal mark, with or without separators of thousands."""


class Row(NamedTuple):
    """A row: its line in the file, its text without any comment mark, whether it had one, and its cells."""

    line: int
    text: str
    comment: bool
    cells: list[str]

    @property
    def numeric(self) -> list[int]:
        """The places of the cells that are numbers. A comment has none."""
        return [] if self.comment else [k for k, cell in enumerate(self.cells) if is_number(cell)]

    @property
    def filled(self) -> list[str]:
        """The cells that are not empty."""
        return [cell for cell in self.cells if cell]


def read_lines(path: Path) -> list[Row]:
    """The lines of a file that hold any word or number, without the comments that follow numbers, and not yet split."""
    lines = []
    for number, text in enumerate(read_text(path).split("\n"), 1):
        if mark := COMMENT.match(text):
            lines.append(Row(number, text[mark.end() :].replace('"', " "), True, []))
        else:
            lines.append(Row(number, re.sub(r"(?<=\d)\s+(#\s|!|//).*", "", text), False, []))
    if len(lines) > MOST_ROWS:
        raise InputError(f"{path} has {len(lines):,} lines, and the limit is {MOST_ROWS:,}. Thin it out.")
    return [line for line in lines if re.search(r"[^\W_]", line.text)]


def split(path: Path, lines: list[Row], typical: Row) -> tuple[list[Row], str]:
    """The lines with their cells, and the delimiter, which is that of a ``typical`` row."""
    sniffer, rows, done = csv.Sniffer(), list[Row](), 0
    sniffer.preferred = list(DELIMITERS)
    try:
        delimiter = sniffer.sniff(typical.text.strip(" "), DELIMITERS).delimiter
    except csv.Error:
        raise unexpected(path, typical, "cells with commas, semicolons, tabs or spaces between them") from None
    texts = (" ".join(line.text.split()) if delimiter == " " else line.text + " " for line in lines)
    reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            # A heading may take several lines, within quotes. Rows that a stray quote has swallowed are not lost.
            if any(re.match(r"\W*\d", line.text) for line in lines[done + 1 : reader.line_num]):
                raise csv.Error
            rows.append(lines[done]._replace(cells=[cell.strip() for cell in cells]))
            done = reader.line_num
    except csv.Error:
        raise unexpected(path, lines[done], "a closing quote") from None
    return rows, delimiter


def unexpected(path: Path, row: Row, expected: str) -> InputError:
    """The error for a line that cannot be read."""
    return InputError(
        f"{path}, line {row.line}: expected {expected}, but found {row.text.strip()[:60]!r}. "
        "Correct it, or begin it with # as a comment."
    )


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return bool(NUMBERS["."].fullmatch(cell) or NUMBERS[","].fullmatch(cell))


def decimal_mark(path: Path, cells: Iterable[str], speeds: Iterable[str] = (), delimiter: str = " ") -> str:
    """The decimal mark of some cells. It is refused if they use both, or if 1,250 could be read either way.

    ``speeds`` are those of the cells that are in m/s or ft/s. None is under ten, so 1,500 among them is 1500.
    """
    only, either = dict[str, str](), []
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
    if grouped := next((cell for cell in speeds if re.fullmatch(r"\d[.,]\d{3}", cell)), None):
        return "." if "," in grouped else ","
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
