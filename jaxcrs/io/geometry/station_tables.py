"""Reading a source or receiver table into named columns."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.io.tables.delimited import DELIMITERS, MISSING, Line, decimal_mark, is_number, read_lines, to_number
from jaxcrs.io.tables.headings import LENGTHS, TIMES, Heading, heading_of, unit_of

# The columns of a table that has no headings.
ORDER = {
    "source": ("record", "x", "y", "elevation", "polarity", "delay", "first_station"),
    "receiver": ("channel", "x", "y", "elevation", "polarity", "delay"),
}
KEYS = {"source": ("record", "file"), "receiver": ("channel", "station")}  # the columns that say whose a row is
POLARITIES = dict.fromkeys(("", "+", "normal", "n", "positive", "pos"), 1.0) | dict.fromkeys(
    ("-", "reversed", "reverse", "rev", "r", "negative", "neg", "inverted", "flipped"), -1.0
)
UNITS = {"x": LENGTHS, "y": LENGTHS, "elevation": LENGTHS, "delay": TIMES}  # the units that a column may state


@dataclass(frozen=True)
class Table:
    """A source or receiver table.

    Attributes:
        path: its file.
        columns: values by column name, with NaN for an empty cell. The column "file" holds text.
        units: the unit of each column that states one.
        lines: each row's line number in the file.
        ignored: the headings of the columns that were not used.
        headed: whether it has headings.
    """

    path: Path
    columns: dict[str, np.ndarray]
    units: dict[str, str]
    lines: np.ndarray
    ignored: tuple[str, ...]
    headed: bool


def _spaced_headings(cells: list[str], end: str) -> list[str]:
    """Headings that only spaces separate, with the words of each joined again, as in "first station" and "x (m)"."""
    joined: list[str] = []
    for cell in cells:
        together = heading_of(f"{joined[-1]} {cell}", end) if joined else None
        alone, before = heading_of(cell, end), heading_of(joined[-1], end) if joined else None
        if together and (not alone or not before or alone.name == "number" or cell.startswith(("(", "["))):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _find_headings(lines: list[Line], end: str) -> tuple[int, str, list[str]] | None:
    """The line above the data that names most columns: its index, its delimiter and its cells."""
    best, found = 1, None
    for k, line in enumerate(lines):
        if not line.comment and any(_is_data(line.cells(delimiter)) for delimiter in DELIMITERS[:-1]):
            break
        for delimiter in DELIMITERS:
            cells = line.cells(delimiter)
            if delimiter == " ":
                cells = _spaced_headings(cells, end)
            elif line.comment and cells and not cells[0]:
                cells[0] = "no."  # the column is headed "#"
            known = sum(heading_of(cell, end) is not None for cell in cells)
            below = [row.cells(delimiter) for row in lines[k + 1 :][:50] if not row.comment]
            fits = any(len(row) >= known and any(map(is_number, row)) for row in below)
            if fits and (known > best or (known == best and found and found[0] < k)):
                best, found = known, (k, delimiter, cells)
        if not line.comment and all(map(is_number, line.cells(" "))):
            break
    return found


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return len(filled) > 1 and is_number(filled[0]) and is_number(filled[1])


def _chosen(path: Path, cells: list[str], end: str) -> dict[int, Heading]:
    """The columns to use, by position. Of two headings with one meaning, the more certain spelling is taken."""
    headings = {k: heading for k, cell in enumerate(cells) if (heading := heading_of(cell, end))}
    letters = [cell.lower().partition(" ")[0] for cell in cells]
    if "e" in letters and "n" in letters:
        headings |= {
            letters.index(e): heading_of(x + cells[letters.index(e)][1:], end) or Heading(x, 0) for e, x in ("ex", "ny")
        }
    best: dict[str, int] = {}
    for k, heading in sorted(headings.items(), key=lambda item: item[1].rank):
        first = best.setdefault(heading.name, k)
        if first != k and headings[first].rank == heading.rank and heading.name != "number":
            raise InputError(f"{path} has two columns for {heading.name}: {cells[first]!r} and {cells[k]!r}. Keep one.")
    if (numbered := best.pop("number", None)) is not None and not any(key in best for key in KEYS[end]):
        headings[numbered], best[KEYS[end][0]] = Heading(KEYS[end][0], 0), numbered
    unused = ("longitude", "latitude") if "x" in best and "y" in best else ()
    return {k: headings[k] for name, k in best.items() if name not in unused}


def _by_order(path: Path, lines: list[Line], end: str) -> tuple[list[Line], str, dict[int, Heading]]:
    """The rows, delimiter and columns of a table that has no headings."""
    lines = [line for line in lines if not line.comment]
    counts = [sum(_is_data(line.cells(delimiter)) for line in lines) for delimiter in DELIMITERS]
    wanted = f"Head its columns with some of: {', '.join(ORDER[end])}."
    if not max(counts):
        raise InputError(f"{path} has no rows with a {ORDER[end][0]} number and a position. {wanted}")
    delimiter = DELIMITERS[counts.index(max(counts))]
    first = next(
        k for k, line in enumerate(lines) if re.match(r"[\W]*\d", line.text) and len(line.cells(delimiter)) > 1
    )
    rows = [line.cells(delimiter) for line in lines[first:]]
    used = sorted({k for row in rows if _is_data(row) for k, cell in enumerate(row) if cell})
    if first and len(above := [cell for cell in lines[first - 1].cells(delimiter) if cell]) == len(used):
        raise InputError(f"{path}: the headings {', '.join(above)} are not understood. {wanted}")
    if len(used) > len(ORDER[end]) or len({sum(map(bool, row)) for row in rows if _is_data(row)}) > 1:
        raise InputError(f"{path} has no headings, and its rows are too long or differ in length. {wanted}")
    names = list(ORDER[end][: len(used)])
    # A column of 1 and -1 is the polarity, even where y or the elevation is left out before it.
    for place in range(2, min(len(used), 4)):
        signs = {to_number(row[used[place]].replace(",", "."), ".") for row in rows if _is_data(row)}
        if signs == {1, -1}:
            names[place:] = ORDER[end][4:][: len(used) - place]
            break
    if len(names) < len(used):
        raise InputError(f"{path} has no headings, and more columns than can be named. {wanted}")
    return lines[first:], delimiter, {k: Heading(name, 0) for k, name in zip(used, names, strict=True)}


def _value(path: Path, line: Line, name: str, cell: str, mark: str) -> float:
    value = to_number(cell, mark)
    if name == "polarity":
        value = POLARITIES.get(cell.lower(), value)
        if value not in (1, -1):
            raise InputError(f"{path}, line {line.number}: the polarity is {cell!r}. Write 1, or -1 to reverse it.")
    if value is None and cell.lower() in MISSING:
        return np.nan
    if value is None or not np.isfinite(value):
        raise InputError(f"{path}, line {line.number}: {name} is {cell!r}, which is not a number. Correct it.")
    if name in ("record", "channel") and value != round(value):
        raise InputError(
            f"{path}, line {line.number}: {name} is {cell!r}, which is not a whole number. "
            f"Check that the column of {name} numbers is headed so, or comes first."
        )
    return value


def read_table(path: Path, end: str) -> Table:
    """Read the table of an ``end``, "source" or "receiver"."""
    lines = read_lines(path)
    if found := _find_headings(lines, end):
        at, delimiter, cells = found
        chosen = _chosen(path, cells, end)
        lines = [line for line in lines[at + 1 :] if not line.comment and line.text != lines[at].text]
    else:
        cells = []
        lines, delimiter, chosen = _by_order(path, lines, end)
    rows = [line.cells(delimiter) for line in lines]
    units = {heading.name: heading.unit for heading in chosen.values() if heading.unit}
    if cells and rows and not any(map(is_number, rows[0])) and any(map(unit_of, rows[0])):  # units under the headings
        stated = {h.name: unit_of(cell) for k, cell in enumerate(rows[0]) if (h := chosen.get(k))}
        units |= {name: unit for name, unit in stated.items() if unit}
        lines, rows = lines[1:], rows[1:]
    keys = [k for k, heading in chosen.items() if heading.name in KEYS[end]]
    if not keys:
        raise InputError(
            f"{path} has no column of {KEYS[end][0]} numbers: its headings are {', '.join(filter(None, cells))}. "
            f"Head one {' or '.join(KEYS[end])}, and check that it is the {end} table."
        )
    while (
        rows and not any(re.search(r"\d", cell) for k in keys for cell in rows[-1][k : k + 1]) and _is_footer(rows[-1])
    ):
        lines, rows = lines[:-1], rows[:-1]
    if not rows:
        raise InputError(f"{path} has headings but no rows. Add a row for each {KEYS[end][0]}.")
    for line, row in zip(lines, rows, strict=True):
        if cells and (any(row[len(cells) :]) or (delimiter == " " and len(row) <= max(chosen))):
            raise InputError(
                f"{path}, line {line.number} has {len(row)} cells under {len(cells)} headings. "
                "Give each cell one heading, and use decimal points where commas separate the cells."
            )
    texts = {h.name: [row[k] if k < len(row) else "" for row in rows] for k, h in chosen.items()}
    files = {"file": np.array(texts.pop("file"))} if "file" in texts else {}
    mark = decimal_mark((cell for column in texts.values() for cell in column), delimiter, path)
    columns = {
        name: np.array([_value(path, line, name, cell, mark) for line, cell in zip(lines, column, strict=True)])
        for name, column in texts.items()
    }
    columns = {name: values for name, values in columns.items() if not np.isnan(values).all()}
    for name, unit in units.items():
        if name in UNITS and unit not in UNITS[name]:
            raise InputError(f"{path}: {name} cannot be in {unit}. Give it in one of {', '.join(UNITS[name])}.")
    ignored = tuple(cell for k, cell in enumerate(cells) if cell and k not in chosen)
    return Table(path, columns | files, units, np.array([line.number for line in lines]), ignored, bool(cells))


def _is_footer(row: list[str]) -> bool:
    """Whether a last row is a remark or a total: it begins with words, and not with a number or a file's name."""
    first = next((cell for cell in row if cell), "")
    return not is_number(first) and not re.search(r"\.\w+$", first)
