"""Lengths or times in the wrong unit, which show as velocities that no material has.

A model may be scaled to any units on purpose, so these are only ever warnings.
"""

import numpy as np

from jaxcrs.core.units import FOOT
from jaxcrs.inspection.causes.layout import LiveTraces
from jaxcrs.inspection.causes.moveout import Moveout
from jaxcrs.survey.survey import Survey

SLOWEST_SOIL, FASTEST_ROCK = 30, 7000  # m/s: shear waves in peat, and P waves in the lower crust
SLOWEST_RADAR, FASTEST_RADAR = 30, 320  # m/us: radar in water, and in air with a margin for error
HIGHEST_IN_SOIL = 250  # Hz: soil that is as slow in m/s as radar is in m/us absorbs higher frequencies
RADAR_INTERVALS = (1e-5, 5e-3)  # s: what radar's 10 to 5,000 ps become when they are read as microseconds
SEISMIC_TICK = 125e-6  # s: a seismograph's sample interval is a multiple or a whole fraction of this,
ROUND_INTERVALS = (1e-5, 2e-5, 4e-5, 5e-5, 1e-4, 2e-4)  # or one of these
RADAR_TRACE_SPACING = 0.25  # m: radar profiles have closer traces than this, and seismic ones seldom do
WORSE = 0.9  # a velocity is too high only if every possible one has less than this share of its agreement
METRES_IN_DEGREE = 111e3
RADAR_FIX = "If these are radar data, give --time-unit ps, or ns if the headers count nanoseconds."


def fastest_wave(survey: Survey) -> float:
    """The highest velocity that a material can have, in the survey's units."""
    return FASTEST_RADAR if survey.frame.radar else FASTEST_ROCK


def _has_radar_interval(survey: Survey) -> bool:
    """Whether the sample interval is one that radar has in picoseconds, and no seismograph in microseconds."""
    step = survey.time.step
    ticks = max(step / SEISMIC_TICK, SEISMIC_TICK / step)
    seismic = abs(ticks / round(ticks) - 1) < 0.015 or np.isclose(step, ROUND_INTERVALS, atol=0).any()
    return not survey.frame.radar and RADAR_INTERVALS[0] < step < RADAR_INTERVALS[1] and not seismic


def radar_profile(survey: Survey, layout: LiveTraces) -> str | None:
    """A warning if a section of one offset, in which no velocity can be measured, is sampled as radar is."""
    if not _has_radar_interval(survey) or layout.interval > RADAR_TRACE_SPACING:
        return None
    return (
        f"Traces {layout.interval:.2g} m apart with a sample interval of {1e6 * survey.time.step:g} microseconds are "
        f"unlike seismic data. {RADAR_FIX}"
    )


def _too_fast(survey: Survey, velocity: float) -> str:
    unit = "m/us" if survey.frame.radar else "m/s"
    choices = (
        (FOOT, "feet", "--coordinate-units ft"),
        (0.1, "decimetres", "--coordinate-scalar -10"),
        (0.01, "centimetres", "--coordinate-scalar -100"),
        (0.001, "millimetres", "--coordinate-scalar -1000"),
    )
    possible = [
        f"{velocity * metres:,.0f} {unit} in {name} ({option})"
        for metres, name, option in choices
        if velocity * metres < fastest_wave(survey)
    ]
    return (
        f"Even the slowest events move out at about {float(f'{velocity:.2g}'):,.0f} {unit}, faster than "
        f"{'light' if survey.frame.radar else 'waves in rock'}, so the coordinates may be in the wrong unit. "
        + (f"It would be {', or '.join(possible[:2])}. " if possible else "See --coordinate-scalar. ")
        + "Check the sample interval too, and that no NMO has been applied."
    )


def _too_slow(survey: Survey, velocity: float) -> str:
    places = survey.source[survey.live]
    on_globe = np.abs(places.real).max() <= 360 and np.abs(places.imag).max() <= 90
    degrees = on_globe and not survey.frame.geographic and velocity * METRES_IN_DEGREE < 2 * FASTEST_ROCK
    return (
        f"Even the fastest events move out at only about {velocity:.2g} m/s, slower than waves in any soil, so the "
        "coordinates or the times may be in the wrong unit. "
        + ("If the coordinates are longitudes and latitudes, give --coordinate-units degrees. " if degrees else "")
        + f"If their scalar is wrong, give --coordinate-scalar. {RADAR_FIX} If the units are meant, ignore this."
    )


def check(survey: Survey, moveout: Moveout) -> str | None:
    """A warning if all the measured velocities are too high or too low, or are those of radar."""
    velocities = moveout.velocities
    if not len(velocities):
        return None
    possible = moveout.spectrum[moveout.trials <= fastest_wave(survey)].max(0, initial=0)
    if (possible < WORSE * moveout.agreement)[moveout.clear].mean() > 0.5 and velocities.min() > fastest_wave(survey):
        return _too_fast(survey, velocities.min())
    if survey.frame.radar:  # ultrasound is timed in microseconds too, and is far slower
        return None
    if velocities.max() < SLOWEST_SOIL:
        return _too_slow(survey, velocities.max())
    typical = np.median(velocities)
    too_high = moveout.frequency > HIGHEST_IN_SOIL and survey.time.step > RADAR_INTERVALS[0]
    if SLOWEST_RADAR < typical < FASTEST_RADAR and (too_high or _has_radar_interval(survey)):
        return (
            f"Events of {moveout.frequency:.0f} Hz at {typical:.0f} m/s, sampled every {1e6 * survey.time.step:g} "
            f"microseconds, are unlike seismic waves, but are what radar looks like in the wrong unit. {RADAR_FIX}"
        )
    return None
