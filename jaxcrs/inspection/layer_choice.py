"""Deciding what a search does about a slow layer: its statics, and its head waves."""

from dataclasses import replace

import numpy as np

from jaxcrs.inspection.arrivals.head_waves import without_head_waves
from jaxcrs.inspection.arrivals.model import ArrivalModel
from jaxcrs.inspection.arrivals.statics import weathering_statics
from jaxcrs.inspection.measured_settings import AnySettings
from jaxcrs.inspection.measuring.look import Look, lined_up
from jaxcrs.inspection.measuring.sample import Sample
from jaxcrs.inspection.preconditioning import with_weathering
from jaxcrs.survey.conditioning import is_unbalanced
from jaxcrs.survey.grid import Binning
from jaxcrs.survey.survey import Survey, processing_steps

PRECISE = 2 / 3  # the share of held-out first breaks that the delays must predict
# Statics must leave this share of what lines up. Right ones change it by a twentieth either way, and those of another
# wave, as of P breaks on a shear record, take most of it.
AS_WELL = 0.75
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


def _line_up_as_well(survey: Survey, binning: Binning, statics: np.ndarray) -> bool:
    """Whether a sample of the traces lines up along hyperbolas as well with these (traces,) statics as without."""
    sample = Sample.of(binning)
    look = Look.of(sample, survey).clearest(raw=is_unbalanced(survey))
    return lined_up(look, statics[sample.traces]) >= AS_WELL * lined_up(look, np.zeros(1))


def _by_default(survey: Survey, arrivals: ArrivalModel, binning: Binning) -> tuple[str, tuple[str, ...]]:
    """The statics that held-out first breaks support, as a value of ``--weathering``, and any note of others."""
    if survey.stacked or has_statics(survey) or (statics := weathering_statics(arrivals).statics) is None:
        return "none", ()
    agreeing, total, thick = arrivals.detailed[1], -1e3 * statics[survey.live].sum(1), arrivals.thick
    statics = weathering_statics(arrivals, floating=True).statics if thick else statics
    if agreeing < PRECISE:
        reason = f"It predicts only {agreeing:.0%} of held-out first breaks, so its statics might blur the stack"
    elif statics is None or not _line_up_as_well(survey, binning, statics.sum(1)):
        reason = "They line up no better with its statics"
    else:
        return "floating" if thick else "auto", ()
    return "none", (
        f"The first breaks show a slow layer that shifts reflections by {total.min():.0f} to {total.max():.0f} ms. "
        f"{reason}. --weathering auto corrects for it.",
    )


def choose_weathering(
    survey: Survey, arrivals: ArrivalModel, binning: Binning, settings: AnySettings
) -> tuple[Survey, AnySettings]:
    """A cleaned survey with any weathering statics found, and the settings with ``weathering`` filled in."""
    chosen, notes = settings.weathering, tuple[str, ...]()
    if chosen is None:
        chosen, notes = _by_default(survey, arrivals, binning)
    elif chosen in ("auto", "floating") and has_statics(survey):
        chosen, notes = "none", (ALREADY_SHIFTED,)
    survey = replace(survey, notes=(*survey.notes, *notes))
    return survey if chosen == "none" else with_weathering(survey, arrivals, chosen), replace(
        settings, weathering=chosen
    )


def choose_head_waves(arrivals: ArrivalModel, settings: AnySettings) -> AnySettings:
    """The settings with ``head_waves`` filled in. A top mute suffices for a head wave that has no reverberations."""
    if settings.head_waves:
        return settings
    orders = len(rid.waves) if (rid := without_head_waves(arrivals)) else 0
    return replace(settings, head_waves="subtract" if orders > 1 else "none")
