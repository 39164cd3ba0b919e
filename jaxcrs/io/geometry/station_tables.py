"""The columns of a source or receiver table."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.io.tables.cells import read_lines, to_number
from jaxcrs.io.tables.headings import OTHER, Form
from jaxcrs.io.tables.table import Table, read_table
from jaxcrs.io.tables.units import Measure

KEYS = {"source": ("record", "file"), "receiver": ("channel", "station")}  # the columns that say whose a row is
POLARITIES = dict.fromkeys(("", "+", "normal", "n", "positive", "pos"), 1.0) | dict.fromkeys(
    ("-", "reversed", "reverse", "rev", "r", "negative", "neg", "inverted", "flipped"), -1.0
)
_END, _NUMBER = "(source|shot|src|receiver|rec|rcv|group|s|r|g)?", "(no|nr|num|number|id)?"
_STATION, _CHANNEL = f"(station|stat|stn|sta|peg|flag){_NUMBER}", f"(channel|chan|chn|ch|tracf){_NUMBER}"
_RECEIVER = f"(receiver|geophone|phone|rcv|rec|recv|group|sensor|hydrophone){_NUMBER}"
_RECORD = f"(record|fieldrecord|ffid|fldr|ffn|field ?file){_NUMBER}"
_VALUES = (
    ("delay", "delay|delrt|(recording|trigger|time)delay|delaytime"),
    (OTHER, "errors?|std|accuracy|depth|time|date|code|type|line|uphole|static|offset|count|charge|interval|last"),
    ("polarity", "polarity|pol|sign"),
    ("longitude", "longitude|lon|long|lng"),
    ("latitude", "latitude|lat"),
    ("y", f"{_END}y|y[srg]|ycoord"),
    ("y", "northing|north|utmn|^n(?=$| (m|ft))"),
    ("x", f"{_END}x|x[srg]|xcoord"),
    ("x", "easting|east|utme|^e(?=$| (m|ft))"),
    ("elevation", f"{_END}elev(ation)?"),
    ("elevation", f"{_END}z|z[srg]|height|altitude|alt|ele|topo(graphy)?|^h"),
    ("x", "distance|dist|chainage|position|pos|location|loc"),
)
_ROW_NUMBER = ("number", "^(no|nr|num|number|id|index|idx)$")  # it numbers the rows, unless another column does
_MEASURES: dict[str, tuple[str, Measure]] = {
    **dict.fromkeys(("x", "y"), ("coordinates|positions|distances", "length")),
    "elevation": ("elevations?", "length"),
    "delay": ("delays?", "time"),
}


def _form(rules: tuple[tuple[str, ...], ...], *order: str) -> Form:
    unheaded = {count: order[:count] for count in range(2, len(order) + 1)}
    return Form((*rules, _ROW_NUMBER), _MEASURES, unheaded, f"{order[0]}, x (m), y (m), elevation (m)")


FORMS = {
    "source": _form(
        (
            ("first_station", "first|1st|start|from|ch(an|annel)? ?1", f"{_STATION}|{_RECEIVER}"),
            ("first_station", "first|1st", _CHANNEL),
            *_VALUES,
            ("station", _STATION),
            ("record", _RECORD),
            ("file", "file|filename"),
            ("record", f"(rec|shot|source|src|shotpoint|sp){_NUMBER}"),
        ),
        *("record", "x", "y", "elevation", "polarity", "delay", "first_station"),
    ),
    "receiver": _form(
        (
            *_VALUES,
            ("channel", f"{_CHANNEL}|trace"),
            ("station", _STATION),
            ("station", f"{_RECEIVER}|point"),
            ("record", f"{_RECORD}|shot"),
        ),
        *("channel", "x", "y", "elevation", "polarity", "delay"),
    ),
}


@dataclass(frozen=True)
class StationTable:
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


def _column(table: Table, name: str) -> np.ndarray:
    if name == "file":
        return np.array(table.cells(name))
    if name != "polarity":
        return table.numbers(name, whole=name in ("record", "channel"), gaps=True)
    signs = [POLARITIES.get(cell.lower()) or to_number(cell, table.mark) for cell in table.cells(name)]
    for row, cell, sign in zip(table.rows, table.cells(name), signs, strict=True):
        if sign not in (1, -1):
            raise InputError(f"{table.path}, line {row.line}: the polarity is {cell!r}. Write 1, or -1 to reverse it.")
    return np.array(signs)


def read_stations(path: Path, end: str) -> StationTable:
    """Read the table of an ``end``, "source" or "receiver"."""
    table, keys = read_table(path, read_lines(path), FORMS[end]), KEYS[end]
    if "number" in table.places and not table.places.keys() & set(keys):
        table.places[keys[0]] = table.places["number"]
    if not table.places.keys() & set(keys):
        raise InputError(
            f"{path} has no column of {keys[0]} numbers: its headings are {', '.join(table.unused([]))}. "
            f"Head one {' or '.join(keys)}, and check that it is the {end} table."
        )
    unused = ("number", "longitude", "latitude") if {"x", "y"} <= table.places.keys() else ("number",)
    columns = {name: _column(table, name) for name in table.places if name not in unused}
    columns = {name: values for name, values in columns.items() if name == "file" or not np.isnan(values).all()}
    if not table.headings and any(set(columns.get(name, ())) == {1, -1} for name in ("y", "elevation")):
        raise InputError(f"{path} has a column of 1 and -1, which may be the polarity. {FORMS[end].advice}")
    units = {name: unit for name in columns if name in _MEASURES and (unit := table.unit(name))}
    lines = np.array([row.line for row in table.rows])
    return StationTable(path, columns, units, lines, table.unused(list(columns)), bool(table.headings))
