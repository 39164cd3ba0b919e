"""From a run to a velocity model in depth: picking, inverting and writing."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxcrs.commands._migrate.depth_models import placed_logs, read_model
from jaxcrs.commands._migrate.depth_sections import depth_axis, depth_headers, writing_depths
from jaxcrs.commands._shared.preconditions import require
from jaxcrs.commands._shared.product import Product
from jaxcrs.commands._tomography.inputs import first_breaks_of, imaging_of
from jaxcrs.commands._tomography.report import write_picks, write_report
from jaxcrs.commands._tomography.settings import TomographySettings
from jaxcrs.errors import InputError
from jaxcrs.io.sources import Paths, input_paths
from jaxcrs.methods.stacked_line import StackedLine
from jaxcrs.methods.tomography.line import Tomography, nip_tomography
from jaxcrs.methods.tomography.model import gridded
from jaxcrs.runs.disk_array import scratch_folder
from jaxcrs.runs.reopening import rebinned, run_operator, stacked_line
from jaxcrs.runs.stored import StoredRun
from jaxcrs.runs.workspace import DiskWorkspace
from jaxcrs.survey.survey import Survey

log = logging.getLogger("jaxcrs")
BESIDE = (".csv", ".html")  # the endings of the picks and the report
BLOCK = 512  # bins that are written at a time


def _write(product: Product, line: StackedLine, found: Tomography, notes: list[str]) -> None:
    run = product.run

    def velocity(bins: np.ndarray, depths: np.ndarray) -> np.ndarray:
        return gridded(found.model, line.positions(bins), depths)

    depths = depth_axis(run, velocity)
    with writing_depths(product, product.output, depths) as writer:
        for bins in np.array_split(np.arange(run.grid.size), run.grid.size // BLOCK + 1):
            writer.write(bins, depth_headers(run, run.file("stack"), bins), velocity(bins, depths))
    if table := product.beside(".csv"):
        write_picks(table, run, found)
    write_report(product, line, found, depths, notes)


def _input(run: StoredRun, inputs: Paths | Survey | None) -> Survey | None:
    """The run's input, if that is of use. A line can do without it."""
    if run.grid.volume:
        return None if "v_fast" in run.names else run.survey(inputs)  # only the input knows a narrow azimuth
    try:
        return run.survey(inputs)
    except InputError as error:
        if inputs is not None:
            raise
        log.warning("The model is that of the picks alone, with no image gathers or first arrivals. %s", error)
        return None


def write_tomography(
    run: StoredRun, output: Path, settings: TomographySettings, overwrite: bool, inputs: Paths | Survey | None = None
) -> None:
    """Write the velocity model of a run, its picks and its report."""
    require(run, "Tomography", offsets=True)
    if output.suffix.lower() == ".html":
        raise InputError(f"{output} would hold traces. Name it .sgy or .su; the report is written beside it.")
    given = read_model(run, settings.start, "start") if settings.start else None
    logs = placed_logs(run, Path(settings.wells), placed=True) if settings.wells else {}
    line, survey = stacked_line(run), _input(run, inputs)
    sources = [
        *(Path(name) for name in (settings.start, settings.wells) if name),
        *(input_paths(survey) if survey else []),
    ]
    product = Product(run, output, "Interval velocity, in m/s", settings, overwrite, BESIDE, sources)
    if product.up_to_date:
        return
    with scratch_folder() as folder:
        workspace, gathers, breaks = DiskWorkspace(folder), None, None
        if survey and run.grid.volume:
            line = replace(line, azimuth=rebinned(run, survey).azimuth)
        elif survey:
            gathers = None if "eta" in run.names else imaging_of(run, survey, workspace)
            breaks = first_breaks_of(run, survey)
        found = nip_tomography(
            line, run_operator(run), gathers=gathers, breaks=breaks, start=given.at if given else None, wells=logs,
            smoothing=settings.smoothing, iterations=settings.iterations, workspace=workspace,
        )  # fmt: skip
    notes = list(found.notes)
    if run.datum:
        notes.append(f"Rays start on {run.datum.describe()}. Depth 0 is at an elevation of {run.datum.top:g} m.")
        log.info("%s", notes[-1])
    _write(product, line, found, notes)
