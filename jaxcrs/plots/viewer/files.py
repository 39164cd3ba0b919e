"""Working out how to show a file that is no section of a run, from its text header and a few trace headers."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxcrs.core.axes import TimeAxis
from jaxcrs.io.options import Reading
from jaxcrs.io.seg2.file import Seg2File
from jaxcrs.io.segy import headers
from jaxcrs.io.segy.layout import WRITTEN_BY
from jaxcrs.io.segy.timing import common_axis, file_delays, file_interval
from jaxcrs.io.segy.tracefile import FileScan, TraceFile
from jaxcrs.io.sources import open_file
from jaxcrs.plots.viewer.arrangement import IN_FILE_ORDER, Arrangement, probes, sorted_by_place
from jaxcrs.plots.viewer.sections import DEPTH, RADAR_TIME, TIME, Shown
from jaxcrs.runs.provenance import marks_in
from jaxcrs.runs.section_titles import MEANINGS

# What the text header of an output says if its samples are in depth, and if they are of radar.
SAYS_DEPTH, SAYS_RADAR = "Samples are in depth", "Radar: the interval is in picoseconds"
STYLE_TRACES = 16  # whose signs tell a model from amplitudes


def description(file: TraceFile) -> str:
    """The text header of a file that jaxcrs wrote, as one paragraph. It is empty for any other file."""
    text = file.layout.text
    rows = (text[at + 4 : at + 80].strip() for at in range(0, len(text), 80))
    return " ".join(rows) if text[4:].startswith(WRITTEN_BY) else ""


def _time_axis(file: TraceFile, notes: list[str]) -> tuple[TimeAxis, bool]:
    """The axis that holds a file's traces, and whether they start at different times."""
    if isinstance(file, Seg2File):  # its headers cannot hold every interval, and it is a single record
        scan = file.scan()
    else:
        fields = file.fields(probes(file.layout.traces))
        scan = FileScan({name: fields[name] for name in headers.READ}, "")
    delay, step = file_delays(file, scan, file.reading), file_interval(file, scan, file.reading, notes)
    return common_axis(delay, np.full(len(delay), file.layout.samples), step, notes), bool(np.ptp(delay))


def _is_one_shot(file: TraceFile) -> bool:
    """Whether a file is a single record, whose CMP numbers may grow from trace to trace as those of a section do."""
    fields = file.fields(probes(file.layout.traces))
    same = {name: (fields[name] == fields[name][0]).all() for name in ("shot", "source_x", "source_y", "offset")}
    return isinstance(file, Seg2File) or (not same.pop("offset") and all(same.values()))


def _style(said: str, *, positive: bool) -> tuple[str, str]:
    """The style and the unit of a file's values, from its :func:`description` and whether all are ``positive``."""
    for what in MEANINGS.values() if " run. Values: " in said else ():
        if re.search(rf"Values: {re.escape(what.title)}[,.]", said):
            return what.style, what.unit
    if re.search(r"Values: (Intercept|Gradient)\.", said):
        return "signed", ""
    if "Values: Azimuth" in said:
        return "cyclic", "degrees"
    return "range" if positive else "amplitude", "m/s" if re.search(r"Values: [^.]*, in m/s", said) else ""


def open_shown(path: Path, reading: Reading, notes: list[str]) -> Shown:
    """A file as a section or a volume if it is sorted as one, and otherwise with its traces in the file's order."""
    file = open_file(path, reading)
    said = description(file)
    if said:  # the reading settings are meant for the other files
        file = open_file(path, Reading(time_unit="ps" if SAYS_RADAR in said else "us", header=reading.header))
    own = list(file.layout.notes)
    samples, delayed = _time_axis(file, own)
    notes += [f"{path.name}: {note}" for note in own]
    down = DEPTH if SAYS_DEPTH in said else RADAR_TIME if file.reading.radar else TIME
    if down == DEPTH:
        samples = replace(samples, step=round(1e3 * samples.step, 9))
    order = None if _is_one_shot(file) else sorted_by_place(file)
    in_order = Arrangement({IN_FILE_ORDER: range(1, file.layout.traces + 1)})
    arrangement, gathers = (in_order, order) if not order or order.gathers else (order, None)
    some = file[np.linspace(0, file.layout.traces - 1, STYLE_TRACES).astype(int)]
    style, unit = _style(said, positive=bool(some.min() >= 0 and some.any()))
    return Shown(
        file, arrangement, samples, down, path.name, path.name, unit, style,
        gathers=gathers, delayed=delayed, marks=marks_in(said),
    )  # fmt: skip
