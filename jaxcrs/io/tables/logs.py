"""Tables of interval velocity against depth: models and wells."""

import logging
from pathlib import Path

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.io.tables.cells import read_lines
from jaxcrs.io.tables.table import read_table
from jaxcrs.io.tables.units import size_of
from jaxcrs.io.tables.velocity_tables import (
    DEPTH_FORM,
    axis_column,
    cmp_numbers,
    counted,
    functions_of,
    velocity_column,
)

log = logging.getLogger("jaxcrs")

Log = tuple[np.ndarray, np.ndarray]
"""Growing depths (m), and the velocities there (m/s)."""


def read_logs(path: Path, *, feet: bool = False) -> dict[int | None, Log]:
    """A table's functions by CMP number, or its one under None. What was understood is logged.

    In a survey in ``feet``, the table must state its units.
    """
    table = read_table(path, read_lines(path), DEPTH_FORM)
    names = axis_column(table, ("depth",)), velocity_column(table, ("interval velocity", "P velocity"))
    stated = [table.unit(name) for name in names]
    if None in stated and (feet or any("ft" in (unit or "") for unit in stated)):
        raise InputError(f"{path}: the {names[stated.index(None)]} may be in feet or in metres. {DEPTH_FORM.advice}")
    units, cmps, columns = (stated[0] or "m", stated[1] or "m/s"), cmp_numbers(table), list(map(table.numbers, names))
    if columns[0].max() <= 0 > columns[0].min():
        raise InputError(f"{path}: the depths are negative. Give them as positive downwards.")
    found = functions_of(path, cmps, *(column * size_of(unit) for column, unit in zip(columns, units, strict=True)))
    ranges = (
        f"{table.heading(name)!r} from {column.min():g} to {column.max():g} {unit}{' (assumed)' * (not said)}"
        for name, column, unit, said in zip(names, columns, units, stated, strict=True)
    )
    log.info("Read %s as %s: %s.", path, counted(list(found)), ", and ".join(ranges))
    ordered = {cmp: pairs[:, np.argsort(pairs[0], kind="stable")] for cmp, pairs in found.items()}
    return {None if np.isnan(cmps[0]) else cmp: (depths, speeds) for cmp, (depths, speeds) in ordered.items()}
