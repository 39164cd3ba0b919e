"""Pictures of files and runs, and velocity spectra."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.io.options import Reading
from jaxcrs.io.reader import read
from jaxcrs.io.tracefile import TraceFile
from jaxcrs.nouns.axes import TimeAxis
from jaxcrs.pipeline.meanings import MEANINGS
from jaxcrs.pipeline.report import run_pictures
from jaxcrs.pipeline.run import RECORD, Run
from jaxcrs.pipeline.settings import GatherChoice, SearchSettings
from jaxcrs.pipeline.tiling import gathered
from jaxcrs.pipeline.views import (
    TIME,
    WIDEST,
    chosen_bins,
    gather_panel,
    geometry_panels,
    section_panels,
    strongest_level,
)
from jaxcrs.plot.panels import Curves, Panel
from jaxcrs.survey.binning import BinningOptions, bin_survey
from jaxcrs.survey.grid import Binning
from jaxcrs.survey.survey import Survey

SPECTRUM_VELOCITIES = 100
MOST_SPECTRA = 12


class _ByBin:
    """The first trace of each bin."""

    def __init__(self, survey: Survey, binning: Binning) -> None:
        self.survey, self.binning = survey, binning

    def __getitem__(self, bins: np.ndarray) -> np.ndarray:
        return gathered(self.survey.traces.__getitem__, self.binning.slots(bins)[:, 0])


def _gathers(survey: Survey, binning: Binning, bins: np.ndarray) -> list[Panel]:
    names = [f"Bin {bin + 1}" if binning.grid.volume else f"CMP {binning.grid.numbers[0][bin]}" for bin in bins]
    members = [slots[slots >= 0] for slots in binning.slots(bins)]
    return [
        gather_panel(name, survey.traces[own], survey.offset[own], survey.time)
        for name, own in zip(names, members, strict=True)
    ]


def _occupied(binning: Binning, choice: GatherChoice) -> np.ndarray:
    """The chosen bins; by default three of those that hold traces."""
    occupied = np.flatnonzero(binning.fold)
    if choice.cmps is None:
        return np.unique(occupied[np.linspace(0, len(occupied) - 1, 5).astype(int)[1:-1]])
    if binning.grid.volume:
        raise InputError("--cmps names CMPs of a 2D line, and the input is a 3D volume. Leave it out.")
    bins = chosen_bins(binning.grid, choice.cmps)
    if len(bins) > MOST_SPECTRA or not binning.fold[bins].all():
        raise InputError(f"--cmps: choose at most {MOST_SPECTRA} CMPs, each with traces in it.")
    return bins


def pictures_of(
    path: Path, reading: Reading, options: BinningOptions, choice: GatherChoice
) -> tuple[list[Panel | Curves], int]:
    """The panels of a run, a section or some gathers, and their number of columns."""
    if (path / RECORD).exists():
        return [panel for panels, _ in run_pictures(Run(path)).values() for panel in panels], 3
    try:
        survey = read(path, reading, cmp_spacing=options.cmp_spacing)
        binning = bin_survey(survey, options)
    except InputError:
        if not path.is_file():
            raise
        file = TraceFile(path, reading)  # traces that cannot be placed can still be shown in the file's order
        index = np.arange(0, file.layout.traces, -(-file.layout.traces // WIDEST))
        panel = gather_panel(path.name, file[index], index + 1, TimeAxis(1, 1, file.layout.samples), "Trace")
        return [replace(panel, labels=("Trace", "Sample"))], 1
    if binning.fold.max() > 1:
        return [*_gathers(survey, binning, _occupied(binning, choice)), *geometry_panels(survey, binning)], 3
    section = _ByBin(survey, binning)
    what = MEANINGS.get(path.stem.partition("-")[0]) or MEANINGS.get(path.stem.rpartition("-")[2])
    panels = section_panels(path.name, section, binning.grid, survey.time, strongest_level(section, binning.grid))
    return [replace(panel, style=what.style, unit=what.unit) if what else panel for panel in panels], 3


def spectra(
    survey: Survey, settings: SearchSettings, choice: GatherChoice
) -> tuple[dict[str, np.ndarray], list[Panel]]:
    """Velocity spectra at some CMPs, as arrays, and as panels beside their gathers."""
    from jaxcrs.imaging.spectrum import velocity_spectrum
    from jaxcrs.nouns.axes import Profile
    from jaxcrs.pipeline.plan import aperture_of, prepare, search_space

    if survey.stacked:
        raise InputError("A velocity spectrum needs offsets, and the input is already stacked. Give prestack gathers.")
    binned, settings = prepare(survey, settings)
    grid = binned.binning.grid
    space = search_space(settings)
    time = survey.time
    bins = _occupied(binned.binning, choice)
    velocities = np.linspace(Profile.of(space.slowest).smallest, Profile.of(space.fastest).largest, SPECTRUM_VELOCITIES)
    gathers = binned.gathers(bins[:, None] if grid.volume else bins)
    values = np.asarray(velocity_spectrum(gathers, np.arange(len(bins)), velocities, aperture_of(settings, 0.0)))
    panels = []
    for gather, spectrum in zip(_gathers(binned.survey, binned.binning, bins), values, strict=True):
        panels += [
            gather,
            Panel(
                f"{gather.title}: semblance",
                spectrum,
                velocities,
                (time.start, time.end),
                ("NMO velocity (m/s)", TIME),
                "positive",
            ),
        ]
    numbers = bins + 1 if grid.volume else np.array(grid.numbers[0])[bins]
    return {"cmp": numbers, "velocity": velocities, "time": time.values, "semblance": values}, panels
