"""Deciding whether a survey's elevations are used, and with what velocity, as the other settings are measured."""

from dataclasses import replace

import numpy as np

from jaxcrs.inspection.arrivals.model import ArrivalModel
from jaxcrs.inspection.measured_settings import AnySettings, Measurement
from jaxcrs.inspection.measuring.replacement import replacement_velocity
from jaxcrs.inspection.preconditioning import condition
from jaxcrs.survey.elevation import elevation_statics, relief_of
from jaxcrs.survey.grid import Binning
from jaxcrs.survey.spectrum import measure_spectrum
from jaxcrs.survey.survey import Survey

SLIGHT_RELIEF = 1 / 8  # periods: relief that takes less than this to cross twice is ignored
# Periods RMS. Smaller statics to the floating datum cannot show their own velocity, and change no other setting.
SLIGHT_STATICS = 1 / 8
LONGEST_STATIC = 1 / 4  # share of the record. Elevations that call for longer statics to the floating datum are wrong.
WRONG_SIGN = (
    "The elevations seem to have the wrong sign: the reflections line up best if they are taken as depths. "
    "Make them positive upwards, in the headers or in tables."
)
AS_IF_FLAT = "so the ground is taken to be flat. --datum floating uses them anyway."


def _default_datum(survey: Survey) -> float | str:
    """The datum that the headers record, if that is flat, and otherwise the floating one."""
    if survey.recorded and survey.elevation is not None and not np.ptp(levels := survey.elevation[survey.live]):
        return float(levels.flat[0])
    return "floating"


def measure_on_datum(
    survey: Survey, arrivals: ArrivalModel, binning: Binning, typed: AnySettings
) -> Measurement[AnySettings]:
    """Measure the settings that were not typed, with the datum and the replacement velocity among them."""

    def measure(datum: float | str | None, velocity: float | None) -> Measurement[AnySettings]:
        # A search that follows rays is made from the floating datum, whichever datum its sections are moved to.
        used = "floating" if typed.FOLLOWS_RAYS and datum is not None else datum
        found = Measurement(survey, arrivals, binning, replace(typed, datum=used, replacement_velocity=velocity))
        found.settings = replace(found.settings, datum=typed.datum if datum is None else datum)
        return found

    relief = relief_of(survey)
    if typed.datum == "none" or (typed.datum is None and (survey.stacked or not relief)):
        return measure(None, typed.replacement_velocity)
    known = typed.replacement_velocity or (survey.recorded.velocity if survey.recorded else None)
    if typed.datum is not None and (known or not relief or survey.stacked):
        return measure(typed.datum, known or typed.v0)

    flat = measure(None, typed.replacement_velocity)
    velocity = known or float(flat.settings.v0 or 0)
    frequency = typed.frequency or (1 / flat.scan.period if flat.scan else measure_spectrum(survey, binning)[0])
    statics = elevation_statics(survey, "floating", velocity)[survey.live]
    if typed.datum is None and 2 * relief / velocity * frequency < SLIGHT_RELIEF:
        return flat
    if typed.datum is None and np.abs(statics).max() > LONGEST_STATIC * survey.time.end:
        flat.notes.append(f"The elevations jump by far more than any ground does, {AS_IF_FLAT}")
        return flat
    slight = np.mean(statics**2) ** 0.5 * frequency < SLIGHT_STATICS
    fitted = (
        velocity
        if known or slight or flat.only_head_waves
        else replacement_velocity(
            survey, condition(survey, replace(flat.settings, datum=None), arrivals), binning, flat.settings, velocity
        )
    )
    wrong_sign, fitted = bool(fitted and fitted < 0), fitted if fitted and fitted > 0 else None
    flat.warnings += [WRONG_SIGN] * wrong_sign
    if fitted is None and typed.datum is None:
        flat.notes.append(
            f"The elevations span {relief:.3g} m, but the reflections line up better without them, as they do if "
            f"statics have been applied, {AS_IF_FLAT}"
        )
        return flat

    datum = _default_datum(survey) if typed.datum is None else typed.datum
    if slight and (typed.FOLLOWS_RAYS or datum == "floating"):
        found, flat.settings = flat, replace(flat.settings, datum=datum, replacement_velocity=velocity)
    else:
        found = measure(datum, fitted or velocity)
        found.warnings += [WRONG_SIGN] * wrong_sign
    if typed.datum is None:
        found.notes.append(
            f"The ground has {relief:.3g} m of relief, so elevations are used. --datum none ignores them."
        )
    return found
