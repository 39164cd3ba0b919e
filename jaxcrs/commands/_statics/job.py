"""Writing the residual statics of a line or a volume: corrected traces, a table and a picture."""

import logging
from pathlib import Path

import numpy as np

from jaxcrs.commands._shared.product import Product
from jaxcrs.commands._statics.settings import StaticsSettings
from jaxcrs.commands._statics.solver import Solver
from jaxcrs.core.verdict import Verdict
from jaxcrs.io.atomic import write_text
from jaxcrs.io.segy.time_words import STATICS_SIGN
from jaxcrs.io.sources import input_paths
from jaxcrs.io.trace_output import KeptHeaders, applied_weathering, copy_traces
from jaxcrs.plots.statics import stack_panels, station_panels
from jaxcrs.runs.blocks.resuming import resumable
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.conditioning import Shifted
from jaxcrs.survey.survey import Survey

log = logging.getLogger("jaxcrs")


def _stations_table(solver: Solver, statics: np.ndarray) -> str:
    """The stations' ``statics``, ms, as CSV."""
    count = np.bincount(solver.layout.stations.ravel("K"))
    kinds = np.where(np.arange(len(count)) < solver.layout.sources, "source", "receiver")
    rows = zip(kinds, solver.survey.frame.from_metres(solver.position), count, statics, strict=True)
    lines = [f"{kind},{at.real:.10g},{at.imag:.10g},{traces},{static:.3f}\n" for kind, at, traces, static in rows]
    return "".join(["kind,x,y,traces,static_ms\n", *lines])


@resumable()
def write_statics(
    run: StoredRun, survey: Survey, output: Path, settings: StaticsSettings, overwrite: bool
) -> Verdict | None:
    """Write the input's traces with residual statics applied, a table of the statics, and a picture.

    Returns the verdict on the statics, or None if the output was up to date.
    """
    title = "Traces with residual statics"
    traces = len(survey) + 2 * run.grid.size  # with the two stacks of the picture
    product = Product(run, output, title, settings, overwrite, (".csv",), input_paths(survey), traces)
    if product.up_to_date:
        return None
    solver = Solver(run, survey, settings)
    with product.scratch() as scratch:
        verdict = solver.solve(scratch)
        stacks = stack_panels(run, solver.stacks[0], solver.stacks[-1])

    # The residual statics are what the run's weathering statics left, so the traces get both.
    statics = applied_weathering(solver.binned.survey) - solver.of_traces(solver.delay)
    kept = KeptHeaders(survey, solver.binned.binning)
    with kept.writing(output, f"{product.description}\n{STATICS_SIGN}") as writer:
        corrected = Shifted(survey.traces, survey.time, statics.sum(1))
        copy_traces(writer, lambda index: kept(index, 1e3 * statics[index]), corrected, np.arange(len(survey)))
    of_stations, sources = 0.0 - 1e3 * solver.delay, solver.layout.sources  # with no negative zero
    if path := product.beside(".csv"):
        write_text(path, _stations_table(solver, of_stations))
    if verdict.helps or settings.force:
        counts = sources, len(of_stations) - sources
        log.info("Statics are %.1f ms RMS at %d sources and %d receivers.", np.std(of_stations), *counts)
        log.info("%s", STATICS_SIGN)
    product.draw([*stacks, *station_panels(solver.layout, solver.position, of_stations)], columns=2)

    return verdict
