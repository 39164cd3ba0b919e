"""A whole stack with nothing typed but a time window, of a soil line with a direct wave and velocities that double."""

import numpy as np
import pytest
from lines import F, field, load, snr

from jaxcrs import Survey, commands

STEP, PERIOD = 0.001, 0.01
TIMES = STEP * np.arange(300)
SOURCE = np.repeat(np.arange(48.0), 16)
OFFSET = np.tile(1.0 + np.arange(16), 48)
DEPTH_TIMES = (0.11, 0.17)


def ricker(arrival):
    phase = np.minimum((np.pi * (TIMES - arrival[:, None]) / PERIOD) ** 2, 40)
    return (1 - 2 * phase) * np.exp(-phase)


def velocity(midpoint):
    return np.interp(midpoint, [0, 45], [130, 260])


def reflections(midpoint, offset):
    return sum(ricker(np.hypot(t0, offset / velocity(midpoint))) for t0 in DEPTH_TIMES)


@pytest.mark.slow
def test_a_soil_line_is_stacked_rightly_with_no_ranges_typed(tmp_path, rng):
    direct = 30 / np.sqrt(OFFSET[:, None]) * ricker(OFFSET / 125)
    traces = reflections(SOURCE - OFFSET / 2, OFFSET) + direct + 0.1 * rng.normal(size=direct.shape)
    survey = Survey.from_arrays(traces, SOURCE, SOURCE - OFFSET, STEP)
    run = commands.stack(survey, tmp_path / "run", time="0.01:0.259")
    x = run.centres.real
    inner = (x > 3) & (x < 37)
    assert any("follows the velocities along the line" in note for note in run.notes)
    assert snr(run.section()[inner], reflections(x[inner], 0.0)[:, 10:260]) > 12
    assert np.median(np.abs(run.section("vnmo")[inner, 100] / velocity(x[inner]) - 1)) < 0.02
    assert all(title in (run.folder / "report.html").read_text() for title in ("Velocities and frequencies", "Mutes"))
    assert set(field(run.folder / "stack.sgy", F.DelayRecordingTime)) == {10}

    commands.enhance(run, tmp_path / "enhanced.sgy", inputs=survey)
    near = (OFFSET < 6) & (SOURCE > 8) & (SOURCE < 38)
    assert snr(load(tmp_path / "enhanced.sgy")[near], reflections(SOURCE - OFFSET / 2, OFFSET)[near, 10:260]) > 10
