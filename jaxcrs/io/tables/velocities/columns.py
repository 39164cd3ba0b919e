"""Finding the headings of a velocity table, and choosing its columns of time, velocity and CMP number."""

import re
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path

from jaxcrs.errors import InputError
from jaxcrs.io.tables.delimited import DELIMITERS, Line
from jaxcrs.io.tables.headings import unit_of
from jaxcrs.io.tables.velocities.picks import HEAD
from jaxcrs.io.tables.velocities.wording import (
    LEADING,
    TRAILING,
    Column,
    bare_unit,
    column_of,
    has_unknown_unit,
    not_rms,
    not_time,
    words_of,
)


@dataclass(frozen=True)
class Headings:
    """A table's columns, the lines that head them, and whether those are laid out as its rows are."""

    columns: list[Column]
    lines: list[Line]
    aligned: bool


def _phrases(text: str) -> list[str]:
    """Headings that only spaces part, with their units and qualifiers: "Two-way time (ms)" is one."""
    phrases: list[str] = []
    for token in re.findall(r"[(\[][^)\]]*[)\]]|\"[^\"]*\"|[^\s(\[]+", re.sub(r"(?i)\b(one|two) way", r"\1-way", text)):
        before, quantity = words_of(phrases[-1]) if phrases else [], column_of(token).quantity
        is_unit = (
            token[0] in "([/" or bare_unit(token) or unit_of(token) or token.lower().strip(".") in (*TRAILING, "#")
        )
        qualified = bool(before) and all(word in LEADING for word in before)
        agrees = qualified and column_of(phrases[-1]).quantity in (None, quantity or column_of(phrases[-1]).quantity)
        if phrases and (is_unit or (agrees and (quantity in ("time", "velocity") or token.lower() in LEADING))):
            phrases[-1] += f" {token}"
        else:
            phrases.append(token)
    return phrases


def _splits(line: Line, delimiter: str, row: list[str]) -> list[tuple[list[str], bool]]:
    """The ways to part a line into headings for a row like this one, each with whether it is the row's own way."""
    text = re.sub(r"(?i)^\s*(columns?|fields?|format)\s*:", "", line.text)
    filled = [k for k, cell in enumerate(row) if cell]
    splits = []
    if (
        delimiter != " "
        and len(cells := Line(0, text, False).cells(delimiter)) > filled[1]
        and sum(map(bool, cells)) > 1
    ):
        splits.append((cells, True))
    others = [re.split(r"\s{2,}|\t", text.strip()), _phrases(text), text.split()]
    others += [Line(0, text, False).cells(other) for other in DELIMITERS[:-1] if other != delimiter]
    numbers = sum(bool(re.match(r"[+-]?\.?\d", cell)) for cell in row)
    for cells in ([cell for cell in cells if cell] for cells in others):
        # A last column of remarks may be empty in this row, or hold several words.
        remarks = len(cells) == numbers + 1 and not column_of(cells[-1]).quantity and len(cells[-1].split()) == 1
        remarks = remarks and bool(re.match(r"(?i)comment|remark|note|label|name", cells[-1]))
        if len(cells) in (len(filled), numbers) or remarks:
            places = dict(zip(filled, cells, strict=False))
            splits.append(([places.get(k, "") for k in range(len(row))], delimiter == " " and not line.comment))
    return splits


def _names_columns(columns: list[Column], certain: bool) -> bool:
    """Whether these are headings and not a title. In a row's own delimiters, one known name shows that they are."""
    named = {column.quantity for column in columns if column.quantity}
    return bool({"time", "velocity", "depth"} & named) and len(named) > (not certain)


def find_headings(above: list[Line], delimiter: str, row: list[str]) -> Headings | None:
    """The headings among the lines above a table's first row. They may take several lines, as with units below."""
    for at in reversed(range(len(above))):
        for cells, aligned in _splits(above[at], delimiter, row):
            certain = aligned and delimiter != " " and at == len(above) - 1 and not above[at].comment
            if _names_columns(list(map(column_of, cells)), certain and len(cells) == len(row)):
                return _with_line_above(above[: at + 1], cells, aligned, delimiter, row)
    return None


def _with_line_above(above: list[Line], cells: list[str], aligned: bool, delimiter: str, row: list[str]) -> Headings:
    """The headings in the last of these lines, joined to the line before if that begins them."""
    only_units = all(bare_unit(cell) or unit_of(cell) or not re.search(r"\w", cell) for cell in cells)
    for upper, _ in _splits(above[-2], delimiter, row) if len(above) > 1 else []:
        joined = [f"{top} {bottom}".strip() for top, bottom in zip_longest(upper, cells, fillvalue="")]
        begins = all(word in LEADING or column_of(word).quantity for cell in upper for word in words_of(cell))
        pairs = zip(map(column_of, cells), map(column_of, joined), strict=False)
        agrees = all(new.quantity == old.quantity for old, new in pairs if old.quantity)
        if _names_columns(list(map(column_of, upper)), False) if only_units else begins and agrees:
            headings = _with_line_above(above[:-1], joined, aligned, delimiter, row)
            return replace(headings, lines=[*headings.lines, above[-1]])
    return Headings(list(map(column_of, cells)), [above[-1]], aligned)


def _best(path: Path, columns: list[Column], quantity: str, kinds: tuple[str | None, ...]) -> int | None:
    """The column of this quantity whose kind comes first among ``kinds``."""
    for kind in kinds:
        found = [k for k, column in enumerate(columns) if (column.quantity, column.kind) == (quantity, kind)]
        if len(found) > 1:
            first, second = (columns[k].heading for k in found[:2])
            raise InputError(
                f"{path} has two columns for {quantity}: {first!r} and {second!r}. "
                "Keep one. Several functions go one below another, with a column of CMP numbers."
            )
        if found:
            return found[0]
    return None


def chosen_columns(path: Path, columns: list[Column]) -> tuple[int, int, int | None]:
    """The places of the time, the RMS velocity and the CMP number."""
    time = _best(path, columns, "time", ("two-way", None, "one-way"))
    velocity = _best(path, columns, "velocity", ("RMS", None))
    for column in columns:
        if time is None and column.quantity == "depth":
            raise not_time(path, column.heading)
    for column in columns:
        if velocity is None and column.quantity == "velocity":
            raise not_rms(path, str(column.kind), column.heading)
    if time is None or velocity is None:
        names = ", ".join(column.heading for column in columns if column.heading)
        raise InputError(f"{path} has no column of {'time' if time is None else 'velocity'} among {names}. {HEAD}")
    for column in (columns[time], columns[velocity]):
        if has_unknown_unit(column):
            raise InputError(f"{path}: the unit in {column.heading!r} is not understood. {HEAD}")
    return time, velocity, _best(path, columns, "cmp", (None,))
