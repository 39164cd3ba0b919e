"""Each example script runs, and its figures are those that the manual gives."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

pytestmark = pytest.mark.slow


def run(name):
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "examples" / f"{name}.py")))


def test_own_operator():
    script = run("own_operator")
    assert float(script.angle) == pytest.approx(np.degrees(np.arctan(3 / 4)), abs=0.3)
    np.testing.assert_allclose(script.r_nip, 500, rtol=0.03)
    np.testing.assert_allclose([script.r_n / 500, script.amplitude], 1, atol=0.1)


def test_own_optimizer():
    np.testing.assert_array_less(list(run("own_optimizer").angle_errors.values()), [0.15] * 3)


def test_differentiate_stack():
    script = run("differentiate_stack")
    assert script.gradient == pytest.approx(script.difference, rel=0.01)
    np.testing.assert_allclose(script.velocity, 2000, rtol=0.005)


def test_batch_stack():
    script = run("batch_stack")
    assert len(np.unique(script.amplitude)) == 8
    np.testing.assert_allclose(script.amplitude, 1, atol=0.1)
    np.testing.assert_allclose(script.velocity, 2000, rtol=0.015)


def test_fourth_order():
    script = run("fourth_order")
    far = {key: misfit[-1] for key, misfit in script.misfits.items()}
    assert far[1, "fourth-order", "fitted"] < far[1, "hyperbolic", "fitted"] / 2
    # Under an interface, terms made for one velocity have the wrong size.
    assert far[2, "nonhyperbolic", "fitted"] < far[2, "hyperbolic", "fitted"] < far[2, "fourth-order", "fitted"]
    assert min(script.amplitudes[2, "nonhyperbolic", "fitted"]) > 0.9


def test_weak_events(monkeypatch):
    monkeypatch.setattr("sys.argv", ["weak_events.py", "4", "12"])
    script = run("weak_events")
    assert script.denoised < script.searched < 1
    np.testing.assert_array_less([0.8, 0.7], script.kept[4][:2])  # by default, and denoised
    np.testing.assert_allclose(script.kept[12], 1, atol=0.06)


def test_depth_tomography():
    script = run("depth_tomography")
    np.testing.assert_allclose(script.found, script.true, rtol=0.015)
