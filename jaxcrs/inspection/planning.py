"""Planning a search: filling in default settings from the data, and turning settings into apertures and bounds."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from jaxcrs.core.aperture import OFFSET_TAPER, Aperture
from jaxcrs.core.axes import Profile
from jaxcrs.core.corridor import LocalSlowest
from jaxcrs.core.numerics import TINY_LENGTH
from jaxcrs.core.rounding import rounded_up
from jaxcrs.errors import InputError
from jaxcrs.inspection.inspecting import Inspection, inspect, require_samples
from jaxcrs.inspection.measured_settings import AnySettings
from jaxcrs.inspection.preconditioning import condition
from jaxcrs.inspection.settings import STRETCH, SearchSettings
from jaxcrs.inversion.space import SearchSpace
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.datum import Datum, SurveyDatum
from jaxcrs.survey.grid import Binning
from jaxcrs.survey.spectrum import measure_spectrum
from jaxcrs.survey.survey import Survey


def datum_of(survey: Survey, binning: Binning, settings: SearchSettings, *, rays: bool = True) -> Datum | None:
    """The datum of a preconditioned survey, with its stations if the operator is to be continued to them."""
    if settings.used_datum is None:
        return None
    datum = SurveyDatum.of(survey, binning, settings.used_datum, float(settings.replacement_velocity or 0))
    on_datum = np.allclose(datum.ends[survey.live], datum.elevation.flat[0], rtol=0, atol=TINY_LENGTH)
    return datum if rays and settings.FOLLOWS_RAYS and not on_datum else datum.bare


def prepare(survey: Survey, settings: AnySettings) -> tuple[Binned, AnySettings]:
    """The survey cleaned, preconditioned and binned, and the settings with their defaults derived from it."""
    return prepared(inspect(survey, settings))


def prepared(found: Inspection[AnySettings]) -> tuple[Binned, AnySettings]:
    """:func:`prepare`, for a survey that has been inspected."""
    cleaned, binning, settings = found.cleaned, found.binning, found.settings
    survey = condition(cleaned, settings, found.arrivals)
    require_samples(survey.time)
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
    binned = Binned(survey, binning, frequency, bandwidth, found.local_slowest, datum_of(survey, binning, settings))
    if settings.FOLLOWS_RAYS and isinstance(settings.datum, float):
        searched = on_floating_datum(settings)
        survey = condition(cleaned, searched, found.arrivals)
        binned = replace(binned, floating=replace(binned, survey=survey, datum=datum_of(survey, binning, searched)))
    return binned, replace(settings, frequency=frequency, max_offset=limit)


def on_floating_datum(settings: AnySettings) -> AnySettings:
    """The settings with the floating datum in place of a flat one."""
    return settings if settings.used_datum is None else replace(settings, datum="floating")


def search_space(settings: SearchSettings, local_slowest: LocalSlowest | None = None) -> SearchSpace:
    """The range of attributes to search, from settings that :func:`prepare` has completed."""
    # A range that does not vary stays a number, which compiles to less.
    slowest, fastest = (limit if len(limit.times) > 1 else limit.values[0] for limit in settings.velocity_limits())
    angle = math.radians(settings.max_angle or 0)
    space = SearchSpace(float(settings.v0 or 0), slowest, fastest, angle, settings.strict_velocity)
    long = getattr(settings, "operator", None) == "anelliptic"
    return replace(space, local_slowest=local_slowest, first_multiple=settings.multiples_begin, long_offsets=long)


def aperture_of(settings: SearchSettings, midpoint: Any) -> Aperture:
    """The aperture with this midpoint half-width, from settings that :func:`prepare` has completed."""
    half_offset = Profile.of(settings.max_offset or 0.0).scaled(0.5)
    return Aperture(
        midpoint,
        half_offset,
        search_space(settings).slowest,
        settings.max_stretch or STRETCH,
        trend=search_space(settings).long_offsets,
    )
