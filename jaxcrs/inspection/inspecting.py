"""Looking a survey over before a search: cleaning it, binning it and measuring its settings. It needs no JAX."""

from dataclasses import dataclass, replace
from typing import Generic

from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.corridor import LocalSlowest
from jaxcrs.errors import InputError
from jaxcrs.inspection.causes.diagnosis import diagnose
from jaxcrs.inspection.cleaning.cleaner import clean
from jaxcrs.inspection.datum_choice import measure_on_datum
from jaxcrs.inspection.guide import PendingGuide, guide_corridor
from jaxcrs.inspection.measured_settings import AnySettings
from jaxcrs.inspection.measuring.scan import Scan
from jaxcrs.inspection.weathering_choice import choose_weathering
from jaxcrs.survey.binning import bin_survey
from jaxcrs.survey.grid import Binning
from jaxcrs.survey.survey import Survey


@dataclass(frozen=True, eq=False)
class Inspection(Generic[AnySettings]):
    """What :func:`inspect` found.

    Attributes:
        recorded: the survey as it was read.
        typed: the settings as they were given.
        cleaned: the survey without its defects, with notes of what was decided. It is not yet preconditioned.
        binning: its bins.
        settings: with all but the apertures and the frequency filled in.
        scan: the velocity scan, if one was needed.
        local_slowest: the corridor, if it varies from place to place.
        source_noise: whether noise from the source hides the reflections at near offsets.
    """

    recorded: Survey
    typed: AnySettings
    cleaned: Survey
    binning: Binning
    settings: AnySettings
    scan: Scan | None
    local_slowest: LocalSlowest | None
    source_noise: bool


def require_samples(time: TimeAxis) -> None:
    """Refuse traces that are too short to search."""
    if time.count < 8 or time.end <= 0:
        raise InputError(f"The traces have {time.count} samples and end at {time.end:g} s, too little to search.")


def inspect(recorded: Survey, typed: AnySettings) -> Inspection[AnySettings]:
    """Inspect a survey. Cleaning comes first, so that a few bad traces do not make the rest count as raw records."""
    survey, settings = recorded, replace(typed, clean=typed.clean or "all")
    if isinstance(typed.velocity_guide, PendingGuide):
        guide, note = typed.velocity_guide.for_survey(survey)
        survey, settings = replace(survey, notes=(*survey.notes, note)), replace(settings, velocity_guide=guide)
    survey = clean(survey, settings.clean)
    survey = replace(survey, warnings=diagnose(survey, settings.dimensions))
    require_samples(survey.time)
    binning = bin_survey(survey, settings)
    guided = guide_corridor(settings.velocity_guide, settings.velocity_tolerance, binning.grid)
    survey, settings = choose_weathering(survey, settings)
    found = measure_on_datum(survey, binning, settings)
    cleaned = replace(survey, notes=(*survey.notes, *found.notes), warnings=(*survey.warnings, *found.warnings))
    return Inspection(
        recorded, typed, cleaned, binning, found.settings, found.scan, guided or found.local_slowest, found.source_noise
    )
