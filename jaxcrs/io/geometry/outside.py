"""Finding and reading whatever gives the geometry from outside the headers."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from jaxcrs.core.options import flag_name
from jaxcrs.errors import InputError
from jaxcrs.io.geometry.nominal import place_nominally
from jaxcrs.io.geometry.placement import ENDS, Placement
from jaxcrs.io.geometry.records import Records
from jaxcrs.io.geometry.sps import place_by_sps, sps_set
from jaxcrs.io.geometry.station_tables import read_stations
from jaxcrs.io.geometry.table_geometry import place_by_tables
from jaxcrs.io.options import Reading


def _found(setting: str, path: Path, inputs: list[Path], notes: list[str]) -> Path:
    """A geometry file at its path or, if the project has moved since a run recorded that, among or near the inputs."""
    if path.exists():
        return path
    folders = dict.fromkeys(folder for one in inputs for folder in (one, one.parent, one.parent.parent))
    near = [folder / name for folder in folders for name in (Path(path.parent.name, path.name), path.name)]
    for candidate in [*(one for one in inputs if one.name == path.name), *near]:
        if candidate.is_file():
            notes.append(f"{path} does not exist, so {candidate} was read for {flag_name(setting)}.")
            return candidate
    raise InputError(
        f"{flag_name(setting)}: {path} does not exist. Check the name, or put the file beside the input traces."
    )


def geometry_files(reading: Reading, inputs: Iterable[Path], notes: list[str]) -> list[tuple[str, Path]]:
    """The files that give the geometry, each with the name of its setting."""
    inputs = [path.resolve() for path in inputs]
    if reading.sps:
        return [("sps", path) for path in sps_set([_found("sps", Path(path), inputs, notes) for path in reading.sps])]
    named = [(setting, getattr(reading, setting)) for setting in ("source_table", "receiver_table")]
    return [(setting, _found(setting, Path(path), inputs, notes)) for setting, path in named if path]


def place(
    files: list[tuple[str, Path]],
    reading: Reading,
    records: Records,
    seismic: np.ndarray,
    units: str,
    duration: float,
    notes: list[str],
) -> Placement:
    """Place the traces by the geometry files and layouts that ``reading`` gives.

    ``seismic`` is false for auxiliary traces, ``units`` are those of lengths that state none, and ``duration`` is the
    length of a record.
    """
    if reading.sps:
        placement = place_by_sps([path for _, path in files], records, units, notes)
    else:
        paths = dict(files)
        tables = {end: read_stations(paths[f"{end}_table"], end) for end in ENDS if f"{end}_table" in paths}
        placement = place_by_tables(tables, records, seismic, units, duration, reading.radar, notes)
        place_nominally(placement, reading, seismic, notes)
    placement.files = files
    return placement
