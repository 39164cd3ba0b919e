"""The `tomography` command, on a line whose velocity is 2000 m/s."""

from types import SimpleNamespace

import numpy as np
import pytest
import segyio
from lines import DIPPING, FLAT, FULL, F, field, load
from scipy import sparse

import jaxcrs
from jaxcrs import InputError, commands
from jaxcrs.methods.sea_bed import SeaBed
from jaxcrs.methods.tomography.beds import Beds
from jaxcrs.methods.tomography.flattening import Imaging, flatten_gathers
from jaxcrs.methods.tomography.gather_shifts import SHARED_ERROR, decorrelating, measure_gathers
from jaxcrs.methods.tomography.model import gridded
from jaxcrs.methods.tomography.picking import pick
from jaxcrs.runs.reopening import stacked_line
from jaxcrs.runs.stored import StoredRun


def depths_of(path):
    with segyio.open(str(path), ignore_geometry=True) as file:
        return file.samples  # it reads millimetres as it would microseconds


def test_the_model_the_picks_and_the_report(run, tmp_path, caplog):
    model = tmp_path / "model.sgy"
    commands.tomography(run, model)
    depths = depths_of(model)
    assert depths[0] == 0 and depths[-1] == pytest.approx(956, rel=0.03)
    np.testing.assert_allclose(load(model)[FULL, depths < 700], 2000, rtol=0.02)
    np.testing.assert_array_equal(field(model, F.CDP_X), field(run.folder / "stack.sgy", F.CDP_X))

    picks = np.genfromtxt(tmp_path / "model.csv", delimiter=",", names=True)
    x = 12.5 * (picks["reflection_cmp"] - 1)
    for plane in (FLAT, DIPPING):
        on = np.abs(picks["depth_m"] - plane.depth_at(x)) < 12
        assert on.sum() >= 10
        # Over five draws of the noise, this median is up to 0.6 degrees from the truth.
        assert np.median(picks["dip_deg"][on]) == pytest.approx(np.degrees(np.arctan(plane.slope)), abs=0.7)
    assert (np.hypot(x - 650, picks["depth_m"] - 470) < 25).sum() >= 6  # the diffraction's picks meet at its source
    assert (tmp_path / "model.html").read_text().count("<img") == 2

    with caplog.at_level("INFO", "jaxcrs"):
        commands.tomography(run, model)
    assert "up to date" in caplog.text


def test_a_starting_model_and_a_well(run, tmp_path):
    (wells := tmp_path / "wells.csv").write_text("CMP,Depth (m),Velocity (m/s)\n55,900,2500\n")
    commands.tomography(run, tmp_path / "model.sgy", start="0:1800,1000:2200", wells=wells, smoothing=100)
    found = np.interp([300, 900], depths_of(tmp_path / "model.sgy"), load(tmp_path / "model.sgy")[54])
    np.testing.assert_allclose(found, [2000, 2500], rtol=0.025)


def test_the_water_and_the_multiples_are_not_picked(run, monkeypatch):
    stored = StoredRun.open(run)
    shape = stored.events, 1, stored.time.count

    def multiples(line, sea, bins):
        return np.broadcast_to(stored.time.values > 0.62, shape).repeat(len(bins), 1)

    monkeypatch.setattr("jaxcrs.methods.tomography.picking.are_multiples", multiples)
    picked, left_out = pick(stacked_line(stored), SimpleNamespace(time=np.full(stored.grid.size, 0.3)))
    assert picked.data.t0.min() > 0.33 and picked.data.t0.max() <= 0.62 and left_out >= 10


def test_the_library_gives_the_commands_model(run, tmp_path):
    commands.tomography(run, tmp_path / "model.sgy")
    run, depths = jaxcrs.Run(run), depths_of(tmp_path / "model.sgy")
    found = jaxcrs.nip_tomography(
        jaxcrs.StackedLine.of(run.gathers(), run.stack(), run.events(), run.aperture, run.space), gathers=run.gathers()
    )
    velocity = gridded(found.model, 12.5 * np.arange(len(run.centres)), depths)
    np.testing.assert_allclose(velocity, load(tmp_path / "model.sgy"), rtol=2e-3)
    assert np.median(np.abs(found.misfit.residual)) < 1e-3 and len(found.picks.t0) > 20


def test_a_dipping_sea_bed_is_migrated():
    x, dip = 10.0 * np.arange(200), np.radians(15)
    depth = 300 + x * np.tan(dip)
    water = SeaBed(1500.0, 2 * depth * np.cos(dip) / 1500, 0 * x)
    np.testing.assert_allclose(water.depth((10.0,), (200,))[20:150], depth[20:150], atol=0.1)


@pytest.mark.parametrize(
    ("wells", "message"),
    [
        ("100 2000\n200 2100", "where its wells are"),
        ("999 100 2000", "has CMP 999"),
        ("5 100 2.1", "in m/s"),
        ("5 9000 3000", "a log runs"),
    ],
)
def test_bad_wells_are_refused(run, tmp_path, wells, message):
    (tmp_path / "wells.txt").write_text(wells)
    with pytest.raises(InputError, match=message):
        commands.tomography(run, tmp_path / "model.sgy", wells=tmp_path / "wells.txt")


def test_too_few_picks_are_refused(run, tmp_path, monkeypatch):
    monkeypatch.setattr(jaxcrs.StackedLine, "coherent", lambda _, sections: sections.coherence > 1)
    with pytest.raises(InputError, match="gives 0 picks"):
        commands.tomography(run, tmp_path / "model.sgy")
    assert not list(tmp_path.glob("model*"))


@pytest.mark.slow
def test_flat_gathers_mend_a_model_with_a_false_lens(run):
    run = jaxcrs.Run(run)
    line = jaxcrs.StackedLine.of(run.gathers(), run.stack(), run.events(), run.aperture, run.space)
    x, z = np.linspace(0, 12.5 * 109, 12), 100.0 * np.arange(10)
    lens = np.exp(-(((x[:, None] - 650) / 300) ** 2) - ((z - 200) / 200) ** 2)
    start = jaxcrs.VelocityModel.from_grid(2000 * (1 + 0.08 * lens), (x[1], 100.0))

    def no_others(model):
        return sparse.csr_array((0, model.log_velocity.size)), np.zeros(0)

    found, stages = flatten_gathers(line, start, Imaging.of(run.gathers(), line), no_others, (1000, 7000), None)
    # The flat reflector is imaged at the depth that the mean velocity above it gives.
    before, after = (gridded(model, x[4:8], np.arange(0.0, 300, 10)).mean(1) / 2000 - 1 for model in (start, found))
    assert np.abs(after).max() < np.abs(before).max() / 2
    assert stages and all(flatter > flat for _, flat, flatter in stages)


def test_without_its_input_a_line_has_the_model_of_its_picks(run, tmp_path, monkeypatch, caplog):
    def gone(*_):
        raise InputError("It has moved.")

    monkeypatch.setattr(StoredRun, "survey", gone)
    commands.tomography(run, tmp_path / "model.sgy")
    assert "picks alone" in caplog.text
    np.testing.assert_allclose(load(tmp_path / "model.sgy")[FULL, :100], 2000, rtol=0.02)


def test_an_image_gives_jumps_at_its_steps_and_none_at_a_thin_bed():
    z, model = 5.0 * np.arange(200), jaxcrs.VelocityModel.from_grid(np.full((6, 21), 2000.0), (100.0, 50.0))

    def ricker(depth):
        return (1 - 2 * (u := (np.pi * (z - depth) / 40) ** 2)) * np.exp(-u)

    trace = ricker(225) - ricker(525) + 2 * (ricker(822) - ricker(828))
    found = measure_gathers(np.tile(trace, (21, 4, 1)), np.arange(4.0), np.tile(z, (21, 1)), np.array([25, 5]), 80)
    steps = np.diff(Beds(model, found, np.array([25, 5]), 80).jumps().reshape(8, 23)[4])
    assert (steps.argmax(), steps.argmin()) == (5, 11)  # between the coefficients at 200 and 250 m, and 500 and 550 m
    assert np.abs(steps[16:]).max() < steps.max() / 10


def test_decorrelated_shifts_are_independent(rng):
    covariance = np.eye(5) + SHARED_ERROR * (np.eye(5, k=1) + np.eye(5, k=-1))
    error = rng.uniform(1, 3, 5)
    rows = decorrelating(np.where(np.arange(5) == 2, np.inf, error)[None]).toarray()
    np.testing.assert_allclose(rows @ (covariance * np.outer(error, error)) @ rows.T, np.eye(4), atol=1e-9)
