"""Writing a line's traces without their surface multiples, with the multiples and a picture."""

import logging
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from jaxcrs.commands._demultiple.settings import DemultipleSettings
from jaxcrs.commands._shared.product import Product
from jaxcrs.io.sources import input_paths
from jaxcrs.io.trace_output import CHUNK, KeptHeaders
from jaxcrs.methods.multiples.elimination import Elimination
from jaxcrs.methods.multiples.subtraction import eliminate, multiples_in, ungained
from jaxcrs.plots.panels import Panel, before_and_after
from jaxcrs.plots.views import gather_panel, thinned
from jaxcrs.runs.blocks.cluster import on_first
from jaxcrs.runs.blocks.resuming import resumable
from jaxcrs.runs.blocks.sharing import shared_scratch
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.conditioning import Conditioning
from jaxcrs.survey.grid import Binning
from jaxcrs.survey.survey import Survey

log = logging.getLogger("jaxcrs")
MODEL = "-multiples"  # added to the output's name, for the file of what was subtracted


def _panels(survey: Survey, binning: Binning, elimination: Elimination) -> list[Panel]:
    """Before, after and their difference: the nearest trace of each CMP, and a CMP of nearly full fold."""
    filled, fullest = np.flatnonzero(binning.fold), np.flatnonzero(binning.fold >= 0.9 * binning.fold.max())
    filled, middle, (numbers,) = filled[thinned(len(filled))], fullest[len(fullest) // 2], binning.grid.numbers
    gather = binning.slots(np.array(middle))[: binning.fold[middle]]
    views = (
        ("nearest traces", binning.slots(filled)[:, 0], np.array(numbers)[filled], "CMP"),
        (f"CMP {numbers[middle]}", gather, survey.offset[gather], "Offset (m)"),
    )
    panels, gain = [], np.maximum(survey.time.values, 0) / survey.time.end
    for name, index, x, label in views:
        before = elimination.binned.survey.traces[index]
        after = before - elimination.multiples[index] * elimination.scale
        titled = (f"Before, {name} (gained by time)", before), (f"After, {name}", after)
        first, second = (gather_panel(title, gain * one, x, survey.time, label) for title, one in titled)
        panels += before_and_after(first, second)
    return panels


def _write(product: Product, survey: Survey, binning: Binning, elimination: Elimination) -> None:
    """Write the primaries, and beside them the multiples, both with the input's headers."""
    headers, model = KeptHeaders(survey, binning), product.beside(MODEL + product.output.suffix)
    with ExitStack() as files:
        primaries = files.enter_context(headers.writing(product.output, product.description))
        text = product.description.replace(product.title, "Surface multiples")
        removed = files.enter_context(headers.writing(model, text)) if model else None
        for index in np.array_split(np.arange(len(survey)), len(survey) * survey.time.count // CHUNK + 1):
            recorded = survey.traces[index]
            multiples = multiples_in(elimination, index, recorded)
            primaries.write(index, headers(index), recorded - multiples)
            if removed:
                removed.write(index, headers(index), multiples)
    if model:
        log.info("Wrote the multiples to %s", model)
        product.draw(_panels(survey, binning, elimination))


@resumable()
def write_primaries(
    run: StoredRun,
    survey: Survey,
    output: Path,
    settings: DemultipleSettings,
    overwrite: bool,
    conditioning: Conditioning | None = None,
) -> float | None:
    """Write a survey's traces without their multiples. ``conditioning`` replaces that of the run.

    Returns the share of the energy that the multiples held, which is zero if none were subtracted; or None if the
    output was up to date.
    """
    title, beside = "Traces without surface multiples", (MODEL + output.suffix,)
    product = Product(run, output, title, settings, overwrite, beside, input_paths(survey), 2 * len(survey))
    if product.up_to_date:
        return None
    binned = ungained(run, survey, conditioning or run.settings)
    with shared_scratch(output.parent) as scratch:
        elimination = Elimination(run, binned, scratch)
        share = eliminate(elimination, settings, seen=bool(run.settings.multiples_begin))
        on_first(lambda: _write(product, survey, binned.binning, elimination))
    return share
