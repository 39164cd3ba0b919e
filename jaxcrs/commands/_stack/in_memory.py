"""The preparation that `stack` gives a survey, for the library's functions."""

from jaxcrs.commands._stack.settings import STACK
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.gathers import Gathers
from jaxcrs.inspection.inspecting import inspect
from jaxcrs.inspection.planning import search_space
from jaxcrs.inspection.stack_plan import planned, stack_aperture, to_stack
from jaxcrs.inversion.space import SearchSpace
from jaxcrs.io.reader import as_survey
from jaxcrs.io.sources import Paths
from jaxcrs.survey.survey import Survey


def prepare(inputs: Paths | Survey, **settings: object) -> tuple[Gathers, Aperture, SearchSpace]:
    """Do what ``jaxcrs stack`` does before it searches: clean, precondition and bin the traces, and measure settings.

    Args:
        inputs: a survey, or files.
        **settings: any of those of :func:`jaxcrs.commands.stack`, in its units. What is not given is measured.

    Returns:
        The gathers, the widest aperture (m) and the search space (m/s and radians), as :func:`find_events` takes them.
        They hold all that was measured, so with :func:`adaptive_stack` they give the command's stack.
    """
    parsed, reading = STACK.parse(settings)
    binned, parsed = planned(inspect(as_survey(inputs, reading, parsed.cmp_spacing), parsed))
    return (
        to_stack(binned, parsed).numbered_gathers(),
        stack_aperture(parsed),
        search_space(parsed, binned.local_slowest),
    )
