"""Trying enhancement and spreading without some of the traces, to see whether they predict those traces better."""

import logging
import math
import shutil
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxcrs.commands._enhance.blocks import partial_stacks
from jaxcrs.commands._enhance.settings import EnhanceSettings
from jaxcrs.commands._flow.comparison import compare, correlation
from jaxcrs.commands._spread.job import write_spread
from jaxcrs.commands._spread.settings import SpreadSettings
from jaxcrs.commands._stack.job import restack_job, search_job
from jaxcrs.commands._stack.settings import RestackSettings
from jaxcrs.core.verdict import Verdict
from jaxcrs.inspection.stack_plan import stack_aperture
from jaxcrs.inspection.stack_settings import StackSettings
from jaxcrs.io.segy.tracefile import TraceFile
from jaxcrs.runs.disk_array import DiskArray
from jaxcrs.runs.job import Job
from jaxcrs.runs.reopening import merged, rebinned
from jaxcrs.runs.runner import make_run
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.spectrum import measure_spectrum
from jaxcrs.survey.survey import Survey
from jaxcrs.survey.tiling import ON_CPU

log = logging.getLogger("jaxcrs")
HELD_SHARE = 1 / 6  # of the traces: more would judge more surely, but would judge a noisier stack than the real one
PATCH_BINS = 800  # a volume is tried on at least this many bins, which hold more traces than most lines
# A volume's enhanced gathers are stacked with the events that they were made from. A new search takes five times as
# long, as their noise is coherent too, and gives no better a stack.
VOLUME_SECOND_STACK = RestackSettings(midpoint_aperture="fresnel")


def second_stack_settings(first: StackSettings) -> StackSettings:
    """The settings with which a line's enhanced gathers are searched and stacked."""
    return replace(first, midpoint_aperture="fresnel")


def _fullest_patch(binned: Binned, block: tuple[int, ...]) -> Binned:
    """The part of a volume that holds the most traces. It is cut to whole ``block``s, to reuse the stack's kernels."""
    grid = binned.binning.grid
    inlines = min(2 * block[0] * math.ceil(math.sqrt(PATCH_BINS) / (2 * block[0])), grid.shape[0])
    size = inlines, min(block[1] * math.ceil(PATCH_BINS / (inlines * block[1])), grid.shape[1])
    totals = binned.binning.fold.reshape(grid.shape)
    for axis, bins in enumerate(size):
        totals = sliding_window_view(totals, bins, axis).sum(-1)
    fullest = np.argwhere(totals == totals.max())
    first = fullest[np.linalg.norm(fullest - fullest.mean(0), axis=1).argmin()]
    return binned.cropped(tuple(range(start, start + bins) for start, bins in zip(first, size, strict=True)))


def held_out(binned: Binned, reach: float) -> np.ndarray:
    """Which traces to hold out: a random few of those within a half-offset of ``reach`` m."""
    binning, stacked = binned.binning, binned.within(reach).binning
    # The order of the slots depends on the geometry alone, and so then does the choice.
    slots = stacked.slots(np.arange(binning.grid.size))
    traces = slots[slots >= 0]
    held = np.zeros(len(binning.bin), bool)
    held[traces] = np.random.default_rng(0).random(len(traces)) < HELD_SHARE
    # The fullest bins stay whole, so that the gathers keep their shape and no kernel is compiled again.
    return held & ~np.isin(binning.bin, [binning.fold.argmax(), stacked.fold.argmax()])


def _only(binned: Binned, traces: np.ndarray) -> Binned:
    return replace(binned, binning=replace(binned.binning, bin=np.where(traces, binned.binning.bin, -1)))


def _enhanced(run: StoredRun, binned: Binned, settings: EnhanceSettings, path: Path) -> Binned:
    """The gathers after enhancement, with their samples in a file at ``path``."""
    samples = DiskArray.zeros(path, (len(binned.survey), run.time.count))
    for _, traces, _, slots in partial_stacks(run, binned, settings, "Trial enhancement"):
        samples[slots[slots >= 0]] = traces[slots >= 0]
    survey = replace(binned.survey, traces=samples)
    return replace(binned, survey=survey, bandwidth=measure_spectrum(survey, binned.binning)[1])


def _stack_and_spread(run: StoredRun) -> list[TraceFile]:
    level = log.level
    log.setLevel(max(log.getEffectiveLevel(), logging.WARNING))  # the user need not hear of a scratch file
    try:
        write_spread(run, run.folder / "spread.sgy", SpreadSettings(), True)
    finally:
        log.setLevel(level)
    return [run.file("stack"), TraceFile(run.folder / "spread.sgy")]


def _verdicts(stacks: Sequence[np.ndarray], spreads: Sequence[np.ndarray]) -> dict[str, Verdict]:
    """The verdicts, from the comparisons of the first stack and any second one, and of any spreading of each.

    Enhancement is judged at the end of the flow, as spreading alone may do as much. Spreading is judged on the stack
    that it would follow.
    """
    spreading = [Verdict.of(*pair, correlation) for pair in zip(stacks, spreads, strict=False)]
    ends = [spreads[k] if spreading and spreading[k].helps else stack for k, stack in enumerate(stacks)]
    verdicts = {"enhance": Verdict.of(ends[0], ends[1], correlation)} if len(stacks) > 1 else {}
    if spreading:
        verdicts["spread"] = spreading[bool(verdicts) and verdicts["enhance"].helps]
    return verdicts


def try_steps(
    run: StoredRun, survey: Survey, enhance: EnhanceSettings | None, scratch: Path
) -> tuple[dict[str, Verdict], dict[str, Verdict]]:
    """The verdicts on the steps of a flow that may spread, and on those of one that skips spreading.

    Enhancement, with its second stack, is tried unless its settings are None. The stack of ``run`` is made again
    without the held-out traces, so that no section has seen them. The folder ``scratch`` is made and deleted.
    """
    binned = merged(run, rebinned(run, survey))
    if run.grid.volume:  # the patch is of a CPU's blocks, so that the verdicts do not depend on the device
        binned = _fullest_patch(binned, search_job(survey, binned, run.settings, room=ON_CPU).parts[0].tiling.size)
    held = held_out(binned, float(stack_aperture(run.settings).reach(run.time.values).max()))
    if not held.any():
        untested = dict.fromkeys(["enhance", "spread"], Verdict(0.0, 0.0))
        return untested, untested
    others, settings = _only(binned, ~held), replace(run.settings, errors=False)

    def stack(name: str, job: Job) -> StoredRun:
        return make_run(job, scratch / name, quiet=True)

    shutil.rmtree(scratch, ignore_errors=True)  # a kill may have left it
    with ExitStack() as ending:
        ending.callback(shutil.rmtree, scratch, ignore_errors=True)
        first = stack("first", search_job(survey, others, settings))
        sections = _stack_and_spread(first)
        if enhance:
            enhanced = _enhanced(first, others, enhance, scratch / "enhanced.npy")
            if run.grid.volume:
                second = restack_job(first, survey, VOLUME_SECOND_STACK, enhanced)
            else:
                second = search_job(survey, enhanced, second_stack_settings(settings))
            sections += _stack_and_spread(stack("second", second))
        sums = list(compare(first, _only(binned, held), sections))
    return _verdicts(sums[::2], sums[1::2]), _verdicts(sums[::2], [])
