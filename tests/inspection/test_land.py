"""The settings that land records are given: for head waves, for source noise, and when they are conditioned again."""

from dataclasses import replace

import numpy as np
import pytest

import jaxcrs
from jaxcrs.inspection.inspecting import inspect
from jaxcrs.inspection.planning import prepared
from jaxcrs.inspection.stack_plan import planned
from jaxcrs.inspection.stack_settings import StackSettings
from jaxcrs.survey.signal import filter_and_shift

SOURCE, RECEIVER = np.repeat(10 + 40.0 * np.arange(40), 80), np.tile(20.0 * np.arange(80), 40)
OFFSET, TIMES, SLOW, FAST = np.abs(SOURCE - RECEIVER), 0.004 * np.arange(300), 700, 4000
DELAY = sum(0.07 + 0.01 * np.sin(end / 300) for end in (SOURCE, RECEIVER))
HEAD_WAVES = [(OFFSET / FAST + n * DELAY, 3 * (-0.6) ** n * (60 * n < OFFSET)) for n in (1, 2, 3)]
REFLECTIONS = [
    (np.hypot(t0, OFFSET / speed), 0.5 + 0 * OFFSET) for t0, speed in ((0.6, 2400), (0.8, 2600), (1.0, 2800))
]
DIRECT = (OFFSET / SLOW, 30 / np.sqrt(OFFSET))


def survey_of(arrivals, rng, source_noise=0.0):
    squares = ((np.pi * 30 * (TIMES - time[:, None])) ** 2 for time, _ in arrivals)
    traces = sum(size[:, None] * (1 - 2 * q) * np.exp(-q) for q, (_, size) in zip(squares, arrivals, strict=True))
    noise = filter_and_shift(rng.normal(size=traces.shape), 0.004, (10, 60), np.zeros(1))
    near = source_noise * (OFFSET[:, None] < 300) * (OFFSET[:, None] / SLOW < TIMES)
    return jaxcrs.Survey.from_arrays(traces + (0.1 + near) * noise, SOURCE, RECEIVER, 0.004)


def test_head_waves_alone_are_muted_and_the_corridor_is_the_layers(rng):
    found = inspect(survey_of([DIRECT, *HEAD_WAVES], rng), StackSettings())
    slowest, fastest = (limit(0.14) for limit in found.settings.velocity_limits())
    assert slowest < 1.1 * SLOW < fastest < FAST / 2 and any("Head waves" in note for note in found.cleaned.notes)
    far = OFFSET > 700
    assert not prepared(found)[0].survey.traces[np.flatnonzero(far)][:, TIMES < 0.55].any()


def test_reflections_under_head_waves_keep_their_far_offsets(rng):
    found = inspect(survey_of([DIRECT, *HEAD_WAVES, *REFLECTIONS], rng), StackSettings())
    assert found.settings.top_mute == "auto" and "false reflectors" in " ".join(found.cleaned.warnings)
    assert not inspect(survey_of([DIRECT, *REFLECTIONS], rng), StackSettings()).cleaned.warnings


@pytest.mark.parametrize(("source_noise", "adapt"), [(0, "both"), (20, "midpoint")])
def test_conditioned_gathers_are_left_alone_and_stacked_as_the_raw_ones(rng, source_noise, adapt):
    binned, first = planned(inspect(survey_of([DIRECT, *REFLECTIONS], rng, source_noise), StackSettings()))
    traces = binned.survey.traces[np.arange(len(SOURCE))]
    gathers = jaxcrs.Survey.from_arrays(traces, SOURCE, RECEIVER, 0.004)
    again, second = planned(inspect(replace(gathers, onset=binned.survey.onset), StackSettings()))
    assert first.adapt == second.adapt == adapt
    assert np.corrcoef(traces.ravel(), again.survey.traces[np.arange(len(SOURCE))].ravel())[0, 1] > 0.99


def test_the_field_line_is_whitened_over_its_sweep_unless_a_gain_is_typed(forge):
    survey = jaxcrs.read(forge)
    low, high = inspect(survey, StackSettings(datum="none")).settings.whiten
    assert low < 22 and 70 < high < 95
    assert inspect(survey, StackSettings(datum="none", agc=0)).settings.whiten == "none"
