"""Velocity tables, with a pick on each row, as people type them and spreadsheets save them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from jaxcrs.errors import InputError
from jaxcrs.io.tables.delimited import DELIMITERS, Line, is_number, to_number
from jaxcrs.io.tables.velocities.columns import chosen_columns, find_headings
from jaxcrs.io.tables.velocities.lines import decimal_marks, unexpected
from jaxcrs.io.tables.velocities.picks import HEAD, Interpretation, each_that_works
from jaxcrs.io.tables.velocities.wording import Column, bare_unit, column_of, stated_units

# A line such as "CDP 100" or "CMP no.: 100" begins a function.
LABEL = re.compile(
    r"\W*(?:cdp|cmp)[\W_]*(?:no|nr|number)?\W*(\d{1,9})\b(?![\s,;|]+[\d.]+[\s,;|]+[\d.]+)", re.IGNORECASE
)
SUMMARY = re.compile(r"\W*(grand |sub)?(total|sum|mean|average|count|min|max|page)\b", re.IGNORECASE)
CMP_NUMBER = re.compile(r"(?:cdp|cmp)?\s*(-?\d{1,9}|\d{1,3}([,. ']\d{3})+)([.,]0{0,2})?", re.IGNORECASE)
Row = tuple[int, list[str]]  # a pick's CMP number and its cells
MOST_TITLES = 10  # lines with several numbers that may come before the headings
SAMPLED = 500  # lines from which to choose the delimiter
CORRECT = "Correct it, or begin it with # as a comment."


@dataclass(frozen=True)
class _Layout:
    """Where a table's rows begin, the places of its columns, whether their order is a guess, and any headings."""

    first: int
    time: int
    velocity: int
    cmp: int | None = None
    guessed: bool = True
    columns: Sequence[Column] = ()
    heads: Sequence[Line] = ()


def _value(cell: str) -> tuple[str, str | None] | None:
    """The number in a cell and any unit after it, or None if it holds anything else."""
    if is_number(cell):
        return cell, None
    match = re.fullmatch(r"(.*?\d\.?)\s*([^\W\d].*)", cell)
    return (match[1], unit) if match and is_number(match[1]) and (unit := bare_unit(match[2])) else None


def _cells(line: Line, delimiter: str) -> list[str]:
    """A line's cells. A unit that has a cell of its own is moved to the number before it."""
    cells = line.cells(delimiter)
    for k in reversed(range(1, len(cells))):
        if cells[k] and not is_number(cells[k]) and is_number(cells[k - 1]) and bare_unit(cells[k]):
            cells[k - 1 : k + 1] = [f"{cells[k - 1]} {cells[k]}", *[""] * (delimiter != " ")]
    return cells


def _numeric(cells: list[str]) -> tuple[int, ...]:
    """The places of a row's first run of numbers."""
    places: list[int] = []
    for k, cell in enumerate(cells):
        if _value(cell):
            places.append(k)
        elif cell and len(places) > 1:
            break
    return tuple(places)


def _is_row(line: Line, delimiter: str) -> bool:
    return not line.comment and len(_numeric(_cells(line, delimiter))) > 1


def _upright(lines: list[Line], delimiter: str) -> tuple[list[Line], str]:
    """A table whose times and velocities each run along a row, turned. Any other is returned as it is."""
    rows = [line for line in lines if _is_row(line, delimiter)]
    if len(rows) > 9:
        return lines, delimiter
    cells = [_cells(line, delimiter) for line in rows]
    firsts = [_numeric(row)[0] for row in cells]
    across = [[" ".join(row[:at]), *filter(None, row[at:])] for row, at in zip(cells, firsts, strict=True)]
    damaged = len(set(map(len, across))) > 1 or any(re.search(r"[=:\s]\d", row[0]) for row in across)
    if damaged or not {"time", "velocity"} <= {column_of(row[0]).quantity for row in across}:
        return lines, delimiter
    turned = [Line(rows[0].number, "\t".join(column), False) for column in zip(*across, strict=True)]
    return [replace(line, comment=True) for line in lines if line not in rows] + turned, "\t"


def _unheaded(path: Path, lines: list[Line], delimiter: str) -> _Layout:
    """The layout of a table with no headings."""
    rows = {k: _cells(line, delimiter) for k, line in enumerate(lines) if _is_row(line, delimiter)}
    ((places, _),) = Counter(map(_numeric, reversed(rows.values()))).most_common(1)
    first = next(k for k, row in rows.items() if _numeric(row) == places)
    typical = abs(float(re.sub(r"\D", "", re.sub(r"[.,]\d{0,2}$| \D.*", "", rows[first][places[-1]])) or 0))
    for line in lines[:first]:
        # A title may hold numbers, but a line that begins with one or ends with a velocity is a damaged row.
        *_, last = ["", *filter(None, cells := _cells(line, delimiter))]
        like_velocity = is_number(last) and typical / 3 <= (to_number(last, ".") or 0) <= 3 * typical
        named = LABEL.match(line.text) or re.match(r"\W*(line|well|survey)\b", line.text, re.IGNORECASE)
        if not line.comment and not named and (like_velocity or (len(cells) > 1 and is_number(cells[0]))):
            raise unexpected(path, line, "a time and a velocity", CORRECT)
    if len(places) == 2:
        for k, row in rows.items():
            if k > first and len(_numeric(row)) > 2:
                raise unexpected(path, lines[k], "a time and a velocity", "Leave out any separators of thousands.")
        return _Layout(first, *places)
    # Three columns are CMP, time and velocity if each CMP has several rows. Commas and spaces might be within numbers.
    counts = Counter(row[places[0]] for row in rows.values() if len(row) > places[0])
    thousands = delimiter == " " and all(len(cmp) == 1 for cmp in counts)
    decimals = delimiter == "," and all(len(cmp) == 1 for cmp in counts)
    if len(places) == 3 and min(counts.values()) > 1 and all(map(str.isdigit, counts)) and not (thousands or decimals):
        return _Layout(first, places[1], places[2], places[0])
    semicolon = " If the numbers have decimal commas, put a semicolon between them." * (delimiter == ",")
    raise unexpected(path, lines[first], "a time and a velocity", HEAD + semicolon)


def _headed(path: Path, lines: list[Line], delimiter: str) -> _Layout | None:
    """The layout of a table, if it has headings. Titles that hold numbers may come before them."""
    rows = [k for k, line in enumerate(lines) if _is_row(line, delimiter) and not LABEL.match(line.text)]
    for before, first in list(zip([-1, *rows], rows, strict=False))[:MOST_TITLES]:
        if headings := find_headings(lines[before + 1 : first], delimiter, _cells(lines[first], delimiter)):
            if any(
                _numeric(row := _cells(lines[k], delimiter))[0] == 0 and all(map(_value, row))
                for k in rows
                if k < first
            ):
                return None
            time, velocity, cmp = chosen_columns(path, headings.columns)
            # A remark such as "velocity in m/s, time in ms" need not be in the order of the columns.
            guessed, start = velocity < time and not headings.aligned, lines.index(headings.lines[-1]) + 1
            return _Layout(start, time, velocity, cmp, guessed, headings.columns, headings.lines)
    return None


def _check_one_place(path: Path, columns: Sequence[Column], rows: list[Row]) -> None:
    """Refuse a table whose functions are told apart by anything but CMP numbers."""
    for k, column in enumerate(columns):
        if column.quantity == "place":
            places = {(cmp, cells[k]) for cmp, cells in rows if cells[k : k + 1] not in ([], [""])}
            if len(places) > len({cmp for cmp, _ in places}):
                raise InputError(
                    f"{path} has functions at several values of {column.heading!r}. "
                    "Give each function its own number in a column headed CMP."
                )


def _with_cell_unit(path: Path, column: Column | None, quantity: str, units: set[str | None]) -> Column | None:
    """A column with the unit that its cells give, if they give one."""
    found = {unit for unit in (*units, column and column.unit) if isinstance(unit, str)}
    if len(found) > 1 or any(("/" in unit) != (quantity == "velocity") for unit in found):
        raise InputError(f"{path} gives the {quantity} in {' and in '.join(sorted(found))}. {HEAD}")
    return replace(column or Column("", quantity), unit=found.pop()) if found else column


def _cmp_number(path: Path, line: Line, cell: str) -> int:
    if not (number := CMP_NUMBER.fullmatch(cell)):
        raise unexpected(path, line, "a whole CMP number", CORRECT)
    return int(re.sub(r"[,. ']", "", number[1]))


def _rows(path: Path, lines: list[Line], delimiter: str, layout: _Layout) -> tuple[list[Row], list[str]]:
    """A table's picks, and the text of its titles, comments and footers."""
    data = [k for k, line in enumerate(lines) if _is_row(line, delimiter) and not SUMMARY.match(line.text)]
    repeated, rows, remarks, cmp = {line.text for line in layout.heads}, list[Row](), [], 0
    width = max(layout.time, layout.velocity, layout.cmp or 0) + 1
    for k, line in enumerate(lines):
        if line.text in repeated:
            continue
        cells = _cells(line, delimiter)
        cells += [""] * (width - len(cells))
        values = _value(cells[layout.time]), _value(cells[layout.velocity])
        footer = k > max(data[-1:], default=0) and (SUMMARY.match(line.text) or not any(values))
        too_long = layout.columns and any(map(is_number, cells[len(layout.columns) :]))
        # Between spaces, an empty cell moves the later ones under the wrong headings.
        too_short = delimiter == " " and rows and len(_numeric(cells)) != len(_numeric(rows[0][1]))
        if layout.cmp is None and (label := LABEL.match(line.text)):
            cmp = int(label[1])
        elif k < layout.first or line.comment or footer or not (rows or re.search(r"\d", line.text)):
            remarks.append(line.text)
        elif not all(values) or too_long or too_short:
            raise unexpected(path, line, "a time and a velocity, each in its column", CORRECT)
        else:
            if layout.cmp is not None and (cells[layout.cmp] or not rows):  # it may be on its first row only
                cmp = _cmp_number(path, line, cells[layout.cmp])
            rows.append((cmp, cells))
    if not rows:
        raise InputError(f"{path} has headings but no velocities. Add a row for each pick.")
    return rows, remarks


def _picks(path: Path, lines: list[Line], delimiter: str) -> list[Interpretation]:
    lines, delimiter = _upright(lines, delimiter)
    layout = _headed(path, lines, delimiter) or _unheaded(path, lines, delimiter)
    rows, remarks = _rows(path, lines, delimiter, layout)
    columns, time, velocity = layout.columns, layout.time, layout.velocity
    _check_one_place(path, columns, rows)
    times, velocities = ([_value(cells[k]) or ("", None) for _, cells in rows] for k in (time, velocity))
    units = stated_units(
        path,
        remarks,
        _with_cell_unit(path, columns[time] if columns else None, "time", {unit for _, unit in times}),
        _with_cell_unit(path, columns[velocity] if columns else None, "velocity", {unit for _, unit in velocities}),
    )
    numbers, readings = [number for number, _ in times + velocities], []
    kind = "a table" if columns else "a table with no headings"
    for mark in decimal_marks(numbers, path):
        parsed = [to_number(number, mark) or 0.0 for number in numbers]
        picks = list(zip((cmp for cmp, _ in rows), parsed, parsed[len(rows) :], strict=False))
        usual = mark == "." and delimiter != ";" and not any(re.search("[, ]", number) for number in numbers)
        readings.append(Interpretation(picks, units, kind, guessed_columns=layout.guessed, usual=usual))
    return readings


def table_picks(path: Path, lines: list[Line]) -> list[Interpretation]:
    """The ways to read a table."""
    counts = [sum(_is_row(line, delimiter) for line in lines[:SAMPLED]) for delimiter in DELIMITERS]
    if not max(counts):
        for line in lines:
            if not line.comment and re.search(r"\d", line.text):
                raise unexpected(path, line, "a time and a velocity", "Write one such pair on each line.")
        raise InputError(f"{path} holds no velocities. Write a time and a velocity on each line, or VFUNC cards.")
    best = [delimiter for delimiter, count in zip(DELIMITERS, counts, strict=True) if count == max(counts)]
    # Tabs that only line the numbers up are white space.
    rows = [line.cells("\t") for line in lines if _is_row(line, "\t")] if best == ["\t", " "] else []
    if len({sum(map(bool, row)) for row in rows}) == 1 and len(set(map(_numeric, rows))) > 1:
        best = [" "]
    # In "0,5 190" either the comma or the space parts the columns.
    either = best == [",", " "] and any(re.search(r"\d,\d+ \d|\d \d+,\d", line.text) for line in lines)
    return each_that_works(partial(_picks, path, lines, delimiter) for delimiter in best[: 1 + either])
