"""Matching the rows of source and receiver tables to traces."""

from pathlib import PureWindowsPath

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.io.geometry.placement import Placement
from jaxcrs.io.geometry.records import Records, listing, rows_of, span
from jaxcrs.io.geometry.station_tables import StationTable
from jaxcrs.io.tables.units import LENGTHS, TIMES

VALUES = ("x", "y", "longitude", "latitude", "elevation", "polarity", "delay", "first_station")


def _rows(table: StationTable, name: str, listed: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Each trace's row, or -1. Two rows for one key must agree."""
    first = rows_of(listed, listed)
    if (first < 0).any():
        raise InputError(f"{table.path}, line {table.lines[first.argmin()]} has no {name}. Fill it in.")
    for values in (table.columns[column] for column in VALUES if column in table.columns):
        if (differs := ~np.isclose(values, values[first], rtol=0, atol=0, equal_nan=True)).any():
            row = differs.argmax()
            raise InputError(
                f"{table.path}: lines {table.lines[first[row]]} and {table.lines[row]} are for the same {name}, "
                "and differ. Keep one."
            )
    return rows_of(listed, wanted)


def _check_origin(table: StationTable, name: str, listed: np.ndarray, wanted: np.ndarray) -> None:
    """Refuse a table that counts from 0 where the input counts from 1, which would move every trace by one row."""
    if np.nanmin(listed) == 0 and wanted.min() == 1 and np.nanmax(listed) < wanted.max():
        raise InputError(
            f"{table.path} lists {name}s {span(listed)}, and the input has {span(wanted)}. Count them from 1."
        )


def _source_rows(table: StationTable, records: Records, placement: Placement, notes: list[str]) -> np.ndarray:
    columns = table.columns
    if "file" in columns:
        listed = np.array([PureWindowsPath(name).name.lower() for name in columns["file"]])
        names = [name.lower() for name in records.names]
        for known in (names, [name.rpartition(".")[0] for name in names]):
            if np.isin(known, listed).any() and len(set(known)) == len(known) and len(set(listed)) == len(listed):
                return _rows(table, "file", listed, np.array(known))[records.file]
        if "record" not in columns:
            if not all(name.isdecimal() for name in listed):
                raise InputError(
                    f"{table.path} names files such as {columns['file'][0]}, and the input has {records.names[0]}. "
                    "Name each of the input's files once, or give record numbers."
                )
            columns = {"record": listed.astype(float)}
    if "record" not in columns:
        raise InputError(f"{table.path}: the column of record numbers is empty. Fill it in.")
    numbers = records.matching(columns["record"], table.path.name, notes, points=True)
    if numbers is not records.point:  # outputs keep their record numbers
        placement.record = numbers
    _check_origin(table, "record", columns["record"], numbers)
    return _rows(table, "record", columns["record"], numbers)


def _receiver_rows(
    table: StationTable, records: Records, placement: Placement, seismic: np.ndarray, first_station: np.ndarray | None
) -> np.ndarray:
    columns, channel = table.columns, placement.channel
    names = ("channel", "station") if first_station is None else ("station", "channel")
    name = next((name for name in names if name in columns), None)
    if name is None:
        raise InputError(f"{table.path}: the column of channel numbers is empty. Fill it in.")
    listed, wanted = columns[name], channel if first_station is None else first_station + channel - 1
    if first_station is None and name == "station" and records.station[seismic].all():
        # The recorder's own station numbers follow a rolling spread, where the channels do not.
        wanted = max((records.station, channel), key=lambda numbers: int(np.isin(numbers, listed).sum()))
    if first_station is None:
        _check_origin(table, name, listed, wanted[seismic])
    if "record" in columns:
        rows = _rows(table, f"record and {name}", columns["record"] + 1j * listed, placement.record + 1j * wanted)
    else:
        rows = _rows(table, name, listed, wanted)
    if (rows < 0).all():
        kind = "channels" if first_station is None else "stations"
        raise InputError(
            f"{table.path} lists {name}s {span(listed)}, and the input has {kind} {span(wanted)}. Use the input's "
            "channel numbers, or give each record's first_station, that of channel 1, in the source table."
        )
    return rows


def _at(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.where(rows >= 0, values[rows], np.nan)


def _units(tables: list[StationTable], default: str) -> tuple[str, str]:
    """The unit of the lengths that state none, and the unit of the survey's coordinates: m, ft or degrees."""
    stated = {table.units[name] for table in tables for name in ("x", "y") if name in table.units}
    geographic = {"longitude" in table.columns for table in tables if {"x", "longitude"} & set(table.columns)}
    if len(geographic) > 1:
        raise InputError("One table has longitudes and latitudes, and the other x and y. Use one system in both.")
    length = next(iter(stated)) if len(stated) == 1 else default if default in LENGTHS else "m"
    if True in geographic or (default == "degrees" and not stated):
        return length, "degrees"
    return length, "ft" if length in ("ft", "usft") else "m"


def _positions(table: StationTable, length: str, units: str) -> np.ndarray | None:
    """Each row's position in ``units``, if the table has positions. ``length`` is the unit where none is stated."""
    columns = table.columns
    east, north = ("longitude", "latitude") if {"longitude", "latitude"} & set(columns) else ("x", "y")
    if east not in columns and north not in columns:
        return None
    if east not in columns or (units == "degrees" and north not in columns):
        lacking = north if east in columns else east
        raise InputError(f"{table.path} has no column for {lacking}. Add one, or head it so.")
    x, y = columns[east], columns.get(north, np.zeros(len(table.lines)))
    if units == "degrees":
        return x + 1j * y
    x_unit = table.units.get("x", table.units.get("y", length))
    return (x * LENGTHS[x_unit] + 1j * y * LENGTHS[table.units.get("y", x_unit)]) / LENGTHS[units]


def _at_stations(station: np.ndarray, receivers: StationTable, values: np.ndarray) -> np.ndarray:
    """The receivers' ``values`` at some stations: interpolated between theirs, and continued straight beyond them."""
    known = receivers.columns.get("station", receivers.columns.get("channel", values))
    numbers, first = np.unique(known[np.isfinite(values)], return_index=True)
    values = values[np.isfinite(values)][first]
    if len(numbers) < 2:
        raise InputError(f"{receivers.path} has too few stations to place the sources by. Give the sources' x.")
    left = (np.searchsorted(numbers, station) - 1).clip(0, len(numbers) - 2)
    return values[left] + (station - numbers[left]) * np.diff(values)[left] / np.diff(numbers)[left]


def _delays(table: StationTable, duration: float, radar: bool) -> np.ndarray:
    """Each row's delay in the survey's unit of time, which is also that of a column that states none."""
    delay = table.columns["delay"]
    if "delay" in table.units:
        return delay * TIMES[table.units["delay"]] * (1e6 if radar else 1)
    if (largest := np.nanmax(np.abs(delay))) > duration / 2 or (largest and not np.nansum(delay % 1)):
        raise InputError(
            f"{table.path}: delays of up to {largest:g} may be in seconds or in milliseconds. "
            "Head the column delay_s or delay_ms."
        )
    return delay


def _understood(table: StationTable, length: str, units: str, radar: bool) -> str:
    """A note on how a table was read."""
    x_unit = table.units.get("x", "degrees" if units == "degrees" else length)
    shown = {"x": x_unit, "y": x_unit, "elevation": _height_unit(table, length), "delay": "us" if radar else "s"}
    shown |= table.units
    columns = ", ".join(name + (f" ({shown[name]})" if name in shown else "") for name in table.columns)
    note = f"{table.path.name} was read as {len(table.lines):,} rows of {columns}"
    note += "." if table.headed else ", by their order. If that is wrong, give the columns headings."
    return note + f" Not used: {', '.join(table.ignored)}." * bool(table.ignored)


def _height_unit(table: StationTable, length: str) -> str:
    """The unit of a table's elevations: their own, else that of its positions, but never kilometres."""
    beside = table.units.get("x", length)
    return table.units.get("elevation", "m" if beside == "km" else beside)


def place_by_tables(
    tables: dict[str, StationTable],
    records: Records,
    seismic: np.ndarray,
    default_units: str,
    duration: float,
    radar: bool,
    notes: list[str],
) -> Placement:
    """Place traces by the tables of either end or both. ``duration`` is the length of a record, in its unit of time."""
    placement = Placement(records.record, records.channel)
    length, units = _units(list(tables.values()), default_units)
    first_station = None
    for end, table in tables.items():
        columns = dict(table.columns)
        if end == "source":
            rows = _source_rows(table, records, placement, notes)
        else:
            rows = _receiver_rows(table, records, placement, seismic, first_station)
        missing = rows < 0
        position = _positions(table, length, units)
        if "elevation" in columns:
            columns["elevation"] = columns["elevation"] * LENGTHS[_height_unit(table, length)]
        if position is None and end == "source" and "station" in columns and "receiver" in tables:
            receivers = tables["receiver"]
            if (known := _positions(receivers, length, units)) is not None:
                position = _at_stations(columns["station"], receivers, known)
            if "elevation" in receivers.columns and "elevation" not in columns:
                heights = receivers.columns["elevation"] * LENGTHS[_height_unit(receivers, length)]
                columns["elevation"] = _at_stations(columns["station"], receivers, heights)
        if position is None and (table.ignored or not set(VALUES) & set(columns)) and "polarity" not in columns:
            raise InputError(
                f"{table.path} has no column of positions among {', '.join([*table.columns, *table.ignored])}. "
                "Head one x."
            )
        if position is not None:
            placement.positions[end], placement.units = _at(position, rows), units
            missing |= np.isnan(placement.positions[end])
        if "elevation" in columns:
            placement.elevations[end] = _at(columns["elevation"], rows)
        if "first_station" in columns:
            if "receiver" not in tables:
                raise InputError(f"{table.path} gives first stations. Give their positions with --receiver-table.")
            first_station = _at(columns["first_station"], rows)
            missing |= np.isnan(first_station)
        if "polarity" in columns:
            sign = np.where(missing, 1, columns["polarity"][rows])
            placement.polarity = sign if placement.polarity is None else placement.polarity * sign
        if "delay" in columns:
            placement.delays[end] = _at(_delays(table, duration, radar), rows)
        kind, numbers = ("records", placement.record) if end == "source" else ("channels", placement.channel)
        if end == "receiver" and first_station is not None:
            kind, numbers = "stations", first_station + placement.channel - 1
        absent = listing(numbers[missing & seismic & ~placement.unlisted])
        placement.missing[f"are not in {table.path.name} ({kind} {absent})"] = missing
        notes.append(_understood(table, length, units, radar))
    return placement
