"""From a run to a velocity model in depth: picking, inverting and writing."""

import logging
from pathlib import Path

import numpy as np

from jaxcrs.commands._migrate.depth_models import placed_logs, read_model
from jaxcrs.commands._migrate.depth_sections import depth_axis, depth_headers, writing_depths
from jaxcrs.commands._shared.preconditions import require
from jaxcrs.commands._shared.product import Product
from jaxcrs.commands._tomography.report import write_picks, write_report
from jaxcrs.commands._tomography.settings import TomographySettings
from jaxcrs.errors import InputError
from jaxcrs.methods.tomography.inversion import Inverted
from jaxcrs.methods.tomography.line import nip_tomography
from jaxcrs.methods.tomography.model import gridded
from jaxcrs.methods.tomography.picking import Picked
from jaxcrs.runs.disk_array import scratch_folder
from jaxcrs.runs.reopening import run_operator, stacked_line
from jaxcrs.runs.stored import StoredRun
from jaxcrs.runs.workspace import DiskWorkspace

log = logging.getLogger("jaxcrs")
BESIDE = (".csv", ".html")  # the endings of the picks and the report
BLOCK = 512  # bins that are written at a time


def _write(product: Product, picked: Picked, result: Inverted, notes: list[str]) -> None:
    run = product.run

    def velocity(bins: np.ndarray, depths: np.ndarray) -> np.ndarray:
        return gridded(result.model, run.grid.spacing[0] * bins, depths)

    depths = depth_axis(run, velocity)
    with writing_depths(product, product.output, depths) as writer:
        for bins in np.array_split(np.arange(run.grid.size), run.grid.size // BLOCK + 1):
            writer.write(bins, depth_headers(run, run.file("stack"), bins), velocity(bins, depths))
    if table := product.beside(".csv"):
        write_picks(table, run, picked, result)
    write_report(product, picked, result, depths, notes)


def write_tomography(run: StoredRun, output: Path, settings: TomographySettings, overwrite: bool) -> None:
    """Write the velocity model of a run, its picks and its report."""
    require(run, "Tomography", line=True, offsets=True)
    if output.suffix.lower() == ".html":
        raise InputError(f"{output} would hold traces. Name it .sgy or .su; the report is written beside it.")
    given = read_model(run, settings.start, "start") if settings.start else None
    logs = placed_logs(run, Path(settings.wells), placed=True) if settings.wells else {}
    sources = [Path(name) for name in (settings.start, settings.wells) if name]
    product = Product(run, output, "Interval velocity, in m/s", settings, overwrite, BESIDE, sources)
    if product.up_to_date:
        return
    with scratch_folder() as folder:
        found = nip_tomography(
            stacked_line(run), run_operator(run), start=given.at if given else None, wells=logs,
            smoothing=settings.smoothing, iterations=settings.iterations, workspace=DiskWorkspace(folder),
        )  # fmt: skip
    notes = list(found.notes)
    if run.datum:
        notes.append(f"Rays start on {run.datum.describe()}. Depth 0 is at an elevation of {run.datum.top:g} m.")
        log.info("%s", notes[-1])
    _write(product, found.picked, found.inverted, notes)
