"""Geometry and timing that the arrivals contradict are named, and sound records raise no alarm."""

from dataclasses import replace

import numpy as np
import pytest

from jaxcrs import Survey
from jaxcrs.inspection.inspecting import inspect
from jaxcrs.inspection.stack_settings import StackSettings
from jaxcrs.synthetic import Earth, Plane, line_geometry, record, ricker

SOURCE, RECEIVER = line_geometry(30, 24, receiver_spacing=25, near_offset=50)
OFFSET, SHOT, TIMES = np.abs(SOURCE - RECEIVER), np.repeat(np.arange(30), 24), 0.004 * np.arange(350)


def warnings_of(source=SOURCE, late=0.0, direct=3.0, **more):
    """The warnings for records whose true ``source`` and time may not be those that their headers give."""
    offset = np.abs(source - RECEIVER)
    arrivals = [(offset / 1500, direct), *((np.hypot(t0, offset / 2000), 1.0) for t0 in (0.5, 0.8, 1.0))]
    traces = sum(size * ricker(25 * (TIMES - (time + late)[:, None])) for time, size in arrivals)
    traces += 0.1 * np.random.default_rng(0).normal(size=traces.shape)
    survey = replace(Survey.from_arrays(traces, SOURCE, RECEIVER, 0.004), **more)
    return " ".join(inspect(survey, StackSettings()).cleaned.warnings)


@pytest.mark.parametrize("direct", [0.0, 3.0])
def test_sound_records_raise_no_alarm_even_with_statics(direct):
    assert not warnings_of(direct=direct)
    assert not warnings_of(direct=direct, late=np.random.default_rng(1).normal(0, 0.006, 30)[SHOT])


@pytest.mark.parametrize("direct", [0.0, 3.0])
def test_misplaced_and_mistimed_shots_are_named(direct):
    said = warnings_of(SOURCE - 100 * (SHOT == 8), 0.12 * (SHOT == 20), direct)
    assert f"x = {SOURCE[SHOT == 8][0]:g} (about 100 m towards azimuth 270)" in said
    assert f"x = {SOURCE[SHOT == 20][0]:g} (120 ms late)" in said and said.count("x =") == 2


def test_traces_that_repeat_one_offset_are_no_evidence_of_a_misplaced_shot(rng):
    source, receiver = line_geometry(100, 96, near_offset=100)
    half, centre = (
        rng.choice(np.abs(receiver - source) / 2, 2000),
        np.quantile(source + receiver, 0.5, method="lower") / 2,
    )
    earth = Earth(1800, tuple(Plane(430 + 200 * k, amplitude=(-1) ** k) for k in range(5)), 0.3)
    survey = record(earth, np.r_[source, centre - half], np.r_[receiver, centre + half], samples=400, noise=0.5)
    assert "Some shots" not in " ".join(inspect(survey, StackSettings()).cleaned.warnings)


def test_a_late_time_zero_is_named():
    assert "time zero is not that of the shot" in warnings_of(late=0.2)


@pytest.mark.parametrize("direct", [0.0, 3.0])
def test_reduced_time_is_named(direct):
    assert "reduced time" in warnings_of(late=0.1 - OFFSET / 1800, direct=direct)


def test_one_shot_and_a_well_are_named():
    assert "one shot position" in warnings_of(live=SHOT == 5)
    depths = np.column_stack([0 * OFFSET, -OFFSET])
    assert "as in a well" in warnings_of(receiver=0j * RECEIVER - 100, elevation=depths)


def test_elevations_that_are_depths_are_named():
    earth = Earth(
        2000, (Plane(400), Plane(700)), 0.0, lambda at: 25 * np.sin(at.real / 260) + 15 * np.sin(at.real / 83)
    )
    survey = record(earth, SOURCE, RECEIVER, samples=300, noise=0.1)
    assert not inspect(survey, StackSettings()).cleaned.warnings
    turned = replace(survey, elevation=-survey.elevation)
    assert "wrong sign" in inspect(turned, StackSettings()).cleaned.warnings[0]


def test_surface_waves_alone_are_no_reflections():
    frequency = np.fft.rfftfreq(2048, 0.004)
    phase = frequency * (0.06 + OFFSET[:, None] / (600 + 700 * np.exp(-frequency / 10)))
    roll = np.fft.irfft((frequency / 15) ** 2 * np.exp(-((frequency / 15) ** 2) - 2j * np.pi * phase))[:, :350]
    traces = roll / OFFSET[:, None] + 1e-7 * np.random.default_rng(0).normal(size=roll.shape)
    found = inspect(Survey.from_arrays(traces, SOURCE, RECEIVER, 0.004), StackSettings())
    assert "No reflections were found" in found.cleaned.warnings[0]


def test_deep_reflections_on_a_short_spread_are_not_cut_off():
    times = 0.004 * np.arange(2000)
    traces = sum(ricker(25 * (times - np.hypot(t0, OFFSET[:, None] / 2500))) for t0 in np.arange(0.4, 8, 0.45))
    survey = Survey.from_arrays(
        traces + 0.1 * np.random.default_rng(0).normal(size=traces.shape), SOURCE, RECEIVER, 0.004
    )
    assert inspect(survey, StackSettings()).settings.time == "all"
