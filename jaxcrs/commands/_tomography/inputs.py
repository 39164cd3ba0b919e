"""What tomography takes from a run's input: a line's traces and its first arrivals."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np

from jaxcrs.commands._migrate.depth_inputs import READ_TRACES, of_gathers
from jaxcrs.commands._migrate.depth_job import depth_images
from jaxcrs.commands._migrate.depth_sections import on_grid
from jaxcrs.commands._migrate.prestack_input import Classed
from jaxcrs.core.axes import Profile
from jaxcrs.inspection.arrivals.delay_times import misfits
from jaxcrs.inspection.arrivals.model import ArrivalModel
from jaxcrs.methods.tomography.first_breaks import FirstBreakTimes
from jaxcrs.methods.tomography.flattening import Imaging
from jaxcrs.methods.tomography.inversion import FEWEST_PICKS
from jaxcrs.methods.workspace import Workspace
from jaxcrs.runs.reopening import run_space
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.survey import Survey


def imaging_of(run: StoredRun, survey: Survey, workspace: Workspace) -> Imaging:
    """A line's traces, which are preconditioned once and kept for all the migrations."""
    classed = Classed.of(run, survey)
    traces, used = of_gathers(run, classed), np.flatnonzero(classed.binned.binning.bin >= 0)
    kept = workspace.zeros("traces", (len(classed.binned.survey), traces.time.count))
    for part in np.array_split(used, len(used) // READ_TRACES + 1):
        kept[part] = traces.source[part]
    return Imaging(
        partial(depth_images, run, replace(traces, source=kept), title="Image gathers"), classed.half_offsets
    )


def first_breaks_of(run: StoredRun, survey: Survey) -> FirstBreakTimes | None:
    """A land line's refracted first arrivals, unless they are of a faster wave than its reflections."""
    arrivals = ArrivalModel(survey)
    layer, trend = arrivals.layer, arrivals.trend
    if not (layer and trend) or layer.refractor_velocity > Profile.of(run_space(run).fastest).largest:
        return None
    picks = arrivals.picks[misfits(trend, arrivals.picks) < 1]
    picks = picks[picks.offset / layer.layer_velocity > picks.time + 2 * picks.period]  # clear of the direct wave
    if len(picks) < FEWEST_PICKS:
        return None
    # A crooked line is straightened, and a break comes about a period before its wavelet's peak.
    middle = run.grid.spacing[0] * on_grid(run.grid, (picks.source + picks.receiver) / 2)[0]
    breaks = FirstBreakTimes(middle - picks.offset / 2, middle + picks.offset / 2, picks.time + picks.period)
    ordered: FirstBreakTimes = jax.tree.map(lambda values: np.float32(values[np.argsort(middle)]), breaks)
    return ordered
