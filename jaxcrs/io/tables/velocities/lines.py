"""The lines and the numbers of a velocity file."""

import re
from collections.abc import Sequence
from pathlib import Path

from jaxcrs.errors import InputError
from jaxcrs.io.tables.delimited import NUMBERS, Line, read_lines

# What follows the # of a spreadsheet's #VALUE!, #N/A or #####. These are bad cells, and not comments.
BAD_CELL = re.compile(r"[A-Z/0]+[!?](\W|$)|N/A\b|[,;]\s*\"?\d|\t[\d.,]+\s*$")


def velocity_lines(path: Path) -> list[Line]:
    """A file's lines, without the comments that follow numbers. A comment may also begin with * or a semicolon."""
    lines = []
    for line in read_lines(path):
        text, comment = line.text, line.comment
        if comment and BAD_CELL.match(text):
            text, comment = f"#{text}", False
        elif not comment and (mark := re.match(r"\s*(\"?\*+(?!\*|\w+\*\*)|;+ (?=[^;]*$))", text)):
            text, comment = text[mark.end() :], True
        elif not comment:
            text = re.sub(r"(?<=\d)\s*(#(?![A-Z/0]+[!?]|N/A|#)|!|//).*", "", text)
        lines.append(Line(line.number, text, comment))
    return lines


def unexpected(path: Path, line: Line, expected: str, fix: str) -> InputError:
    """The error for a line that cannot be read."""
    return InputError(f"{path}, line {line.number}: expected {expected}, but found {line.text.strip()[:60]!r}. {fix}")


def decimal_marks(cells: Sequence[str], path: Path) -> list[str]:
    """The decimal marks with which all these cells are numbers: both, if 1,500 or 1.500 may be either."""
    marks = [mark for mark, pattern in NUMBERS.items() if all(map(pattern.fullmatch, cells))]
    if not marks:
        point, comma = (next(cell for cell in cells if not NUMBERS[other].fullmatch(cell)) for other in ",.")
        raise InputError(f"{path} mixes decimal points ({point}) and commas ({comma}). Use one of them.")
    return marks if any(re.search("[.,]", cell) for cell in cells) else marks[:1]
