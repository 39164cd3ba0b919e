"""The synthetic line or volume that `model` and `demo` write."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.jobs.trace_output import write_survey
from jaxcrs.methods.modelling.settings import ModelSettings
from jaxcrs.survey.binning import bin_survey
from jaxcrs.survey.survey import Survey, stations
from jaxcrs.synthetic import Diffractor, Dome, Earth, Plane, line_geometry, record, volume_geometry

INTERVAL = 0.004  # the sample interval, s
MOST_SAMPLES = 500_000_000  # in the whole survey, which is modelled in memory
MODEL_DEPTH_SHARE = 0.45  # of v0 times the record length: the depth that reflects at 90% of the record in velocity v0
MODEL_BIN_SIZE = 25  # m: the default bin size of volume_geometry


def example_earth(settings: ModelSettings, length: float) -> Earth:
    """Two planes, a dome and two diffractors, scaled to the record and to a survey ``length`` metres across."""
    depth = MODEL_DEPTH_SHARE * settings.v0 * settings.samples * INTERVAL
    y = length / 2 if settings.bins else 0.0
    # The proportions below are arbitrary, and only lay out the example.
    tilt = min(0.25 * depth / max(length, 1), 0.2)
    events = (
        Plane(0.25 * depth),
        Plane(0.4 * depth, tilt, -tilt / 3 if settings.bins else 0.0, -0.9),
        Dome(0.45 * length, 0.85 * depth, max(depth, 0.6 * length), y),
        Diffractor(0.3 * length, 0.65 * depth, y, 0.6),
        Diffractor(0.72 * length, 0.38 * depth, y, 0.6),
    )
    return Earth(settings.v0, events, settings.gradient)


def example_survey(settings: ModelSettings) -> Survey:
    """A line or a volume over :func:`example_earth`."""
    count = settings.bins**2 * settings.fold if settings.bins else settings.shots * settings.channels
    if count * settings.samples > MOST_SAMPLES:
        raise InputError(
            f"The survey would have {count * settings.samples:,} samples, "
            f"and the limit is {MOST_SAMPLES:,}. Model fewer traces."
        )
    if settings.bins:
        source, receiver = volume_geometry(settings.bins, settings.bins, settings.fold, seed=settings.seed)
    else:
        source, receiver = line_geometry(settings.shots, settings.channels)
    random = np.random.default_rng(settings.seed)
    shift = sum(random.uniform(-1, 1, count)[stations(end, 0)] * settings.statics for end in (source, receiver))
    earth = example_earth(settings, float(np.ptp((source + receiver).real) / 2))
    survey = record(
        earth,
        source,
        receiver,
        samples=settings.samples,
        interval=INTERVAL,
        frequency=settings.frequency,
        noise=settings.noise,
        seed=settings.seed,
        shift=shift,
    )
    index = np.rint(np.column_stack([survey.midpoint.imag, survey.midpoint.real]) / MODEL_BIN_SIZE).astype(int)
    return replace(survey, lines=index + 1) if settings.bins else survey


def write_model(output: Path, settings: ModelSettings) -> None:
    """Write a synthetic survey."""
    survey = example_survey(settings)
    text = (
        "Synthetic survey: two planes, a dome and two diffractors, "
        f"in the velocity {settings.v0:g} + {settings.gradient:g} z m/s."
    )
    write_survey(survey, output, text, bin_survey(survey))
