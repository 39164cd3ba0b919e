"""Diffraction separation, after and before stack."""

import numpy as np
import pytest
from lines import FLAT, FULL, INNER, POINT, SETTINGS, load, modelled, on, snr

from jaxcrs import commands
from jaxcrs.methods.diffractions.kernels import credible
from jaxcrs.synthetic import Earth


def test_diffractions_and_reflections_part_the_stack(run, tmp_path, caplog):
    for keep in ("diffractions", "reflections", "weight"):
        commands.diffractions(run, tmp_path / f"{keep}.sgy", keep=keep, threshold=0.8)
    kept, rest, weight = (load(tmp_path / f"{name}.sgy") for name in ("diffractions", "reflections", "weight"))
    assert np.allclose(kept + rest, run.section())
    assert np.mean(on(POINT, kept)[35:70]) > 0.65 and not on(FLAT, kept)[FULL].any()
    assert np.median(on(FLAT, weight)[FULL]) == pytest.approx(1 / np.e, abs=0.04)
    assert "too small" not in caplog.text


def test_prestack_diffractions_hold_no_reflection(run, tmp_path):
    commands.diffractions(run, tmp_path / "d.sgy", prestack=True, threshold=0.8)
    assert snr(load(tmp_path / "d.sgy")[INNER], modelled(Earth(2000, (POINT,)))[INNER]) > 6


@pytest.mark.slow
def test_prestack_diffractions_count_once_in_a_run_of_several_events(line, tmp_path):
    run = commands.stack(line, tmp_path / "run", **SETTINGS, dips=3)
    commands.diffractions(run, tmp_path / "d.sgy", prestack=True, threshold=0.8)
    got, want = load(tmp_path / "d.sgy")[INNER], modelled(Earth(2000, (POINT,)))[INNER]
    assert snr(got, want) > 6
    assert (got * want).sum() / (want**2).sum() == pytest.approx(1, abs=0.15)


def test_the_fringe_of_a_strong_event_is_no_event():
    coherence = np.full((1, 1, 100), 0.001, np.float32)
    coherence[..., [20, 30, 35, 80]] = 0.6, 0.05, 0.2, 0.05
    assert np.flatnonzero(credible(coherence, 500 + 0 * coherence, 5.0, 10)).tolist() == [20, 35, 80]
