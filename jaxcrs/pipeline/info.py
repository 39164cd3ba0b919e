"""Describing input files."""

from collections import Counter
from contextlib import suppress

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.io.options import Reading
from jaxcrs.io.reader import Paths, open_files, read
from jaxcrs.io.timing import file_interval
from jaxcrs.survey.binning import BinningOptions, bin_survey
from jaxcrs.survey.signal import spectrum_summary
from jaxcrs.survey.volumes import single_azimuth


def printable(text_header: str) -> str:
    """A text header in rows of 80, without control characters."""
    text = "".join(character if character.isprintable() else " " for character in text_header)
    return "\n".join(text[first : first + 80].rstrip() for first in range(0, len(text), 80))


def describe(paths: Paths, reading: Reading, options: BinningOptions) -> str:
    """The format, geometry, fold and header problems of some files.

    A file whose traces can be found is described, and what would stop a stack is listed as a problem.
    """
    notes: list[str] = []
    files = list(open_files(paths, reading, notes))
    formats = Counter(file.layout.describe() for file in files)
    layouts = [file.layout for file in files]
    rows = [("Files", str(files[0].path.name) + f" and {len(files) - 1} more" * (len(files) > 1))]
    rows += [("Format", name + f" ({count} files)" * (len(formats) > 1)) for name, count in formats.items()]
    lengths = " or ".join(f"{n:,}" for n in sorted({layout.samples for layout in layouts}))
    rows.append(("Traces", f"{sum(layout.traces for layout in layouts):,} of {lengths} samples"))
    notes += [note for layout in layouts for note in layout.notes]
    try:
        survey = read([file.path for file in files], reading, cmp_spacing=options.cmp_spacing)
        notes = notes + list(survey.notes)
        time = survey.time
        live = np.flatnonzero(survey.live)
        offsets = survey.offset[live]
        units = survey.frame.from_metres(survey.midpoint[live])
        frequency = spectrum_summary(
            survey.traces[np.unique(live[np.linspace(0, len(live) - 1, 199).astype(int)])], time.step
        )[0]
        rows += [
            ("Live", f"{len(live):,}"),
            ("Time", f"{time.start:g} to {time.end:g} s, every {1e3 * time.step:g} ms"),
            ("Signal", f"about {frequency:.3g} Hz, RMS {np.median(survey.rms[live]):.3g} on the median trace"),
            (
                "Offsets",
                "none: the traces are stacked" if survey.stacked else f"{offsets.min():.5g} to {offsets.max():.5g} m",
            ),
            (
                "Midpoints",
                (
                    f"x {units.real.min():.9g} to {units.real.max():.9g}, "
                    f"y {units.imag.min():.9g} to {units.imag.max():.9g} ({survey.frame.units})"
                ),
            ),
        ]
        if survey.elevation is not None:
            rows.append(("Elevations", f"{survey.elevation[live].min():.1f} to {survey.elevation[live].max():.1f} m"))
        binning = bin_survey(survey, options)
        kind = (
            ("3D volume" + ", one azimuth" * (single_azimuth(binning) is not None))
            if binning.grid.volume
            else "2D line"
        )
        rows += [
            ("Geometry", f"{kind}, {binning.grid.describe()}"),
            (
                "Fold",
                (
                    f"up to {binning.fold.max()}, "
                    f"typically {binning.typical_fold:.0f}; {(binning.fold == 0).sum():,} bins are empty"
                ),
            ),
        ]
        notes += binning.notes
    except InputError as error:
        if not any(name == "Time" for name, _ in rows):
            with suppress(InputError):
                rows.append(("Time", f"every {1e3 * file_interval(files[0], files[0].scan(), reading, notes):g} ms"))
        rows.append(("Problem", str(error)))
    return "\n".join(f"{name:<12}{value}" for name, value in rows + [("Note", note) for note in dict.fromkeys(notes)])
