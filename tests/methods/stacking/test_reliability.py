"""Reliability is high on reflectors, and low on noise however well that lines up within a shot."""

import numpy as np
from lines import FLAT, FULL, RECEIVER, SETTINGS, SOURCE, TIMES, modelled, on, save

from jaxcrs import commands
from jaxcrs.runs.velocity_export import _with_real_intervals
from jaxcrs.synthetic import Earth


def test_reflectors_are_reliable_and_the_noise_between_them_is_not(run):
    reliability = run.section("reliability")
    assert np.median(on(FLAT, reliability)[FULL]) > 0.9 and np.quantile(reliability[FULL, 10:50], 0.99) < 0.5
    assert reliability.min() >= 0 and reliability.max() <= 1
    np.testing.assert_array_equal(run.stack().reliability, reliability)
    assert "What to trust" in (run.folder / "report.html").read_text()


def test_noise_that_each_shots_traces_share_is_coherent_but_no_reflection(run, tmp_path, rng):
    shot = np.unique(SOURCE, return_inverse=True)[1]
    wavelet = modelled(Earth(2000, (FLAT,)))[0]
    own = np.array(
        [
            np.convolve(rng.normal(size=len(TIMES)), np.roll(wavelet, 15 - wavelet.argmax())[:31], "same")
            for _ in set(shot)
        ]
    )
    zero_offset = np.sqrt(np.maximum(TIMES**2 - ((RECEIVER - SOURCE)[:, None] / 2000) ** 2, 0))
    traces = np.array([np.interp(times, TIMES, own[k]) for times, k in zip(zero_offset, shot, strict=True)], np.float32)
    noisy = commands.stack(save(tmp_path / "l.sgy", traces), tmp_path / "run", **SETTINGS, clean="none")
    significance = (noisy.section("coherence") * noisy.section("fold"))[FULL, 100:200]
    assert np.median(significance) > 6 and np.median(noisy.section("reliability")[FULL, 100:200]) < 0.2


def test_exported_picks_have_real_interval_velocities():
    times, velocities = np.array([0.4, 0.6, 0.7, 0.9, 1.2]), np.array([1800, 1900, 1400, 2100, 2300])
    assert _with_real_intervals(times, velocities, np.array([1, 1, 1.5, 1, 1])) == [0, 1, 3, 4]
    assert _with_real_intervals(times[:0], velocities[:0], times[:0]) == []
