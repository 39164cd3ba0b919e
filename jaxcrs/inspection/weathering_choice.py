"""Finding a search's weathering statics, before its other settings are measured."""

from dataclasses import replace

import numpy as np

from jaxcrs.inspection.measured_settings import AnySettings
from jaxcrs.inspection.preconditioning import with_weathering
from jaxcrs.survey.survey import Survey, processing_steps

ALREADY_SHIFTED = (
    "No weathering statics were applied: the traces have statics already, which may include them. "
    "--weathering M/S, with the layer's velocity, applies them anyway."
)


def has_statics(survey: Survey) -> bool:
    """Whether a survey's traces have been shifted since they were read, or their headers say that they were before."""
    *steps, source = processing_steps(survey.traces)
    if any(np.any(getattr(step, "delay", 0)) for step in steps):
        return True
    return hasattr(source, "have_statics") and source.have_statics(np.flatnonzero(survey.live))


def _offer(survey: Survey) -> tuple[str, ...]:
    """A note of the statics that the first breaks support, if there are any."""
    if survey.stacked or has_statics(survey):
        return ()
    statics = with_weathering(survey, "auto").weathering
    if statics is None or not np.any(statics):
        return ()
    total = 1e3 * statics[survey.live].sum(1)
    return (
        f"The first breaks show a weathered layer that shifts reflections by {-total.max():.0f} to {-total.min():.0f} "
        "ms. --weathering auto corrects for it.",
    )


def choose_weathering(survey: Survey, settings: AnySettings) -> tuple[Survey, AnySettings]:
    """A cleaned survey with any weathering statics found, and the settings with ``weathering`` filled in.

    They are applied only if they are asked for: they correct the times of reflectors, but need not sharpen the stack.
    """
    if settings.weathering is None:
        notes = _offer(survey)
    elif settings.weathering == "auto" and has_statics(survey):
        notes = (ALREADY_SHIFTED,)
    else:
        return with_weathering(survey, settings.weathering), settings
    return replace(survey, notes=(*survey.notes, *notes)), replace(settings, weathering="none")
