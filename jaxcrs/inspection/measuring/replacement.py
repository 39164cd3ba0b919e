"""Measuring the replacement velocity: that with which elevation statics line the reflections up best."""

import math

import numpy as np

from jaxcrs.core.rounding import rounded
from jaxcrs.inspection.measuring.look import Look, lined_up
from jaxcrs.inspection.measuring.sample import Sample
from jaxcrs.survey.conditioning import Conditioning, is_unbalanced
from jaxcrs.survey.elevation import elevation_statics
from jaxcrs.survey.grid import Binning
from jaxcrs.survey.survey import Survey

# Trial slownesses, as shares of 1 / v0. Hills are often of faster rock than the soil that v0 is measured in.
# The negative ones win if the elevations have the wrong sign.
SLOWNESSES = (1.0, 0.0, 0.25, 0.5, 0.75, 1.25, -0.5, -1.0)
CLEARLY_BETTER = 1.15  # another trial must line up this many times as much as v0 does, to replace it (empirical)


def trial_scores(survey: Survey, ready: Survey, binning: Binning, options: Conditioning, v0: float) -> np.ndarray:
    """How much of a sample of the traces lines up along hyperbolas, with the statics of each of the SLOWNESSES.

    ``ready`` is the survey after all other preconditioning.
    """
    look = Look.of(sample := Sample.of(binning), ready)
    look = look if options.band else look.clearest(raw=is_unbalanced(survey))
    statics = elevation_statics(survey, "floating", v0)[sample.traces]
    return np.array([lined_up(look, share * statics) for share in SLOWNESSES])


def replacement_velocity(
    survey: Survey, ready: Survey, binning: Binning, options: Conditioning, v0: float
) -> float | None:
    """The replacement velocity, m/s: ``v0``, unless another is clearly better. None if no statics at all are best.

    It is negative if the opposite statics are best.
    """
    scores = trial_scores(survey, ready, binning, options, v0)
    if scores.max() <= CLEARLY_BETTER * scores[0]:
        return v0
    share = SLOWNESSES[int(scores.argmax())]
    return math.copysign(rounded(v0 / abs(share)), share) if share else None
