"""The text that `info` prints: the format, traces, bins and problems of the input."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.inspection.arrivals.model import ArrivalModel
from jaxcrs.inspection.causes.diagnosis import diagnose
from jaxcrs.inspection.cleaning.cleaner import clean
from jaxcrs.io.geometry.placement import Placement
from jaxcrs.io.geometry.records import listing
from jaxcrs.io.options import Reading
from jaxcrs.io.reader import open_inputs, survey_of
from jaxcrs.io.segy.timing import file_interval
from jaxcrs.io.segy.trace_codes import DEPTH, SU_DEPTH
from jaxcrs.io.segy.tracefile import TraceFile
from jaxcrs.io.sources import FileTraces, Paths
from jaxcrs.survey.binning import BinningOptions, bin_survey
from jaxcrs.survey.grid import Binning
from jaxcrs.survey.signal import spectrum_summary
from jaxcrs.survey.survey import Survey, rounded, stations
from jaxcrs.survey.volumes import single_azimuth

Row = tuple[str, str]


def _files(files: list[TraceFile]) -> Iterator[Row]:
    yield "Files", files[0].path.name + f" and {len(files) - 1} more" * (len(files) > 1)
    formats = Counter(file.layout.describe() for file in files)
    for name, count in formats.items():
        yield "Format", name + f" ({count} files)" * (len(formats) > 1)
    lengths = " or ".join(f"{n:,}" for n in sorted({file.layout.samples for file in files}))
    yield "Traces", f"{sum(file.layout.traces for file in files):,} of {lengths} samples"


def _extent(survey: Survey, positions: np.ndarray) -> str:
    """The range of some positions, in the input's coordinates."""
    at = survey.frame.from_metres(rounded(positions)) + 0
    x, y = (f"{part.min():.9g} to {part.max():.9g}" for part in (at.real, at.imag))
    return f"x {x}, y {y} ({survey.frame.units})"


def _records(placement: Placement, live: np.ndarray) -> Row:
    """The numbers by which geometry was matched to the traces."""
    record = placement.record[live]
    text = f"{len(np.unique(record)):,}, numbered {listing(record)}, with channels {listing(placement.channel[live])}"
    flipped = 0 if placement.polarity is None else (placement.polarity[live] < 0).sum()
    return "Records", text + f"; {flipped:,} traces are reversed" * bool(flipped)


def _traces(survey: Survey) -> Iterator[Row]:
    time, live = survey.time, np.flatnonzero(survey.live)
    yield "Live", f"{len(live):,}"
    yield "Time", f"{time.start:g} to {time.end:g} s, every {1e3 * time.step:g} ms"
    some = np.unique(live[np.linspace(0, len(live) - 1, 199).astype(int)])
    frequency = spectrum_summary(survey.traces[some], time.step)[0]
    yield "Signal", f"about {frequency:.3g} Hz, RMS {np.median(survey.rms[live]):.3g} on the median trace"
    offsets = survey.offset[live]
    yield (
        "Offsets",
        "none: the traces are stacked" if survey.stacked else f"{offsets.min():.5g} to {offsets.max():.5g} m",
    )
    if not survey.stacked:
        if isinstance(survey.traces, FileTraces) and survey.traces.placed:
            yield _records(survey.traces.placement, live)
        for name, end in (("Sources", survey.source[live]), ("Receivers", survey.receiver[live])):
            yield name, f"{stations(end, 0).max() + 1:,} at {_extent(survey, end)}"
    yield "Midpoints", _extent(survey, survey.midpoint[live])
    if survey.elevation is not None:
        yield "Elevations", f"{survey.elevation[live].min():.6g} to {survey.elevation[live].max():.6g} m"


def _bins(binning: Binning) -> Iterator[Row]:
    kind = "3D volume" + ", one azimuth" * (single_azimuth(binning) is not None) if binning.grid.volume else "2D line"
    yield "Geometry", f"{kind}, {binning.grid.describe()}"
    empty = (binning.fold == 0).sum()
    yield "Fold", f"up to {binning.fold.max()}, typically {binning.typical_fold:.0f}; {empty:,} bins are empty"


def _faults(survey: Survey, dimensions: int | None) -> Iterator[Row]:
    cleaned = clean(survey, "all")
    if cleaned.edited:
        counts = ", ".join(f"{kind} {len(index):,}" for kind, index in cleaned.edited.items())
        yield "Defects", f"traces that a stack will clean: {counts}"
    yield from (
        ("Problem", warning) for warning in (*survey.warnings, *diagnose(cleaned, ArrivalModel(cleaned), dimensions))
    )


def describe(inputs: Paths, reading: Reading, options: BinningOptions) -> str:
    """The format, geometry, fold and header problems of some files.

    A file whose traces can be found is described, and what would stop a stack is listed as a problem.
    """
    notes: list[str] = []
    files, tables = open_inputs(inputs, reading, notes)
    rows = list(_files(files))
    try:
        survey = survey_of(files, tables, reading, options.cmp_spacing, notes)
        rows += _traces(survey)
        binning = bin_survey(survey, options)
        notes += binning.notes
        rows += _bins(binning)
        rows += _faults(survey, options.dimensions)
    except InputError as error:
        if "Time" not in dict(rows):
            with suppress(InputError):
                step = 1e3 * file_interval(files[0], scan := files[0].scan(), reading, notes)
                in_depth, unit = scan.columns["code"][0] in (DEPTH, SU_DEPTH), "ft" if files[0].layout.feet else "m"
                rows.append(("Depth", f"every {step:g} {unit}") if in_depth else ("Time", f"every {step:g} ms"))
        rows.append(("Problem", str(error)))
    rows += [("Note", note) for note in dict.fromkeys(notes)]
    return "\n".join(f"{name:<12}{value}" for name, value in rows)
