"""Telling true statics from errors of moveout and from chance, on correlations that are made by formula."""

import numpy as np
import pytest

from jaxcrs.core.verdict import Verdict
from jaxcrs.methods.statics.kernels.surface_consistent import SurfaceModel
from jaxcrs.methods.statics.kernels.validation import cross_validate
from jaxcrs.synthetic import ricker

STEP, FREQUENCY, SHOTS, CHANNELS = 0.004, 25.0, 120, 24
SHOT, CHANNEL = np.divmod(np.arange(SHOTS * CHANNELS), CHANNELS)
STATIONS = np.column_stack([SHOT, SHOTS + SHOT + CHANNEL])
POSITION = 25.0 * np.r_[np.arange(SHOTS), 4 + np.arange(SHOTS + CHANNELS - 1)]
MIDPOINT, HALF_OFFSET = POSITION[STATIONS].mean(1), np.diff(POSITION[STATIONS])[:, 0] / 2


def correlations_of(lag):
    return ricker(FREQUENCY * (STEP * np.arange(-12, 13) - lag[:, None])).astype(np.float32)


def solve(correlations):
    model = SurfaceModel(STATIONS, MIDPOINT / 100, HALF_OFFSET, correlations.any(1).astype(float), POSITION)
    return model.of_traces(model.fit(model.pick(correlations, STEP, 0.02, FREQUENCY)))


def judged(lag):
    return cross_validate(correlations_of(lag), STEP, HALF_OFFSET, MIDPOINT, solve)


@pytest.mark.parametrize("seed", range(3))
def test_small_statics_pass_where_scatter_and_errors_of_moveout_do_not(seed):
    rng = np.random.default_rng(seed)
    scatter = rng.normal(0, 0.002, len(SHOT))
    moveout = 0.004 * np.sin(MIDPOINT / 300 + seed) * (HALF_OFFSET / HALF_OFFSET.max()) ** 4
    statics = rng.normal(0, 0.001, len(POSITION))[STATIONS].sum(1)
    assert not judged(scatter).helps and not judged(moveout).helps and not judged(scatter + moveout).helps
    assert judged(scatter + moveout + statics).helps


def test_an_error_of_moveout_does_not_become_a_static_as_long_as_the_line():
    moveout = 0.002 * np.sin(MIDPOINT / 500) * (HALF_OFFSET / HALF_OFFSET.max()) ** 4
    assert np.std(solve(correlations_of(moveout))) < 0.5 * np.std(moveout)


def test_a_verdict_gives_the_gain_and_its_scatter_and_is_seldom_fooled(rng):
    before = np.ones((1, 600))
    verdicts = [Verdict.of(before, rng.normal(1, 0.5, before.shape), np.positive) for _ in range(200)]
    assert np.mean([verdict.error for verdict in verdicts]) == pytest.approx(0.5 / np.sqrt(600), rel=0.1)
    assert np.mean([verdict.helps for verdict in verdicts]) < 0.1
    clear, slight = (Verdict.of(before, factor * before, np.positive) for factor in (1.1, 1.001))
    assert clear.gain == pytest.approx(0.1) and clear.helps
    assert not slight.helps and "too little to matter" in str(slight)
    assert not Verdict.of(0 * before, 0 * before, np.positive).helps
