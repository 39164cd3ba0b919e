"""Preconditioning whose steps are first measured on the survey: cleaning, weathering statics and the top mute."""

from dataclasses import replace
from functools import partial

import numpy as np

from jaxcrs.inspection.cleaning.cleaner import clean
from jaxcrs.inspection.first_breaks import first_break_mute
from jaxcrs.survey.conditioning import Conditioning, conditioned
from jaxcrs.survey.spilling import spilled
from jaxcrs.survey.survey import Survey


def with_weathering(survey: Survey, weathering: float | str | None) -> Survey:
    """A cleaned survey with the statics that ``--weathering`` asks for found, for :func:`condition` to apply."""
    if weathering in (None, "none") or survey.weathering is not None:
        return survey
    from jaxcrs.inspection.weathering.statics import weathering_statics  # SciPy is slow to import

    found = weathering_statics(survey, None if isinstance(weathering, str) else weathering)
    statics = np.zeros((len(survey), 2)) if found.statics is None else found.statics
    return replace(survey, weathering=spilled(statics), notes=(*survey.notes, found.note))


def condition(survey: Survey, options: Conditioning) -> Survey:
    """The survey with preconditioning applied to whatever is read from it."""
    survey = with_weathering(clean(survey, options.clean), options.weathering)
    return conditioned(survey, options, partial(first_break_mute, survey, options.band))
