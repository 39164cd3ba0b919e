"""What the library takes from `stack`: its preparation of a survey, and the contents of its runs."""

from typing import Any

import jax
import numpy as np

from jaxcrs.commands._stack.settings import STACK
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Events
from jaxcrs.core.gathers import Gathers
from jaxcrs.inspection.inspecting import inspect
from jaxcrs.inspection.planning import encoding_of, search_space
from jaxcrs.inspection.stack_plan import operator_of, planned, stack_aperture
from jaxcrs.inversion.space import SearchSpace
from jaxcrs.io.reader import as_survey
from jaxcrs.io.sources import Paths
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.survey import Survey
from jaxcrs.traveltime.crs import Operator


def prepare(inputs: Paths | Survey, **settings: Any) -> tuple[Gathers, Aperture, SearchSpace]:
    """Do what ``jaxcrs stack`` does before it searches: clean, precondition and bin the traces, and measure settings.

    Args:
        inputs: a survey, or files.
        **settings: any of those of :func:`jaxcrs.commands.stack`, in its units. What is not given is measured.

    Returns:
        The gathers, the widest aperture (m) and the search space (m/s and radians), as :func:`find_events` takes them.
    """
    parsed, reading = STACK.parse(settings)
    binned, parsed = planned(inspect(as_survey(inputs, reading, parsed.cmp_spacing), parsed))
    return binned.numbered_gathers(), stack_aperture(parsed), search_space(parsed)


def run_aperture(run: StoredRun) -> Aperture:
    """The widest aperture of a run's stack."""
    return stack_aperture(run.settings)


def run_operator(run: StoredRun) -> Operator:
    """A run's traveltime operator."""
    return operator_of(run.settings)


def run_events(run: StoredRun, bins: np.ndarray) -> Events:
    """A run's events in some bins."""
    return jax.jit(encoding_of(run).events)(run.read_events(bins))
