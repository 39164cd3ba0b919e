"""Looking a survey over before a search: cleaning it, binning it and measuring its settings. It needs no JAX."""

from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.corridor import LocalSlowest
from jaxcrs.core.document import Document
from jaxcrs.errors import InputError
from jaxcrs.inspection.arrivals.model import ArrivalModel
from jaxcrs.inspection.arrivals.statics import between
from jaxcrs.inspection.causes.diagnosis import diagnose
from jaxcrs.inspection.cleaning.cleaner import clean
from jaxcrs.inspection.datum_choice import measure_on_datum
from jaxcrs.inspection.guide import PendingGuide, guide_corridor
from jaxcrs.inspection.layer_choice import choose_head_waves, choose_weathering
from jaxcrs.inspection.measured_settings import AnySettings
from jaxcrs.inspection.measuring.corridor import DIRECT
from jaxcrs.inspection.measuring.scan import Scan
from jaxcrs.inspection.preconditioning import arrivals_of
from jaxcrs.survey.binning import bin_survey
from jaxcrs.survey.grid import Binning
from jaxcrs.survey.survey import Survey

LAYER_PLACES = 400  # along a line, at which a slow layer is recorded


@dataclass(frozen=True, eq=False)
class Inspection(Generic[AnySettings]):
    """What :func:`inspect` found.

    Attributes:
        recorded: the survey as it was read.
        typed: the settings as they were given.
        cleaned: the survey without its defects, with notes of what was decided. It is not yet preconditioned.
        arrivals: the model of its first arrivals.
        binning: its bins.
        settings: with all but the apertures and the frequency filled in.
        scan: the velocity scan, if one was needed.
        local_slowest: the corridor, if it varies from place to place.
        source_noise: whether noise from the source hides the reflections at near offsets.
    """

    recorded: Survey
    typed: AnySettings
    cleaned: Survey
    arrivals: ArrivalModel
    binning: Binning
    settings: AnySettings
    scan: Scan | None
    local_slowest: LocalSlowest | None
    source_noise: bool

    def slow_layer(self) -> Document:
        """For a run's record: any thick layer that the section keeps, with its base's time at some bins."""
        grid, settings, near = self.binning.grid, self.settings, self.arrivals.thick and self.arrivals.finest
        if (
            not near
            or grid.volume
            or grid.size < 2
            or settings.weathering not in ("none", "floating")
            or isinstance(settings.datum, float)
        ):
            return {}
        bins, survey = grid.some_bins(LAYER_PLACES), self.cleaned
        stations = np.unique(np.concatenate([survey.source[survey.live], survey.receiver[survey.live]]))
        # A break comes about a period of the picked traces before its wavelet's peak.
        times = between(stations, near.intercepts(stations, stations), grid.centres[bins]).clip(0) + near.period
        velocity = self.typed.v0 or min(settings.v0 or 0, near.layer_velocity / DIRECT[0])
        statics = near.vertical * (settings.weathering == "floating")  # the share of its delays that they took
        return {
            "slow_layer": {
                "velocity": velocity,
                "statics": statics,
                "bins": bins.tolist(),
                "times": times.round(6).tolist(),
            }
        }


def require_samples(time: TimeAxis) -> None:
    """Refuse traces that are too short to search."""
    if time.count < 8 or time.end <= 0:
        raise InputError(f"The traces have {time.count} samples and end at {time.end:g} s, too little to search.")


def inspect(recorded: Survey, typed: AnySettings, *, again: bool = False) -> Inspection[AnySettings]:
    """Inspect a survey. Cleaning comes first, so that a few bad traces do not make the rest count as raw records.

    Traces that were made from an inspected survey are inspected ``again``, with no search for mistakes in them.
    """
    survey, settings = recorded, replace(typed, clean=typed.clean or "all")
    if isinstance(typed.velocity_guide, PendingGuide):
        guide, note = typed.velocity_guide.for_survey(survey)
        survey, settings = replace(survey, notes=(*survey.notes, note)), replace(settings, velocity_guide=guide)
    survey = clean(survey, settings.clean)
    arrivals = arrivals_of(survey, settings)
    if not again:
        survey = replace(survey, warnings=(*survey.warnings, *diagnose(survey, arrivals, settings.dimensions)))
    require_samples(survey.time)
    binning = bin_survey(survey, settings)
    guided = guide_corridor(settings.velocity_guide, settings.velocity_tolerance, binning.grid)
    settings = choose_head_waves(arrivals, settings)
    # Statics would bend head waves, and hide that they are all that lines up. So a thick layer is first seen without.
    found = (
        measure_on_datum(survey, arrivals, binning, settings)
        if settings.weathering is None and arrivals.thick
        else None
    )
    if not (found and found.only_head_waves):
        survey, settings = choose_weathering(survey, arrivals, binning, settings)
        if not found or settings.weathering != "none":
            found = measure_on_datum(survey, arrivals, binning, settings)
    cleaned = replace(survey, notes=(*survey.notes, *found.notes), warnings=(*survey.warnings, *found.warnings))
    return Inspection(
        recorded,
        typed,
        cleaned,
        arrivals,
        binning,
        found.settings,
        found.scan,
        guided or found.local_slowest,
        found.source_noise,
    )
