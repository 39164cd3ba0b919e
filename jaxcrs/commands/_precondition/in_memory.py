"""Preconditioning, from a survey to a survey."""

from jaxcrs.commands._precondition.settings import PRECONDITION
from jaxcrs.inspection.preconditioning import condition
from jaxcrs.io.reader import as_survey
from jaxcrs.io.sources import Paths
from jaxcrs.survey.survey import Survey


def precondition(inputs: Paths | Survey, **settings: object) -> Survey:
    """Apply cleaning, gain, elevation statics, filters and mutes, as ``jaxcrs precondition`` does.

    Args:
        inputs: a survey, or files. They are not changed.
        **settings: any of those of :func:`jaxcrs.commands.precondition`, in its units. A step that is not named is
            skipped.

    Returns:
        A survey of the same traces, which are processed as they are read. Its ``notes`` say what was done.

    Example:
        >>> survey = Survey.from_arrays([[1.0] * 100], [0], [100], interval=0.01)
        >>> round(float(precondition(survey, gain_power=2).traces[survey.live.nonzero()[0]][0, 50]), 3)
        0.25
    """
    conditioning, binning, reading = PRECONDITION.parse(settings)
    return condition(as_survey(inputs, reading, binning.cmp_spacing), conditioning)
