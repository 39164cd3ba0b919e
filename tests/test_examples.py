"""Each example script runs and draws its picture, and its figures are those that the manual gives."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib import pyplot

pytestmark = pytest.mark.slow


@pytest.fixture
def example(tmp_path, monkeypatch):
    def run(name):
        script = runpy.run_path(str(Path(__file__).parents[1] / "examples" / f"{name}.py"))
        assert (tmp_path / f"{name}.png").is_file()
        return SimpleNamespace(**script)

    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    yield run
    pyplot.close("all")


def test_own_operator(example):
    script = example("own_operator")
    assert float(script.angle) == pytest.approx(np.degrees(np.arctan(3 / 4)), abs=0.3)
    np.testing.assert_allclose(script.r_nip, 500, rtol=0.03)
    np.testing.assert_allclose([script.r_n / 500, script.amplitude], 1, atol=0.1)


def test_converted_waves(example):
    script = example("converted_waves")
    assert script.ratio == pytest.approx(2, abs=0.15)
    assert script.peaks["Converted"] > 0.9 > 0.8 > script.peaks["Hyperbolic"]


def test_own_optimizer(example):
    np.testing.assert_array_less(list(example("own_optimizer").angle_errors.values()), [0.15] * 3)


def test_differentiate_stack(example):
    script = example("differentiate_stack")
    assert script.gradient == pytest.approx(script.difference, rel=0.01)
    np.testing.assert_allclose(script.velocity, 2000, rtol=0.005)


def test_batch_stack(example):
    script = example("batch_stack")
    assert len(np.unique(script.amplitude)) == 8
    np.testing.assert_allclose(script.amplitude, 1, atol=0.1)
    np.testing.assert_allclose(script.velocity, 2000, rtol=0.015)


def test_fourth_order(example):
    script = example("fourth_order")
    far = {key: misfit[-1] for key, misfit in script.misfits.items()}
    assert far[1, "fourth-order", "fitted"] < far[1, "hyperbolic", "fitted"] / 2
    # Under an interface, terms made for one velocity have the wrong size.
    assert far[2, "nonhyperbolic", "fitted"] < far[2, "hyperbolic", "fitted"] < far[2, "fourth-order", "fitted"]
    assert min(script.amplitudes[2, "nonhyperbolic", "fitted"]) > 0.9


def test_weak_events(example, monkeypatch):
    monkeypatch.setattr("sys.argv", ["weak_events.py", "4", "12"])
    script = example("weak_events")
    assert script.denoised < script.searched < 1
    np.testing.assert_array_less([0.8, 0.7], script.kept[4][:2])  # by default, and denoised
    np.testing.assert_allclose(script.kept[12], 1, atol=0.06)


def test_depth_tomography(example):
    script = example("depth_tomography")
    np.testing.assert_allclose(script.found, script.true, rtol=0.015)


def test_spreading(example):
    script = example("spreading")
    assert script.snr["Spread"] > script.snr["CRS stack"] + 2 and script.kept["Spread"] > script.kept["CRS stack"]


def test_oct_multipath(example):
    script = example("oct_multipath")
    assert script.at_crossings["Best trajectory"] < 0.2 and script.at_crossings["Multi-path sum"] > 0.7
    assert script.faint_kept["Multi-path sum"] == pytest.approx(1, abs=0.1)


def test_prestack_diffractions(example):
    script = example("prestack_diffractions")
    assert script.snr["Our way"] > script.snr["The paper's way"] + 3 > 6
    assert abs(script.picked["Our way"] - 2000) <= 20 < 100 <= script.picked["Recorded"] - 2000


def test_marine_workflow(example):
    script = example("marine_workflow")
    assert list(script.snr.values()) == sorted(script.snr.values()) and script.multiple["After statics"] > 0.85
    np.testing.assert_array_less(np.abs(script.misses), [[13, 5]] * 2)


def test_sweep(example):
    script = example("sweep")
    assert script.snr.max() > max(script.snr[0] + 5, script.snr[-1] + 1)
    assert script.velocities[script.semblances.argmax()] == 2000
    assert script.slopes[3] == pytest.approx(float(script.semblances[4] - script.semblances[2]) / 100, rel=0.05)


def test_invert_sections(example):
    script = example("invert_sections")
    assert script.semblances["Adam"] > script.semblances["refine"] > 1.2 * script.semblances["Grid"]
    assert script.errors["Adam, smoothness 3"] < script.errors["refine"] / 2


def test_statics_by_gradient(example):
    assert max(example("statics_by_gradient").errors.values()) < 1e-3


def test_train_network(example):
    script = example("train_network")
    assert script.angle_error < 0.5
    assert script.velocity_error < 2
