"""Planning a search: filling in default settings from the data, and turning settings into apertures and bounds."""

import math
from dataclasses import replace
from typing import Any

from jaxcrs.core.aperture import OFFSET_TAPER, Aperture
from jaxcrs.core.axes import Profile, TimeAxis
from jaxcrs.errors import InputError
from jaxcrs.jobs.measured_settings import AnySettings, Measurement
from jaxcrs.jobs.runs.encoding import Encoding
from jaxcrs.jobs.runs.stored import StoredRun
from jaxcrs.jobs.search_settings import SearchSettings
from jaxcrs.jobs.velocity_guide import with_guide
from jaxcrs.search.space import SearchSpace
from jaxcrs.survey.binned import Binned, measure_spectrum
from jaxcrs.survey.binning import bin_survey
from jaxcrs.survey.causes.diagnosis import diagnose
from jaxcrs.survey.cleaning.cleaner import clean
from jaxcrs.survey.conditioning import condition
from jaxcrs.survey.measuring.rounding import rounded_up
from jaxcrs.survey.survey import Survey


def _require_samples(time: TimeAxis) -> None:
    if time.count < 8 or time.end <= 0:
        raise InputError(f"The traces have {time.count} samples and end at {time.end:g} s, too little to search.")


def prepare(survey: Survey, settings: AnySettings) -> tuple[Binned, AnySettings]:
    """The survey cleaned, preconditioned and binned, and the settings with their defaults derived from it.

    Cleaning comes first, so that a few bad traces do not make the rest count as raw records.
    """
    survey, settings = with_guide(survey, replace(settings, clean=settings.clean or "all"))
    survey = clean(survey, settings.clean)
    survey = replace(survey, warnings=diagnose(survey, settings.dimensions))
    _require_samples(survey.time)
    binning = bin_survey(survey, settings)
    found = Measurement(survey, binning, settings)
    settings = found.settings
    survey = condition(replace(survey, notes=(*survey.notes, *found.notes)), replace(settings, clean="none"))
    binning = bin_survey(survey, settings) if settings.noisy_traces else binning
    _require_samples(survey.time)
    frequency, bandwidth = measure_spectrum(survey, binning)
    lowest = 1 / (survey.time.count * survey.time.step)
    frequency = settings.frequency or max(frequency, lowest)
    if not lowest <= frequency <= 0.5 / survey.time.step:
        raise InputError(
            f"--frequency must be from {lowest:.3g} to "
            f"{0.5 / survey.time.step:g} Hz for these traces; got {frequency:g}."
        )
    offsets = survey.offset[survey.live]
    if settings.max_offset and settings.max_offset.largest <= offsets.min() and not survey.stacked:
        raise InputError(
            f"--max-offset {settings.max_offset.largest:g} leaves no trace: "
            f"offsets run from {offsets.min():.4g} to {offsets.max():.4g} m."
        )
    # This limit keeps the whole spread clear of the offset taper. A larger one would only add trials.
    whole = rounded_up(offsets.max() / (1 - OFFSET_TAPER), 4)
    limit = settings.max_offset
    limit = Profile.of(whole) if limit is None or limit.smallest > whole else limit
    binned = Binned(survey, binning, frequency, bandwidth, found.scan, found.local_slowest)
    return binned, replace(settings, frequency=frequency, max_offset=limit)


def rebinned(run: StoredRun, survey: Survey) -> Binned:
    """A run's input, preconditioned and binned as it was for the run."""
    settings = replace(run.settings, dimensions=3 if run.grid.volume else 2)
    survey = condition(survey, settings)
    binning = bin_survey(survey, settings)
    binned = Binned(survey, binning, settings.frequency, measure_spectrum(survey, binning)[1])
    if binned.binning.grid.shape != run.grid.shape:
        now, then = binned.binning.grid.describe(), run.grid.describe()
        raise InputError(f"The input now bins to {now}, and {run.folder} has {then}. Stack it again.")
    return binned


def encoding_of(run: StoredRun) -> Encoding:
    """The converter between a run's sections and its attributes."""
    return Encoding(run.settings.v0, run.time, run.grid.axes)


def search_space(settings: SearchSettings) -> SearchSpace:
    """The range of attributes to search, from settings that :func:`prepare` has completed."""
    # A range that does not vary stays a number, which compiles to less.
    slowest, fastest = (limit if len(limit.times) > 1 else limit.values[0] for limit in settings.velocity_limits())
    angle = math.radians(settings.max_angle or 0)
    return SearchSpace(float(settings.v0 or 0), slowest, fastest, angle, settings.strict_velocity)


def aperture_of(settings: SearchSettings, midpoint: Any) -> Aperture:
    """The aperture with this midpoint half-width, from settings that :func:`prepare` has completed."""
    half_offset = Profile.of(settings.max_offset or 0.0).scaled(0.5)
    return Aperture(midpoint, half_offset, search_space(settings).slowest, settings.max_stretch)
