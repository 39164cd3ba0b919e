"""Pictures of any run, section or gathers."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxcrs.commands._shared.options import GatherChoice
from jaxcrs.core.axes import TimeAxis
from jaxcrs.errors import InputError
from jaxcrs.io.options import Reading, gives_geometry
from jaxcrs.io.reader import read
from jaxcrs.io.sources import open_file
from jaxcrs.plots.geometry import geometry_panels, spread_chart
from jaxcrs.plots.panels import Curves, Panel
from jaxcrs.plots.run_report import attribute_panels, stack_panels
from jaxcrs.plots.views import cmp_panels, gather_panel, save, section_panels, shown_bins, strongest_level, thinned
from jaxcrs.runs.folder import RECORD
from jaxcrs.runs.section_titles import MEANINGS
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.binning import BinningOptions, bin_survey
from jaxcrs.survey.conditioning import is_unbalanced
from jaxcrs.survey.grid import Binning
from jaxcrs.survey.signal import automatic_gain
from jaxcrs.survey.survey import Survey, gathered

log = logging.getLogger("jaxcrs")


class _ByBin:
    """Indexes a stacked survey by bin number, giving the first trace of each bin."""

    def __init__(self, survey: Survey, binning: Binning) -> None:
        self.survey, self.binning = survey, binning

    def __getitem__(self, bins: np.ndarray) -> np.ndarray:
        return gathered(self.survey.traces, self.binning.slots(bins)[:, 0])


def _in_file_order(path: Path, reading: Reading) -> Panel:
    file = open_file(path, reading)
    index = np.arange(file.layout.traces)[thinned(file.layout.traces)]
    panel = gather_panel(path.name, file[index], index + 1, TimeAxis(1, 1, file.layout.samples))
    return replace(panel, labels=("Trace", "Sample"))


def _gained(panel: Panel) -> Panel:
    """A raw gather with AGC applied for display. Without it, only the near traces would be visible."""
    values = automatic_gain(panel.values, panel.values.shape[1] // 4)
    return replace(panel, title=f"{panel.title}, shown with AGC", values=values)


def _geometry(survey: Survey, binning: Binning) -> list[Panel | Curves]:
    """The panels of where the traces lie."""
    return geometry_panels(survey, binning) + ([] if binning.grid.volume else [spread_chart(survey, binning)])


def _panels(path: Path, reading: Reading, options: BinningOptions, choice: GatherChoice) -> list[Panel | Curves]:
    """The panels of a run, a section or some gathers. Traces that cannot be placed are shown in the file's order."""
    if (path / RECORD).exists():
        run = StoredRun.open(path)
        return [*stack_panels(run), *attribute_panels(run)]
    try:
        survey = read(path, reading, cmp_spacing=options.cmp_spacing)
        binning = bin_survey(survey, options)
    except InputError as error:
        if not path.is_file() or gives_geometry(reading):
            raise
        panel = _in_file_order(path, reading)
        log.info("%s The traces are shown in the file's order.", error)
        return [panel]
    for note in (*survey.notes, *binning.notes):
        log.info("%s", note)
    if binning.fold.max() > 1:
        gathers = cmp_panels(survey, binning, shown_bins(binning, choice.cmps))
        return [*(map(_gained, gathers) if is_unbalanced(survey) else gathers), *_geometry(survey, binning)]
    section = _ByBin(survey, binning)
    what = MEANINGS.get(path.stem.partition("-")[0]) or MEANINGS.get(path.stem.rpartition("-")[2]) or MEANINGS["stack"]
    panels = section_panels(path.name, section, binning.grid, survey.time, strongest_level(section, binning.grid))
    geometry = _geometry(survey, binning) if gives_geometry(reading) else []
    return [*(replace(panel, style=what.style, unit=what.unit) for panel in panels), *geometry]


def draw_file(path: Path, picture: Path, reading: Reading, options: BinningOptions, choice: GatherChoice) -> None:
    """Write the picture of a run, a section or some gathers."""
    save(_panels(path, reading, options, choice), picture)
