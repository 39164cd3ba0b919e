"""Telling true statics from errors of moveout and from chance, on correlations that are made by formula."""

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyvander2d

from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.verdict import STRETCHES, Verdict, in_stretches
from jaxcrs.methods.statics import surface_consistent
from jaxcrs.methods.statics.rounds import Rounds
from jaxcrs.methods.statics.surface_consistent import StationLayout
from jaxcrs.synthetic import ricker

STEP, FREQUENCY, SHOTS, CHANNELS = 0.004, 25.0, 120, 24
TIME = TimeAxis(0.0, STEP, 500)
SHOT, CHANNEL = np.divmod(np.arange(SHOTS * CHANNELS), CHANNELS)
BIN, ORDER = np.sort(2 * SHOT + CHANNEL), np.argsort(2 * SHOT + CHANNEL)
STATIONS = np.column_stack([SHOT, SHOTS + SHOT + CHANNEL])[ORDER]
POSITION = 25.0 * np.r_[np.arange(SHOTS), 4 + np.arange(SHOTS + CHANNELS - 1)]
MIDPOINT, HALF_OFFSET = POSITION[STATIONS].mean(1), np.diff(POSITION[STATIONS])[:, 0] / 2
LINE = StationLayout(STATIONS, BIN, HALF_OFFSET, POSITION[:, None], (BIN[-1] + 1,), (12.5,), 100.0)


def correlations_of(lag):
    return ricker(FREQUENCY * (STEP * np.arange(-12, 13) - lag[:, None])).astype(np.float32)


def solved(lag, layout=LINE):
    """Each trace's static, after two rounds."""
    rounds = Rounds(layout, TIME, FREQUENCY)
    return layout.of_traces(
        rounds.solve(lambda delay: correlations_of(lag - layout.of_traces(delay)), None, 2, 0, True).delay
    )


@pytest.mark.parametrize(("largest", "seen", "settled"), [(0.02, 0.5, False), (0.01, 1, True)])
def test_rounds_that_have_not_settled_say_so(rng, caplog, largest, seen, settled):
    caplog.set_level("INFO", "jaxcrs")
    lag = LINE.of_traces(rng.uniform(-largest, largest, len(POSITION)))
    Rounds(LINE, TIME, FREQUENCY).solve(
        lambda delay: correlations_of(seen * (lag - LINE.of_traces(delay))), None, 2, 0, True
    )
    assert "Round 2 moved" in caplog.text and ("still converging" not in caplog.text) == settled


def judged(lag, layout=LINE):
    return Rounds(layout, TIME, FREQUENCY).judge(correlations_of(lag))


def orthogonal():
    """The layout of a land survey 800 m square, and its midpoints."""
    receivers = (50 * np.arange(17) + 100j * np.arange(9)[:, None]).ravel()
    sources = (25 + 100 * np.arange(8)[:, None] + 1j * (25 + 50 * np.arange(16))).ravel()
    position = np.r_[sources, receivers]
    stations = np.argwhere(np.abs(sources[:, None] - receivers) < 500) + np.array([0, len(sources)])
    midpoint = position[stations].mean(1)
    bins = (midpoint.real // 25 * 32 + midpoint.imag // 25).astype(int)
    stations, columns = stations[np.argsort(bins)], np.column_stack([position.real, position.imag])
    half_offset = np.diff(position[stations])[:, 0] / 2
    return StationLayout(stations, np.sort(bins), half_offset, columns, (32, 32), (25, 25), 100), position[
        stations
    ].mean(1)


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
    assert np.std(solved(moveout)) < 0.5 * np.std(moveout)


def test_statics_of_a_volume_are_told_from_structure_and_azimuthal_moveout(rng, monkeypatch):
    monkeypatch.setattr(surface_consistent, "CHUNK", 5000)  # several chunks, which end inside bins
    layout, midpoint = orthogonal()
    along_fast = (layout.half_offset * np.exp(-0.6j)).real / 250
    absorbed = 0.002 * np.sin(midpoint.real / 200) + 0.003 * np.cos(midpoint.imag / 250) * along_fast**2
    statics = layout.of_traces(rng.uniform(-0.004, 0.004, len(layout.position)))
    error = solved(statics + absorbed, layout) - statics
    slow = np.hstack([polyvander2d(*layout.position[end].T / 800, (2, 2)) for end in layout.stations.T])

    def short(shifts):
        """Shifts that are quadratic in the stations' positions are exactly a structure plus a moveout."""
        return np.std(shifts - slow @ np.linalg.lstsq(slow, shifts)[0])

    assert short(error) < 0.1 * np.std(statics)
    false_statics = short(solved(absorbed, layout))
    with monkeypatch.context() as patch:
        terms = StationLayout.terms
        patch.setattr(StationLayout, "terms", lambda *given: np.array([[1, 0, 0, 0], [0, 1, 0, 1]]) @ terms(*given))
        with_one_moveout = short(solved(absorbed, layout))
    assert false_statics < with_one_moveout / 2
    scatter = rng.normal(0, 0.002, len(statics))
    assert judged(statics + scatter, layout).helps and not judged(absorbed + scatter, layout).helps


def test_the_stretches_of_a_volume_are_compact():
    for stretch in np.array_split(in_stretches(np.arange(60 * 40), (60, 40)), STRETCHES):
        assert [np.ptp(index) + 1 for index in np.divmod(stretch, 40)] == [10, 10]


def test_a_verdict_gives_the_gain_and_its_scatter_and_is_seldom_fooled(rng):
    before = np.ones((1, 600))
    verdicts = [Verdict.of(before, rng.normal(1, 0.5, before.shape), np.positive) for _ in range(200)]
    assert np.mean([verdict.error for verdict in verdicts]) == pytest.approx(0.5 / np.sqrt(600), rel=0.1)
    assert np.mean([verdict.helps for verdict in verdicts]) < 0.1
    clear, slight = (Verdict.of(before, factor * before, np.positive) for factor in (1.1, 1.001))
    assert clear.gain == pytest.approx(0.1) and clear.helps
    assert not slight.helps and "too little to matter" in str(slight)
    assert not Verdict.of(0 * before, 0 * before, np.positive).helps
