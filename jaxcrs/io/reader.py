"""Reading one file, many, or a folder of them as one survey."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.io import headers
from jaxcrs.io.datum_words import at_recorded_datum
from jaxcrs.io.layout import WRITTEN_BY
from jaxcrs.io.options import Reading
from jaxcrs.io.outside import geometry_files, place
from jaxcrs.io.placement import ENDS, PlacedHeaders
from jaxcrs.io.positions import Geometry
from jaxcrs.io.records import number_records
from jaxcrs.io.sources import FileTraces, Paths, as_list, open_files
from jaxcrs.io.timing import common_axis, file_delays, file_interval
from jaxcrs.io.tracefile import TraceFile
from jaxcrs.survey.frame import Frame
from jaxcrs.survey.signal import mute_length
from jaxcrs.survey.survey import Survey, strays

SENSOR_CODES = (11, 12, 13, 14, 15, 16, 17)  # SEG-Y trace identification codes of pressure and multicomponent sensors


def _drop(live: np.ndarray, unwanted: np.ndarray, what: str, notes: list[str]) -> np.ndarray:
    if count := int((live & unwanted).sum()):
        notes.append(f"{count:,} of {len(live):,} traces {what}, and were left out.")
    return live & ~unwanted


def _seismic(code: np.ndarray, wanted: int | None, notes: list[str]) -> np.ndarray:
    """Which traces are seismic data, and not dead or auxiliary, by their trace identification codes."""
    everything = np.ones(len(code), bool)
    if wanted is not None:
        return _drop(everything, code != wanted, f"do not have trace code {wanted}", notes)
    live = _drop(everything, np.isin(code, (2, 3)), "are marked dead", notes)
    sensors = np.intersect1d(code, SENSOR_CODES)
    if len(sensors) > 1:
        raise InputError(f"The input mixes components (trace codes {sensors.tolist()}). Choose one with --trace-code.")
    data = np.isin(code, (0, 1, *SENSOR_CODES))
    return _drop(live, ~data, "are auxiliary", notes) if data.any() else live


def _duplicates(columns: list[np.ndarray], live: np.ndarray) -> np.ndarray:
    """Which live traces repeat an earlier one in every column."""
    order = np.flatnonzero(live)
    order = order[np.lexsort([column[order] for column in columns])]
    repeats = np.zeros_like(live)
    repeats[order[1:]] = np.logical_and.reduce([column[order[1:]] == column[order[:-1]] for column in columns])
    return repeats


def _frame(files: list[TraceFile], unit_code: np.ndarray, reading: Reading) -> Frame:
    in_feet = {file.layout.feet for file in files}
    if len(in_feet) > 1 and not reading.coordinate_units:
        raise InputError(
            "Some files say that they are in feet and others do not. Give the true units with --coordinate-units."
        )
    feet = reading.coordinate_units == "ft" if reading.coordinate_units in ("m", "ft") else True in in_feet
    labelled = {2: "arcsec", 3: "degrees", 4: "dms"}.get(int(np.median(unit_code)), "ft" if feet else "m")
    return Frame(reading.coordinate_units or labelled, feet, radar=reading.radar)


def read(inputs: Paths, reading: Reading | None = None, *, cmp_spacing: float | None = None) -> Survey:
    """Read the headers of SEG-Y, SU or SEG-2 files as one survey. Samples stay on disk until they are needed.

    Args:
        inputs: a file, a folder, several of either, or '-' for standard input.
        reading: settings for files whose headers are wrong or ambiguous.
        cmp_spacing: the distance between CMPs, m, for files with CDP numbers but no coordinates.

    Returns:
        The survey: positions in metres, one for each trace, and a common time axis in seconds. Indexing its ``traces``
        with an array of trace numbers reads (traces, samples) amplitudes.

    Raises:
        InputError: if the files cannot be read without guessing. The message names the setting that settles it.
    """
    reading, notes = reading or Reading(), list[str]()
    return at_recorded_datum(survey_of(*open_inputs(inputs, reading, notes), reading, cmp_spacing, notes))


def open_inputs(inputs: Paths, reading: Reading, notes: list[str]) -> tuple[list[TraceFile], list[tuple[str, Path]]]:
    """The files of traces, and those that give their geometry, each of these with the name of its setting."""
    names = as_list(inputs)
    tables = geometry_files(reading, map(Path, names), notes)
    files = list(open_files(names, reading, notes, [path for _, path in tables]))
    if not files:
        raise InputError("No input was given. Name at least one SEG-Y, SU or SEG-2 file.")
    notes += [note for file in files for note in file.layout.notes]
    return files, tables


def survey_of(
    files: list[TraceFile],
    tables: list[tuple[str, Path]],
    reading: Reading,
    cmp_spacing: float | None,
    notes: list[str],
) -> Survey:
    """The survey in the files that :func:`open_inputs` gave."""
    scans = [file.scan() for file in files]
    steps = {file_interval(file, scan, reading, notes): file.path for file, scan in zip(files, scans, strict=True)}
    if len(steps) > 1:
        raise InputError(
            f"The sample intervals differ: {', '.join(f'{step:g} s in {path}' for step, path in steps.items())}. "
            "Resample the files to one."
        )
    delay = np.concatenate([file_delays(file, scan, reading) for file, scan in zip(files, scans, strict=True)])
    columns = {
        name: np.nan_to_num(np.concatenate([scan.columns.pop(name) for scan in scans]))
        for name in list(scans[0].columns)
    }

    live = _drop(_seismic(columns["code"], reading.trace_code, notes), columns["rms"] == 0, "are all zero", notes)
    lengths = np.repeat([file.layout.samples for file in files], [file.layout.traces for file in files])
    step, placement = next(iter(steps)), None
    frame = own_frame = _frame(files, columns["coordinate_units"][live if live.any() else ...], reading)
    heights = np.column_stack([columns["source_elevation"], columns["receiver_elevation"]])
    heights = heights * headers.scale_factor(columns["elevation_scalar"])[:, None] * frame.length
    if tables:
        units = reading.coordinate_units or frame.in_lengths().units
        placement = place(tables, reading, number_records(files, columns), units, lengths.max() * step, notes)
        for what, missing in placement.missing.items():
            live = _drop(live, missing, what, notes)
        if all(file.layout.text[4:].startswith(WRITTEN_BY) for file in files):
            placement.polarity = placement.delay = None
        if placement.delay is not None:
            delay = np.where(np.isnan(placement.delay), delay, placement.delay)
        if placement.units:
            frame = replace(frame, units=placement.units, feet=placement.units == "ft")
        for end, values in placement.elevations.items():
            heights[:, ENDS.index(end)] = np.nan_to_num(values)
    if not live.any():
        raise InputError(" ".join(["The input has no live traces.", *notes]))
    if invalid := int(columns["invalid"][live].sum()):
        notes.append(f"{invalid:,} samples are NaN or infinite, and were set to zero.")
    time = common_axis(delay[live], lengths[live], step, notes)

    given = {end: np.nan_to_num(at) for end, at in placement.positions.items()} if placement else {}
    geometry = Geometry(columns, live, frame, reading, time.count * time.step, notes, given)
    source, receiver = geometry.positions(cmp_spacing)
    live = _drop(live, strays(source, receiver, live), "have a coordinate far outside the survey", notes)
    keys = [columns["checksum"], columns["rms"], source.real, source.imag, receiver.real, receiver.imag]
    live = _drop(live, _duplicates(keys, live), "repeat another trace", notes)
    if geometry.frame.radar:
        notes.append(
            "Radar data: times are in microseconds, velocities in m/us and frequencies in MHz, wherever the labels "
            "say s and Hz."
        )
    onset = delay + time.step * mute_length(columns["leading_zeros"])
    placed = (
        PlacedHeaders(placement, geometry.frame, source, receiver, heights, own_frame.length) if placement else None
    )
    return Survey(
        FileTraces(files, [scan.sha256 for scan in scans], reading, delay, time, placement, placed),
        time,
        source,
        receiver,
        live,
        columns["rms"],
        onset.astype(np.float32),
        cdp=columns["cdp"].astype(np.int32) if columns["cdp"][live].any() else None,
        lines=np.column_stack([columns["inline"], columns["crossline"]]) if columns["inline"][live].any() else None,
        elevation=heights if heights[live].any() else None,
        frame=geometry.frame,
        notes=tuple(dict.fromkeys(notes)),
    )


def as_survey(inputs: Paths | Survey, reading: Reading, cmp_spacing: float | None) -> Survey:
    """Read files as a survey. A survey is returned as it is."""
    return inputs if isinstance(inputs, Survey) else read(inputs, reading, cmp_spacing=cmp_spacing)
