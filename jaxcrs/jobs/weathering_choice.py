"""Deciding whether a search applies weathering statics, before its other settings are measured."""

from dataclasses import replace

import numpy as np

from jaxcrs.jobs.measured_settings import AnySettings
from jaxcrs.jobs.trace_output import has_statics
from jaxcrs.survey.conditioning import with_weathering
from jaxcrs.survey.survey import Survey


def choose_weathering(survey: Survey, settings: AnySettings) -> tuple[Survey, AnySettings]:
    """A cleaned survey with its weathering statics found, and the settings with ``weathering`` filled in.

    By default they are used if the first breaks support them. Earlier statics have moved the breaks, and may have
    corrected for the layer already, so traces that have any get no more.
    """
    if settings.weathering is not None:
        return with_weathering(survey, settings.weathering), settings
    if survey.stacked or has_statics(survey):
        return survey, replace(settings, weathering="none")
    tried = with_weathering(survey, "auto")
    if np.any(tried.weathering):
        return tried, replace(settings, weathering="auto")
    # Why there are none is worth a note only where the sources' elevations show that the survey is on land.
    on_land = survey.elevation is not None and np.ptp(survey.elevation[survey.live, 0]) > 0
    return replace(survey, notes=tried.notes) if on_land else survey, replace(settings, weathering="none")
