"""Reading one file, many, or a folder of them as one survey."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.io.geometry.outside import geometry_files, place
from jaxcrs.io.geometry.placement import PlacedHeaders, Placement, is_corrected
from jaxcrs.io.geometry.positions import Geometry
from jaxcrs.io.geometry.records import listing, number_records, span
from jaxcrs.io.options import Reading, gives_geometry
from jaxcrs.io.segy import headers, trace_codes
from jaxcrs.io.segy.datum_words import at_recorded_datum
from jaxcrs.io.segy.statics_words import header_statics, time_words, unapplied
from jaxcrs.io.segy.timing import common_axis, common_interval, file_delays, time_units
from jaxcrs.io.segy.tracefile import TraceFile
from jaxcrs.io.segy.weighting import trace_gains
from jaxcrs.io.sources import FileTraces, Paths, as_list, open_files
from jaxcrs.survey.frame import Frame
from jaxcrs.survey.signal import mute_length
from jaxcrs.survey.spilling import spilled
from jaxcrs.survey.survey import Survey, strays

CORRECTIONS = ("source_uphole", "source_static", "total_static")  # the words that may allow for a source's depth


def _drop(live: np.ndarray, unwanted: dict[str, np.ndarray], notes: list[str]) -> np.ndarray:
    """Leave out the traces of each unwanted kind, with a note that counts them."""
    for what, which in unwanted.items():
        if count := int((live & which).sum()):
            notes.append(f"{count:,} of {len(live):,} traces {what}, and were left out.")
        live = live & ~which
    return live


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


def _corrected_once(placement: Placement, files: list[TraceFile], notes: list[str]) -> Placement:
    """A placement without its polarity and delays, if jaxcrs wrote the input and applied them then."""
    if not placement.corrects or not all(map(is_corrected, files)):
        return placement
    notes.append("The input has had its tables' polarity and delays applied, so they were not applied again.")
    return replace(placement, polarity=None, delays={})


def read(inputs: Paths, reading: Reading | None = None, *, cmp_spacing: float | None = None) -> Survey:
    """Read the headers of SEG-Y, SU or SEG-2 files as one survey. Samples stay on disk until they are needed.

    Args:
        inputs: a file, a folder, several of either, or '-' for standard input.
        reading: settings for files whose headers are wrong or ambiguous, and any geometry from outside them.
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
    code = np.concatenate([scan.columns["code"] for scan in scans])
    code = np.where(code == reading.trace_code, code, trace_codes.original(code))
    trace_codes.check_time_samples(code, reading.trace_code, {file.layout.text for file in files}, notes)
    step = common_interval(files, scans, reading, notes)
    unit = np.concatenate([time_units(file, scan, reading) for file, scan in zip(files, scans, strict=True)])
    delay = np.concatenate([file_delays(file, scan, reading) for file, scan in zip(files, scans, strict=True)])
    lengths = np.repeat([file.layout.samples for file in files], [file.layout.traces for file in files])
    columns = {
        name: spilled(np.nan_to_num(np.concatenate([scan.columns.pop(name) for scan in scans])))
        for name in list(scans[0].columns)
    }
    live = _drop(np.ones(len(code), bool), trace_codes.unwanted(code, reading.trace_code), notes)
    live = _drop(live, {"are all zero": columns["rms"] == 0}, notes)
    frame = _frame(files, columns["coordinate_units"][live if live.any() else ...], reading)

    records = number_records(files, columns)
    auxiliary = trace_codes.is_auxiliary(code) & (code != reading.trace_code)
    placement = Placement(spilled(records.record), spilled(records.channel))
    if gives_geometry(reading):
        units = reading.coordinate_units or frame.in_lengths().units
        placement = place(tables, reading, records, ~auxiliary, units, lengths.max() * step, notes)
        placement = _corrected_once(placement, files, notes)
        live, delay = _drop(live, placement.missing, notes), placement.delayed(delay)
    elif not columns["unplaced"][live].all():
        live = _drop(live, {"have no SOURCE_LOCATION or RECEIVER_LOCATION": columns["unplaced"] > 0}, notes)
    if not live.any():
        raise InputError(" ".join(["The input has no live traces.", *notes]))
    if invalid := int(columns["invalid"][live].sum()):
        notes.append(f"{invalid:,} samples are NaN or infinite, and were set to zero.")
    time = common_axis(delay[live], lengths[live], step, notes)
    gain = trace_gains(files, columns["weighting"], columns["rms"] * live, notes)

    stated = all(scan.ends_stated for scan in scans)
    geometry = Geometry(columns, live, frame, reading, time.count * time.step, notes, placement, stated)
    source, receiver = map(spilled, geometry.positions(cmp_spacing))
    far = strays(source, receiver, live, np.abs(receiver - source) if placement.positions else geometry.offset)
    keys = [columns["checksum"], columns["rms"], source.real, source.imag, receiver.real, receiver.imag]
    live = _drop(
        live, {f"have a coordinate far outside the survey (records {listing(placement.record[far])})": far}, notes
    )
    live = _drop(live, {"repeat another trace": _duplicates(keys, live)}, notes)
    heights = np.column_stack([columns["source_elevation"], columns["receiver_elevation"]])
    height_unit = headers.scale_factor(columns["elevation_scalar"]) * frame.length
    heights = placement.heights(heights * height_unit[:, None], (source, receiver), live, notes)
    times, warnings = time_words(columns, unit, placement.times, time.count * step) | {"delay": delay}, list[str]()
    statics, applied = header_statics(times, live, reading.header_statics, notes, warnings)
    warnings += unapplied(columns, times, live, any(file.layout.uncorrelated for file in files))
    depth = columns["source_depth"] * height_unit if placement.depth is None else placement.depth
    on_land = not columns["water_depth"][live].any()
    if on_land and not warnings and not any(times[name][live].any() for name in CORRECTIONS) and np.ptp(depth[live]):
        warnings.append(
            f"The sources lie {span(depth[live].round(1))} m deep, and no uphole times or statics make up for that. "
            "Subtract the depths from the sources' elevations, or run `jaxcrs statics` after the stack."
        )
    heights, moved = spilled(heights), 0 if statics is None else statics.sum(1)
    if geometry.frame.radar:
        notes.append(
            "Radar data: times are in microseconds, velocities in m/us and frequencies in MHz, wherever the labels "
            "say s and Hz."
        )

    placed = None
    if gives_geometry(reading) or any(scan.beyond_headers for scan in scans):
        placed = PlacedHeaders(placement, geometry.frame, (source, receiver), heights, auxiliary, frame.length)
    muted = mute_length(columns["leading_zeros"])
    hashes, lines = [scan.sha256 for scan in scans], [columns["inline"], columns["crossline"]]
    return Survey(
        FileTraces(
            files, hashes, replace(reading, header_statics=applied), delay, time, placement, gain, placed, statics
        ),
        time,
        source,
        receiver,
        live,
        columns["rms"] if gain is None else spilled(columns["rms"] * gain),
        spilled((delay + (muted > 0) * moved + time.step * muted).astype(np.float32)),
        cdp=spilled(columns["cdp"].astype(np.int32)) if columns["cdp"][live].any() else None,
        lines=spilled(np.column_stack(lines)) if lines[0][live].any() else None,
        elevation=heights if heights[live].any() else None,
        frame=geometry.frame,
        notes=tuple(dict.fromkeys(notes)),
        warnings=tuple(warnings),
    )


def as_survey(inputs: Paths | Survey, reading: Reading, cmp_spacing: float | None) -> Survey:
    """Read files as a survey. A survey is returned as it is."""
    return inputs if isinstance(inputs, Survey) else read(inputs, reading, cmp_spacing=cmp_spacing)
