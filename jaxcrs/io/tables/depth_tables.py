"""Text tables of interval velocity against depth."""

import re
from pathlib import Path

import numpy as np

from jaxcrs.core.units import FOOT
from jaxcrs.errors import InputError
from jaxcrs.io.tables.delimited import DELIMITERS, decimal_mark, is_number, read_lines, to_number

Log = tuple[np.ndarray, np.ndarray]
"""Growing depths (m), and the velocities there (m/s)."""

HEADINGS = {"cmp": r"^c[dm]p", "depth": r"depth|^z\b|^tvd", "velocity": r"vel|^v"}
OF_TIME = r"time|twt|rms|nmo"  # headings of a table that is not of interval velocity in depth
UNITS = {r"km": 1e3, r"f(ee)?t": FOOT}
FORM = "Give rows of depth and velocity, or of CMP, depth and velocity."


def _columns(path: Path, headings: list[str], count: int) -> dict[str, tuple[int, float]]:
    """The column and the unit of each quantity: by the headings, or else by position, in metres."""
    found = {name: [k for k, text in enumerate(headings) if re.search(word, text)] for name, word in HEADINGS.items()}
    if len(headings) == count and found["depth"] and found["velocity"]:
        places = {name: places[0] for name, places in found.items() if places}
        return {
            name: (k, next((size for unit, size in UNITS.items() if re.search(unit, headings[k])), 1.0))
            for name, k in places.items()
        }
    if any(re.search(OF_TIME, text) for text in headings):
        raise InputError(f"{path} is a function of time, and interval velocity in depth is needed. {FORM}")
    if count not in (2, 3):
        raise InputError(f"{path} has {count} columns, and no headings that name its depths and velocities. {FORM}")
    return {name: (k, 1.0) for k, name in enumerate(list(HEADINGS)[-count:])}


def read_logs(path: Path) -> dict[float | None, Log]:
    """The functions in a table, by CMP number. A table with no such column has one, under None."""
    lines = read_lines(path)
    for delimiter in DELIMITERS:
        cells = [line.cells(delimiter) for line in lines]
        numeric = [k for k, row in enumerate(cells) if len(row) > 1 and all(map(is_number, row))]
        if numeric := [k for k in numeric if not lines[k].comment]:
            break
    else:
        raise InputError(f"{path} has no rows of numbers. {FORM}")
    count = len(cells[numeric[0]])
    for line, row in zip(lines[numeric[0] :], cells[numeric[0] :], strict=True):
        if not line.comment and (len(row) != count or not all(map(is_number, row))):
            raise InputError(f"{path}, line {line.number}: expected {count} numbers. {FORM}")
    mark = decimal_mark([cell for k in numeric for cell in cells[k]], delimiter, path)
    table = np.array([[to_number(cell, mark) for cell in cells[k]] for k in numeric], float)
    # A unit in brackets belongs to the heading before it, even if spaces separate the cells.
    above = re.sub(r"\t(?=[(\[])", " ", "\t".join(cells[numeric[0] - 1])).lower().split("\t") if numeric[0] else []
    values = {name: table[:, k] * unit for name, (k, unit) in _columns(path, above, count).items()}
    cmps, logs = values.get("cmp", np.zeros(len(table))), dict[float | None, Log]()
    for cmp in np.unique(cmps):
        depth, velocity = values["depth"][cmps == cmp], values["velocity"][cmps == cmp]
        order = np.argsort(depth, kind="stable")
        logs[float(cmp) if "cmp" in values else None] = depth[order], velocity[order]
    return logs
