"""Partial stacks of a whole survey: enhanced gathers, and gathers of diffractions or reflections alone."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxcrs.commands._enhance.blocks import Stacks, partial_stacks, regular_offsets
from jaxcrs.commands._enhance.settings import EnhanceSettings
from jaxcrs.commands._shared.product import Product
from jaxcrs.io.segy import headers
from jaxcrs.io.segy.labels import BinLabels
from jaxcrs.io.segy.time_words import LARGEST_SIGNED
from jaxcrs.io.segy.writer import TraceWriter, writing
from jaxcrs.io.sources import input_paths
from jaxcrs.io.trace_output import KeptHeaders, copy_traces
from jaxcrs.plots.panels import before_and_after
from jaxcrs.plots.views import cmp_panels, gather_panel, map_panel, three_of
from jaxcrs.runs.blocks.resuming import resumable
from jaxcrs.runs.reopening import most_fold, rebinned
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.survey import Survey

log = logging.getLogger("jaxcrs")
LEAST_TRACES = 3  # fewer cannot outvote a bad one, so a trace that is made from fewer is marked
DEAD = 2  # SEG-Y's trace identification code for a dead trace


def _mark(header: np.ndarray, fold: np.ndarray, least: float) -> int:
    """Record in the headers how many traces each is made from. Marks and counts those with fewer than ``least``."""
    few = fold < least
    code = np.where(few, DEAD, headers.fields_of(header)["code"])
    headers.set_fields(header, {"code": code, "stacked_traces": np.minimum(np.ceil(fold), LARGEST_SIGNED)})
    return int(few.sum())


@resumable()
def write_partial_stacks(
    run: StoredRun,
    survey: Survey,
    output: Path,
    settings: EnhanceSettings,
    overwrite: bool,
    title: str = "Enhanced gathers",
    stacks: Callable[[StoredRun, Binned, Any, str], Iterator[Stacks]] = partial_stacks,
) -> None:
    """Write partial stacks: at the input's traces, with its order and headers, or at regular offsets at every CMP.

    In a volume, regular traces that are made from too few recorded ones are marked as dead.
    """
    binned = rebinned(run, survey)
    binning, offsets = binned.binning, regular_offsets(binned, settings)
    count = run.grid.size * len(offsets) or len(survey)
    product = Product(run, output, title, settings, overwrite, sources=input_paths(survey), traces=count)
    if product.up_to_date:
        return
    own, regular = KeptHeaders(binned.survey, binning), BinLabels(run.grid, run.frame, run.datum)
    # The picture shows the middle one of the CMPs that have nearly full fold, and are not crowded.
    usual = binning.fold * (binning.fold <= max(most_fold(run, binned) or np.inf, binning.fold[binning.fold > 0].min()))
    fullest = three_of(np.flatnonzero(usual >= 0.9 * usual.max()), run.grid.shape)
    shown = fullest[len(fullest) // 2]
    (before,) = cmp_panels(binned.survey, binning, np.array([shown]))

    def labelled(bins: np.ndarray, traces: np.ndarray, fold: np.ndarray, slots: np.ndarray) -> tuple[np.ndarray, ...]:
        """A block's trace numbers, headers and samples, and the fold of each trace."""
        if offsets.size:
            return *regular.gathers(bins, offsets, bins), traces.reshape(-1, run.time.count), fold.ravel()
        return slots[slots >= 0], own(slots[slots >= 0]), traces[slots >= 0], fold[slots >= 0]

    blocks = stacks(run, binned, settings, title)
    file: AbstractContextManager[TraceWriter]
    if offsets.size:
        file = writing(output, run.time, run.frame, product.description, ensemble=len(offsets))
    else:
        file = own.writing(output, product.description)
    marked, folds = 0, np.zeros(run.grid.size)
    with file as writer:
        for bins, traces, fold, slots in blocks:
            numbers, header, samples, made_from = labelled(bins, traces, fold, slots)
            if run.grid.volume:
                marked += _mark(header, made_from, LEAST_TRACES if offsets.size else 0)
                folds[bins] += fold.mean(1) if offsets.size else fold.sum(1) / np.maximum(binning.fold[bins], 1)
            writer.write(numbers, header, samples)
            if shown in bins:
                x = np.abs(offsets) if offsets.size else before.x[: traces.shape[1]]
                after = gather_panel(f"{title}, {before.title}", traces[bins == shown][0, : len(x)], x, run.time)
        if not offsets.size:
            unused = np.flatnonzero(binning.bin < 0)
            copy_traces(writer, own, survey.traces, unused, keep=np.zeros(len(survey), bool))
    if marked:
        text = "%s of %s traces are made from fewer than %d recorded ones, and are marked as dead."
        log.info(text, f"{marked:,}", f"{count:,}", LEAST_TRACES)
    maps = [map_panel("Recorded traces in each new one", folds, run.grid, "traces")] if run.grid.volume else []
    product.draw([*before_and_after(replace(before, title=f"Before, {before.title}"), after), *maps], 3 + len(maps))
