"""The settings that land records are given: for head waves, for source noise, and when they are conditioned again."""

from dataclasses import replace

import numpy as np
import pytest

import jaxcrs
from jaxcrs import commands
from jaxcrs.inspection.arrivals.head_waves import without_head_waves
from jaxcrs.inspection.inspecting import inspect
from jaxcrs.inspection.planning import prepared
from jaxcrs.inspection.stack_plan import planned
from jaxcrs.inspection.stack_settings import StackSettings
from jaxcrs.io.segy.tracefile import TraceFile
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


def test_head_waves_that_are_not_subtracted_are_muted_and_the_corridor_is_the_layers(rng):
    found = inspect(survey_of([DIRECT, *HEAD_WAVES], rng), StackSettings(head_waves="none"))
    slowest, fastest = (limit(0.14) for limit in found.settings.velocity_limits())
    assert slowest < 1.1 * SLOW < fastest < FAST / 2 and any("Head waves" in note for note in found.cleaned.notes)
    far = OFFSET > 700
    assert not prepared(found)[0].survey.traces[np.flatnonzero(far)][:, TIMES < 0.55].any()


def test_head_waves_are_subtracted_and_the_reflections_under_them_stay(rng):
    found = inspect(survey_of([DIRECT, *HEAD_WAVES, *REFLECTIONS], rng), StackSettings(weathering="none"))
    assert found.settings.head_waves == "subtract" and not found.cleaned.warnings
    far = np.flatnonzero(OFFSET > 900)
    left = without_head_waves(found.arrivals)[far]

    def amplitude(traces, arrival):
        return traces[np.arange(len(far)), np.rint(arrival[0][far] / 0.004).astype(int)].mean() / arrival[1][far].mean()

    assert max(abs(amplitude(left, wave)) for wave in HEAD_WAVES) < 0.05
    assert min(amplitude(left, reflection) for reflection in REFLECTIONS[1:]) > 0.9
    assert inspect(survey_of([DIRECT, HEAD_WAVES[0], *REFLECTIONS], rng), StackSettings()).settings.head_waves == "none"


@pytest.mark.slow
def test_a_valley_keeps_its_shape_in_time_and_in_depth(rng, tmp_path):
    def thickness(x):
        return 45 + 30 * np.exp(-(((x - 800) / 350) ** 2))

    both = thickness(SOURCE) + thickness(RECEIVER)
    delay = both * np.sqrt(1 / SLOW**2 - 1 / FAST**2)
    waves = [(OFFSET / FAST + n * delay, 3 * (-0.5) ** n * (60 * n < OFFSET)) for n in (1, 2, 3)]
    base, deep = np.hypot(both, OFFSET) / SLOW, both / SLOW + np.hypot(0.7, OFFSET / FAST)
    survey = survey_of([DIRECT, *waves, (base, 3 * both / np.hypot(both, OFFSET)), (deep, 0.5 + 0 * both)], rng)
    run = commands.stack(survey, tmp_path / "run", dips=1)
    assert run.settings["weathering"] == "floating"
    stack, x = np.abs(run.section("stack")[30:-30]), 5 + 10.0 * np.arange(30, len(run.section("stack")) - 30)
    above = 2 * thickness(x) / SLOW
    assert np.quantile(np.abs(TIMES[(stack * (TIMES > 0.3)).argmax(1)] - above - 0.7), 0.9) < 0.006
    assert np.median(stack[:, (TIMES > 0.3) & (TIMES < 0.75)].max(1)) < 0.2
    commands.tomography(tmp_path / "run", tmp_path / "model.sgy", inputs=survey)
    model = TraceFile(tmp_path / "model.sgy")
    slow = (model[np.arange(30, 30 + len(x))] < 2 * SLOW).sum(1) * model.layout.interval / 1e3
    np.testing.assert_allclose(slow, thickness(x), atol=10)
    rock = model[np.arange(30, 30 + len(x))][:, round(120e3 / model.layout.interval)]
    np.testing.assert_allclose(rock, FAST, rtol=0.06)
    assert "refracted first arrivals" in (tmp_path / "model.html").read_text()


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
