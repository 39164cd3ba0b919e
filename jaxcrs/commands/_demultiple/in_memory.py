"""Multiple elimination, from a survey or a run to a survey."""

from dataclasses import dataclass, replace

import numpy as np

from jaxcrs.commands._demultiple.job import ungained
from jaxcrs.commands._demultiple.settings import DemultipleSettings
from jaxcrs.commands._shared.invocation import open_prestack_run
from jaxcrs.commands._shared.preconditions import require_prestack
from jaxcrs.errors import InputError
from jaxcrs.inspection.inspecting import inspect
from jaxcrs.inspection.planning import search_space
from jaxcrs.inspection.stack_plan import planned, stack_aperture
from jaxcrs.inspection.stack_settings import StackSettings
from jaxcrs.inversion.crs.find import find_events
from jaxcrs.io.atomic import Place
from jaxcrs.io.sources import Paths
from jaxcrs.methods.multiples.surface import Multiples
from jaxcrs.methods.stacked_line import StackedLine
from jaxcrs.methods.stacking.adaptive import adaptive_stack
from jaxcrs.methods.workspace import Workspace
from jaxcrs.runs.reopening import stacked_line
from jaxcrs.survey.survey import Survey, root_mean_square


@dataclass(frozen=True, eq=False)
class _Primaries:
    """Samples in place of those of a ``survey``, whose headers they keep."""

    survey: Survey
    samples: np.ndarray

    def __getitem__(self, index: np.ndarray) -> np.ndarray:
        return np.asarray(self.samples[index])


def _stacked(survey: Survey) -> tuple[StackedLine, StackSettings]:
    """A line's stack with no options, and the settings that were measured for it."""
    require_prestack(survey, "Multiple elimination")
    binned, settings = planned(inspect(survey, StackSettings()))
    if binned.binning.grid.volume:
        raise InputError("Multiple elimination works on 2D lines only, and the survey is a 3D volume.")
    gathers, aperture = binned.numbered_gathers(), stack_aperture(settings)
    space = search_space(settings, binned.local_slowest)
    result = adaptive_stack(gathers, find_events(gathers, aperture, space), aperture, space)
    return StackedLine.of(gathers, result.stack, result.events, aperture, space), settings


def remove_multiples(
    run: Place | Survey, inputs: Paths | Survey | None = None, *, iterations: int | None = None, force: bool = False
) -> Survey:
    """A line's traces without their surface multiples, as ``jaxcrs demultiple`` gives them. It runs on the host.

    Args:
        run: a run of the line, whose attributes move the traces to regular stations. Or the line's survey, which is
            then searched and stacked in memory, with the settings that ``jaxcrs stack`` would measure.
        inputs: where the run's input is now, if it has moved, or the survey if it was made from arrays.
        iterations: rounds of prediction; by default 2, or up to 4 for strong multiples.
        force: subtract the prediction even if the traces hardly resemble it.

    Returns:
        A survey with the input's traces, order and headers, whose (traces, samples) amplitudes are held in memory.
    """
    settings = DemultipleSettings(iterations=iterations, force=force)
    if isinstance(run, Survey):
        survey, (line, used) = run, _stacked(run)
    else:
        stored, survey = open_prestack_run(run, inputs, "Multiple elimination", line=True)
        line, used = stacked_line(stored), stored.settings
    found = Multiples(line, ungained(survey, used, used, line.bins), Workspace(), settings.iterations, settings.force)
    recorded = survey.traces[every := np.arange(len(survey))]
    samples = recorded - found.within(every, recorded)
    return replace(survey, traces=_Primaries(survey, samples), rms=root_mean_square(samples))
