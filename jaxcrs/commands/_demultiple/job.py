"""Writing a line's traces without their surface multiples, with the multiples and a picture."""

import logging
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxcrs.commands._demultiple.settings import DemultipleSettings
from jaxcrs.commands._shared.product import Product
from jaxcrs.errors import InputError
from jaxcrs.inspection.preconditioning import condition
from jaxcrs.inspection.stack_settings import StackSettings
from jaxcrs.io.sources import input_paths
from jaxcrs.io.trace_output import CHUNK, KeptHeaders
from jaxcrs.methods.multiples.surface import Multiples
from jaxcrs.plots.panels import Panel, before_and_after
from jaxcrs.plots.views import gather_panel, thinned
from jaxcrs.runs.blocks.resuming import resumable
from jaxcrs.runs.disk_array import scratch_folder
from jaxcrs.runs.reopening import stacked_line
from jaxcrs.runs.stored import StoredRun
from jaxcrs.runs.workspace import DiskWorkspace
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.binning import bin_survey
from jaxcrs.survey.conditioning import Conditioning
from jaxcrs.survey.grid import Binning
from jaxcrs.survey.spectrum import measure_spectrum
from jaxcrs.survey.survey import Survey

log = logging.getLogger("jaxcrs")
MODEL = "-multiples"  # added to the output's name, for the file of what was subtracted

# Multiples are predicted from true amplitudes and times, so of the run's preconditioning only these steps are done.
KEPT_STEPS = ("clean", "bandpass", "cone_mute", "top_mute")


def ungained(survey: Survey, settings: StackSettings, conditioning: Conditioning, bins: int) -> Binned:
    """A line on the ``bins`` of its stack, cleaned, filtered and muted."""
    survey = condition(survey, Conditioning.among({name: getattr(conditioning, name) for name in KEPT_STEPS}))
    binning = bin_survey(survey, replace(settings, dimensions=2))
    if binning.grid.size != bins:
        raise InputError(
            f"The input now bins to {binning.grid.describe()}, and its stack has {bins:,}. Stack it again."
        )
    return Binned(survey, binning, float(settings.frequency or 0), measure_spectrum(survey, binning)[1])


def _panels(survey: Survey, binning: Binning, found: Multiples) -> list[Panel]:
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
        before = found.binned.survey.traces[index]
        after = before - found[index]
        titled = (f"Before, {name} (gained by time)", before), (f"After, {name}", after)
        first, second = (gather_panel(title, gain * one, x, survey.time, label) for title, one in titled)
        panels += before_and_after(first, second)
    return panels


def _write(product: Product, survey: Survey, binning: Binning, found: Multiples) -> None:
    """Write the primaries, and beside them the multiples, both with the input's headers."""
    headers, model = KeptHeaders(survey, binning), product.beside(MODEL + product.output.suffix)
    with ExitStack() as files:
        primaries = files.enter_context(headers.writing(product.output, product.description))
        text = product.description.replace(product.title, "Surface multiples")
        removed = files.enter_context(headers.writing(model, text)) if model else None
        for index in np.array_split(np.arange(len(survey)), len(survey) * survey.time.count // CHUNK + 1):
            recorded = survey.traces[index]
            multiples = found.within(index, recorded)
            primaries.write(index, headers(index), recorded - multiples)
            if removed:
                removed.write(index, headers(index), multiples)
    if model:
        log.info("Wrote the multiples to %s", model)
        product.draw(_panels(survey, binning, found))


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
    binned = ungained(survey, run.settings, conditioning or run.settings, run.grid.size)
    with scratch_folder() as folder:
        found = Multiples(stacked_line(run), binned, DiskWorkspace(folder), settings.iterations, settings.force)
        _write(product, survey, binned.binning, found)
    return found.share
