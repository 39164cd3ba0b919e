"""Measuring the replacement velocity: that with which elevation statics line the reflections up best."""

from dataclasses import replace

import numpy as np

from jaxcrs.core.rounding import rounded
from jaxcrs.inspection.measuring.look import Look
from jaxcrs.inspection.measuring.reflections import NOISE
from jaxcrs.inspection.measuring.sample import Sample
from jaxcrs.inspection.measuring.scan import scan
from jaxcrs.inspection.preconditioning import condition
from jaxcrs.survey.conditioning import Conditioning, is_unbalanced
from jaxcrs.survey.elevation import elevation_statics
from jaxcrs.survey.grid import Binning
from jaxcrs.survey.signal import filter_and_shift
from jaxcrs.survey.survey import Survey

# Trial slownesses, as shares of 1 / v0. Hills are often of faster rock than the soil that v0 is measured in.
SLOWNESSES = (1.0, 0.0, 0.25, 0.5, 0.75, 1.25)
CLEARLY_BETTER = 1.15  # another trial must line up this many times as much as v0 does, to replace it (empirical)


def trial_scores(survey: Survey, binning: Binning, options: Conditioning, v0: float) -> np.ndarray:
    """How much of a sample of the traces lines up along hyperbolas, with the statics of each of the SLOWNESSES."""
    sample, ready = Sample.of(binning), condition(survey, replace(options, clean="none", datum=None))
    mute = np.where(ready.onset > ready.time.start, ready.onset, -np.inf)[sample.traces]
    look = Look(sample, np.asarray(ready.traces[sample.traces]), ready.time, ready.offset[sample.traces], mute)
    look = look if options.band else look.clearest(raw=is_unbalanced(survey))
    statics = elevation_statics(survey, "floating", v0)[sample.traces]
    unmuted = np.maximum.accumulate(look.traces != 0, 1)

    def score(share: float) -> float:
        traces = filter_and_shift(look.traces, look.time.step, None, share * statics) * unmuted
        strength = scan(sample, traces, look.time, look.period).strength.max(0)
        return float((strength - NOISE).clip(0).sum())

    return np.array([score(share) for share in SLOWNESSES])


def replacement_velocity(survey: Survey, binning: Binning, options: Conditioning, v0: float) -> float | None:
    """The replacement velocity, m/s: ``v0``, unless another is clearly better. None if no statics at all are best."""
    scores = trial_scores(survey, binning, options, v0)
    if scores.max() <= CLEARLY_BETTER * scores[0]:
        return v0
    share = SLOWNESSES[int(scores.argmax())]
    return rounded(v0 / share) if share else None
