"""Preconditioning whose steps are first measured on the survey: cleaning, weathering statics and the top mute."""

from dataclasses import replace
from functools import partial

import numpy as np

from jaxcrs.inspection.arrivals.head_waves import without_head_waves
from jaxcrs.inspection.arrivals.model import ArrivalModel
from jaxcrs.inspection.arrivals.mute import first_break_mute
from jaxcrs.inspection.arrivals.statics import weathering_statics
from jaxcrs.inspection.cleaning.cleaner import clean
from jaxcrs.survey.conditioning import Conditioning, conditioned
from jaxcrs.survey.spilling import spilled
from jaxcrs.survey.survey import Survey


def arrivals_of(survey: Survey, options: Conditioning) -> ArrivalModel:
    """The first arrivals of a cleaned survey, under a layer of the velocity that ``--weathering`` may give."""
    return ArrivalModel(survey, options.weathering if isinstance(options.weathering, float) else None)


def with_weathering(survey: Survey, arrivals: ArrivalModel, weathering: float | str | None) -> Survey:
    """A cleaned survey with its weathering statics found, for :func:`condition` to apply."""
    found = weathering_statics(arrivals, floating=weathering == "floating")
    statics = np.zeros((len(survey), 2)) if found.statics is None else found.statics
    return replace(survey, weathering=spilled(statics), notes=(*survey.notes, found.note))


def condition(survey: Survey, options: Conditioning, arrivals: ArrivalModel | None = None) -> Survey:
    """The survey with preconditioning applied to whatever is read from it. It may come cleaned, with its arrivals."""
    if arrivals is None:
        arrivals = arrivals_of(survey := clean(survey, options.clean), options)
    if options.weathering not in (None, "none") and survey.weathering is None:
        survey = with_weathering(survey, arrivals, options.weathering)
    if options.head_waves == "subtract":
        rid = without_head_waves(arrivals)
        count = len(rid.waves) if rid else 0
        note = "The first breaks show no head wave under a slow layer, so none was subtracted."
        if rid and count:
            note = f"The head wave and {count - 1} of its reverberations were subtracted. --head-waves none keeps them."
        survey = replace(survey, traces=rid or survey.traces, notes=(*survey.notes, note))
    return conditioned(survey, options, partial(first_break_mute, arrivals))
