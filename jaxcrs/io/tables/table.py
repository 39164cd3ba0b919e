"""The reader of every text table: of stations, of velocities in time and in depth, and of wells."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from pathlib import Path

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.io.tables.cells import MISSING, Row, decimal_mark, is_number, split, to_number, unexpected
from jaxcrs.io.tables.headings import Form, Meaning, spaced_headings
from jaxcrs.io.tables.units import heading_unit, is_unit, remarked_units

LABEL = re.compile(r"(?i)\W*(?:cdp|cmp)[\W_]*(?:no|nr|number)?\W*(\d{1,9})\W*")  # a line "CDP 100" begins a function
SUMMARY = re.compile(r"(?i)\W*(grand |sub)?(total|sum|mean|average|count|min|max|page|end|eof)\b")
TITLE = re.compile(r"(?i)\W*(line|well|survey|profile)\b")  # such a line is no row, though it ends with a number
WITH_UNIT = re.compile(r"([\d.,]*) ?([^\W\d][^\d]{0,8})")
SEMICOLONS = "Numbers with decimal commas need semicolons between them."
MOST_TITLES = 200  # lines that may come before the first row


@dataclass(frozen=True)
class Table:
    """A table's columns by their meaning. Their cells are text until they are asked for.

    Attributes:
        path: its file.
        form: its kind.
        rows: those that hold values.
        places: the place of each named column in a row.
        rivals: the place of another column whose heading means the same, where there is one.
        headings: by place. There are none if the columns were taken in their order.
        remarks: its titles, comments and footers.
        labels: for each row, the CMP number of the last line such as "CDP 100", or NaN.
        mark: the decimal mark.
    """

    path: Path
    form: Form
    rows: list[Row]
    places: dict[str, int]
    rivals: dict[str, int] = field(default_factory=dict)
    headings: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    labels: list[float] = field(default_factory=list)
    mark: str = "."

    def heading(self, name: str) -> str:
        """A column's heading, or its name if it has none."""
        return self.headings[self.places[name]] if self.headings else name

    def cells(self, name: str) -> list[str]:
        """A column's text."""
        if name in self.rivals:
            raise InputError(
                f"{self.path} has two columns for {name}: {self.heading(name)!r} and "
                f"{self.headings[self.rivals[name]]!r}. Keep one."
            )
        return ["".join(row.cells[self.places[name] :][:1]) for row in self.rows]

    def numbers(self, name: str, *, whole: bool = False, gaps: bool = False) -> np.ndarray:
        """A column's values. If it may have ``gaps``, an empty cell gives NaN."""
        values = np.empty(len(self.rows))
        for k, cell in enumerate(self.cells(name)):
            value = to_number(cell, self.mark)
            if value is None and gaps and cell.lower() in MISSING:
                value = np.nan
            elif value is None or not np.isfinite(value) or (whole and value % 1):
                raise InputError(
                    f"{self.path}, line {self.rows[k].line}: {name} is {cell!r}, which is not a "
                    f"{'whole ' * whole}number. Correct it. " + self.form.advice * (not self.headings)
                )
            values[k] = value
        return values

    def unit(self, name: str) -> str | None:
        """A column's unit as its heading states it, or else as the remarks do."""
        noun, measure = self.form.measures[name]
        try:
            if self.headings and (unit := heading_unit(self.heading(name), measure)):
                return unit
        except ValueError:
            raise InputError(
                f"{self.path}: the unit in {self.heading(name)!r} is not understood. {self.form.advice}"
            ) from None
        units = sorted({unit for remark in self.remarks for unit in remarked_units(remark, noun, measure)})
        if len(units) > 1:
            raise InputError(f"{self.path} gives the {name} in {' and in '.join(units)}. State one unit, and use it.")
        return units[0] if units else None

    def unused(self, used: list[str]) -> tuple[str, ...]:
        """The headings of all but the ``used`` columns."""
        taken = {self.places.get(name) for name in used}
        return tuple(heading for k, heading in enumerate(self.headings) if heading and k not in taken)


def _upright(rows: list[Row], form: Form) -> list[Row]:
    """A table that runs across the page, with a heading before each row's numbers, turned; else nothing."""
    across = [row for row in rows if row.numeric]
    if not 1 < len(across) <= len(form.measures) or any(
        row.numeric != list(range(1, len(row.filled))) for row in across
    ):
        return []
    if len({meaning.name for row in across if "=" not in row.text and (meaning := form.meaning(row.cells[0]))}) < len(
        across
    ):
        return []
    columns = zip_longest(*(row.filled for row in across), fillvalue="")
    turned = [Row(across[0].line, "\t".join(cells), False, list(cells)) for cells in columns]
    return [row._replace(comment=True, cells=[]) for row in rows if not row.numeric] + turned


def _without_units(rows: list[Row]) -> tuple[list[Row], list[str]]:
    """The rows with cells such as "1500 m/s" cut to their numbers, and the units that they and other cells hold."""
    units = set[str]()

    def bare(cell: str) -> str:
        if (found := WITH_UNIT.fullmatch(cell)) and is_unit(found[2]):
            units.add(found[2])
            return found[1] or cell
        return cell

    return [row._replace(cells=list(map(bare, row.cells))) if re.match(r"\W*\d", row.text) else row for row in rows], [
        *units
    ]


def _typical(path: Path, rows: list[Row], form: Form) -> Row:
    """The first row whose numbers stand where those of most rows do."""
    some = [
        row for row in rows[: 2 * MOST_TITLES] if row.numeric and not any(p.match(row.text) for p in (TITLE, SUMMARY))
    ]
    if not (some := [row for row in some if not LABEL.fullmatch(row.text)]):
        raise InputError(f"{path} has no rows of numbers. {form.advice}")
    counts = Counter(tuple(row.numeric) for row in some)
    return max(some, key=lambda row: (counts[tuple(row.numeric)], len(row.numeric)))


def _under_columns(row: Row, typical: Row, delimiter: str) -> list[str]:
    """A line's words by the places of a ``typical`` row's cells, or nothing if they are not laid out so."""
    if row.numeric or (row.comment and re.search(r"\bin\b", row.text)):  # "velocity in m/s, time in ms" is a remark
        return []
    if delimiter != " " and (len(row.filled) > 1 or len(row.cells) == len(typical.cells)):
        return row.cells
    places = [k for k, cell in enumerate(typical.cells) if cell]
    for words in spaced_headings(row.text)[: 2 if row.comment else None]:
        # A last column of remarks may be empty in this row, or hold several words.
        has_remarks = len(words) == len(typical.numeric) + 1 and re.match(r"(?i)comment|remark|note", words[-1])
        if len(words) == len(places) or has_remarks:
            by_place = dict(zip(places, words, strict=False))
            return [by_place.get(k, "") for k in range(len(typical.cells))]
    return []


def _headings(rows: list[Row], typical: Row, delimiter: str, form: Form) -> tuple[list[str], list[Row], int]:
    """The headings with any units below them, the lines that they are on, and the index of the first row after them."""
    headings: list[str] = []
    own: list[Row] = []
    for row in rows[:MOST_TITLES]:
        cells = _under_columns(row, typical, delimiter)
        named = {meaning.name for cell in cells if (meaning := form.meaning(cell))}
        if own and any(map(is_unit, cells)) and all(is_unit(cell) or len(cell) < 2 for cell in cells):
            headings, own = [" ".join(pair).strip() for pair in zip_longest(headings, cells, fillvalue="")], [*own, row]
        elif len(named) > 1:
            headings, own = cells, [row]
        elif row.numeric and (len(row.numeric) == len(row.filled) or (own and not TITLE.match(row.text))):
            break
    return headings, own, next((k + 1 for k, row in enumerate(rows[:MOST_TITLES]) if own and row is own[-1]), 0)


def _by_order(path: Path, rows: list[Row], typical: Row, form: Form) -> tuple[dict[str, int], int]:
    """The places of the columns of a table with no headings, and the index of its first row."""
    first = next(k for k, row in enumerate(rows) if row.numeric == typical.numeric and not LABEL.fullmatch(row.text))
    titles = [row for row in rows[:first] if not (row.comment or TITLE.match(row.text) or LABEL.fullmatch(row.text))]
    for row in titles:
        if row.numeric and (row.numeric[0] == 0 or len(row.filled) <= len(typical.filled) + 1):
            raise unexpected(path, row, f"{len(typical.numeric)} numbers")
    if titles and len(titles[-1].filled) == len(typical.filled):
        raise InputError(f"{path}: the headings {titles[-1].text.strip()!r} are not understood. {form.advice}")
    if any(re.search(r"\d", cell) and not is_number(cell) for cell in typical.cells[: typical.numeric[-1]]):
        raise InputError(f"{path}, line {typical.line} has text among its numbers. {form.advice} {SEMICOLONS}")
    if len(typical.numeric) not in form.unheaded:
        raise InputError(
            f"{path} has no headings, and line {typical.line} holds {len(typical.numeric)} numbers. "
            f"{form.advice} {SEMICOLONS}"
        )
    return dict(zip(form.unheaded[len(typical.numeric)], typical.numeric, strict=True)), first


def _by_headings(headings: list[str], form: Form) -> tuple[dict[str, int], dict[str, int]]:
    """The places of the named columns, and of any that are named just as surely."""
    best: dict[Meaning, int] = {}
    places, rivals = dict[str, int](), dict[str, int]()
    for meaning, k in sorted((meaning, k) for k, heading in enumerate(headings) if (meaning := form.meaning(heading))):
        if places.setdefault(meaning.name, k) == best.setdefault(meaning, k) != k:
            rivals[meaning.name] = k
    return dict(sorted(places.items(), key=lambda item: item[1])), rivals


def read_table(path: Path, lines: list[Row], form: Form) -> Table:
    """The table in a file's ``lines``. Titles, comments, totals and other columns may stand around its values."""
    numbered = [line for line in lines if not line.comment and re.search(r"\d", line.text)]
    numbered = [line for line in numbered if not (LABEL.fullmatch(line.text) or SUMMARY.match(line.text))]
    rows, delimiter = split(path, lines, numbered[len(numbered) // 2]) if numbered else ([], " ")
    rows, remarks = _without_units(rows)
    if turned := _upright(rows, form):
        rows, delimiter = turned, "\t"
    typical = _typical(path, rows, form)
    headings, own, first = _headings(rows, typical, delimiter, form)
    places, rivals = _by_headings(headings, form)
    if not headings:
        places, first = _by_order(path, rows, typical, form)

    last = max((k for k, row in enumerate(rows) if row.numeric and not SUMMARY.match(row.text)), default=0)
    repeated, values, labels, label = {row.text for row in own}, [], [], np.nan
    for k, row in enumerate(rows):
        if found := LABEL.fullmatch(row.text):
            label = float(found[1])
        elif row.text in repeated or (k >= first and SUMMARY.match(row.text)):
            continue
        elif k < first or row.comment or (k > last and not re.search(r"\d", row.text)):
            remarks.append(row.text)
        # Between spaces, an empty cell would move the later ones under the wrong headings.
        elif (
            len(row.numeric) != len(typical.numeric)
            if headings and delimiter == " "
            else not headings and row.numeric != typical.numeric
        ):
            raise unexpected(path, row, f"{len(typical.numeric)} numbers, as on line {typical.line}")
        elif headings and row.numeric and row.numeric[-1] >= len(headings):
            raise InputError(
                f"{path}, line {row.line} has {len(row.cells)} cells under {len(headings)} headings. "
                "Give each cell one heading, and use decimal points where commas separate the cells."
            )
        else:
            values.append(row)
            labels.append(label)
    if not values:
        raise InputError(f"{path} has headings but no rows. Add them.")

    table = Table(path, form, values, places, rivals, headings, remarks, labels)
    speeds = [name for name, (_, measure) in form.measures.items() if measure == "speed" and name in places]
    fast = [name for name in speeds if name not in rivals and table.unit(name) in (None, "m/s", "ft/s")]
    cells = (cell for row in values for k, cell in enumerate(row.cells) if k in places.values())
    return replace(
        table, mark=decimal_mark(path, cells, (cell for name in fast for cell in table.cells(name)), delimiter)
    )
