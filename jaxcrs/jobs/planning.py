"""Planning a search: filling in default settings from the data, and turning settings into apertures and bounds."""

import math
from dataclasses import replace
from typing import Any, TypeVar

from jaxcrs.core.aperture import OFFSET_TAPER, Aperture
from jaxcrs.core.axes import Profile
from jaxcrs.errors import InputError
from jaxcrs.jobs.runs.encoding import Encoding
from jaxcrs.jobs.runs.stored import StoredRun
from jaxcrs.jobs.search_settings import SearchSettings
from jaxcrs.jobs.velocity_guide import with_guide
from jaxcrs.search.space import SearchSpace
from jaxcrs.settings.shared import DEFAULT_V0
from jaxcrs.survey.binned import Binned, measure_spectrum
from jaxcrs.survey.binning import bin_survey
from jaxcrs.survey.causes.diagnosis import diagnose
from jaxcrs.survey.cleaning.cleaner import clean
from jaxcrs.survey.conditioning import condition, is_unbalanced
from jaxcrs.survey.survey import Survey

AnySettings = TypeVar("AnySettings", bound=SearchSettings)
RADAR_V0 = 100.0  # m/us: the default near-surface velocity for radar, a third of the speed of light
DEFAULT_AGC = 0.5  # s: the AGC window for raw records, or about half the record if that is shorter
SLOWEST_OVER_V0, FASTEST_OVER_V0 = 0.9, 3  # the default range of NMO velocity, in multiples of v0 (empirical)
DEFAULT_FASTEST = 4500  # m/s: for seismic data, the default range reaches at least this velocity


def conditioning_defaults(survey: Survey, settings: AnySettings) -> tuple[AnySettings, tuple[str, ...]]:
    """The settings with v0 and the preconditioning defaults filled in, and a note if AGC was switched on."""
    v0 = settings.v0 or (RADAR_V0 if survey.frame.radar else DEFAULT_V0)
    notes = list[str]()
    raw = is_unbalanced(survey)
    settings = replace(settings, top_mute=settings.top_mute or ("auto" if raw and not survey.stacked else "none"))
    if settings.agc is None and raw:
        settings = replace(settings, agc=min(DEFAULT_AGC, float(f"{survey.time.count * survey.time.step / 2:.1g}")))
        notes.append(
            "Trace amplitudes are unbalanced, as in raw records, "
            f"so an AGC of {settings.agc:g} s was applied. --agc 0 keeps them."
        )
    velocity = settings.replacement_velocity or (v0 if settings.datum is not None else None)
    return replace(settings, v0=v0, agc=settings.agc or 0.0, replacement_velocity=velocity), tuple(notes)


def preconditioned(survey: Survey, settings: AnySettings) -> tuple[Survey, AnySettings]:
    """The survey cleaned and preconditioned, and the settings with v0 and the preconditioning defaults filled in.

    Cleaning comes first, so that a few bad traces do not make the rest count as raw records.
    """
    settings = replace(settings, clean=settings.clean or "all")
    survey, settings = with_guide(survey, settings)
    survey = clean(survey, settings.clean)
    survey = replace(survey, warnings=diagnose(survey, settings.dimensions))
    settings, notes = conditioning_defaults(survey, settings)
    return condition(replace(survey, notes=survey.notes + notes), replace(settings, clean="none")), settings


def prepare(survey: Survey, settings: AnySettings) -> tuple[Binned, AnySettings]:
    """The survey preconditioned and binned, and the settings with their defaults derived from it."""
    survey, settings = preconditioned(survey, settings)
    if survey.time.count < 8 or survey.time.end <= 0:
        raise InputError(
            f"The traces have {survey.time.count} samples and end at {survey.time.end:g} s, too little to search."
        )
    binning, v0 = bin_survey(survey, settings), float(settings.v0 or 0)
    frequency, bandwidth = measure_spectrum(survey, binning)
    frequency = settings.frequency or frequency
    lowest = 1 / (survey.time.count * survey.time.step)
    if not lowest <= frequency <= 0.5 / survey.time.step:
        raise InputError(
            f"--frequency must be from {lowest:.3g} to "
            f"{0.5 / survey.time.step:g} Hz for these traces; got {frequency:g}."
        )
    offsets = survey.offset[survey.live]
    if settings.max_offset and settings.max_offset.largest <= offsets.min() and not survey.stacked:
        raise InputError(
            f"--max-offset {settings.max_offset.largest:g} leaves no trace: "
            f"offsets run from {offsets.min():.0f} to {offsets.max():.0f} m."
        )
    # This limit keeps the whole spread clear of the offset taper. A larger one would only add trials.
    whole = math.ceil(offsets.max() / (1 - OFFSET_TAPER))
    limit = settings.max_offset
    limit = Profile.of(whole) if limit is None or limit.smallest > whole else limit
    derived: dict[str, Any] = {"frequency": frequency, "max_offset": limit}
    if not (settings.velocity or settings.velocity_guide):
        fastest = max(round(FASTEST_OVER_V0 * v0), 0 if survey.frame.radar else DEFAULT_FASTEST)
        derived["velocity"] = (round(SLOWEST_OVER_V0 * v0), fastest)
    return Binned(survey, binning, frequency, bandwidth), replace(settings, **derived)


def rebinned(run: StoredRun, survey: Survey) -> Binned:
    """A run's input, preconditioned and binned as it was for the run."""
    binned = prepare(survey, replace(run.settings, dimensions=3 if run.grid.volume else 2))[0]
    if binned.binning.grid.shape != run.grid.shape:
        now, then = binned.binning.grid.describe(), run.grid.describe()
        raise InputError(f"The input now bins to {now}, and {run.folder} has {then}. Stack it again.")
    return binned


def encoding_of(run: StoredRun) -> Encoding:
    """The converter between a run's sections and its attributes."""
    return Encoding(run.settings.v0, run.time, run.grid.axes)


def search_space(settings: SearchSettings) -> SearchSpace:
    """The range of attributes to search, from settings that :func:`prepare` has completed."""
    guide, share = settings.velocity_guide, settings.velocity_tolerance
    limits: Any = (guide.scaled(1 - share), guide.scaled(1 + share)) if guide else settings.velocity
    slowest, fastest = limits
    return SearchSpace(
        float(settings.v0 or 0), slowest, fastest, math.radians(settings.max_angle), settings.strict_velocity
    )


def aperture_of(settings: SearchSettings, midpoint: Any) -> Aperture:
    """The aperture with this midpoint half-width, from settings that :func:`prepare` has completed."""
    half_offset = Profile.of(settings.max_offset or 0.0).scaled(0.5)
    return Aperture(midpoint, half_offset, search_space(settings).slowest, settings.max_stretch)
