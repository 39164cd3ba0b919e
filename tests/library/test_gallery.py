"""The examples that draw a picture give the figures that the manual quotes."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest
from calls import thorough
from matplotlib import pyplot

pytestmark = pytest.mark.slow


@pytest.fixture
def example(tmp_path, monkeypatch):
    def run(name):
        script = runpy.run_path(str(Path(__file__).parents[2] / "examples" / f"{name}.py"))
        assert (tmp_path / f"{name}.png").is_file()
        return SimpleNamespace(**script)

    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    yield run
    pyplot.close("all")


def test_sweep(example):
    script = example("sweep")
    assert script.snr.max() > max(script.snr[0] + 5, script.snr[-1] + 1)
    assert script.velocities[script.semblances.argmax()] == 2000
    assert script.slopes[3] == pytest.approx(float(script.semblances[4] - script.semblances[2]) / 100, rel=0.05)


@thorough
def test_invert_sections(example):
    script = example("invert_sections")
    assert script.semblances["Adam"] > script.semblances["refine"] > 1.2 * script.semblances["Grid"]
    assert script.errors["Adam, smoothness 3"] < script.errors["refine"] / 2


@thorough
def test_statics_by_gradient(example):
    assert max(example("statics_by_gradient").errors.values()) < 1e-3


@thorough
def test_train_network(example):
    script = example("train_network")
    assert script.angle_error < 0.5
    assert script.velocity_error < 2
