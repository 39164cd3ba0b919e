"""Long offsets and amplitude against angle, against the exact times and amplitudes of flat shales."""

import json
from dataclasses import replace

import numpy as np
import pytest

import jaxcrs
from jaxcrs import InputError, commands
from jaxcrs.inspection import operators
from jaxcrs.methods.amplitudes.fit import fit_amplitudes
from jaxcrs.survey.binning import bin_survey
from jaxcrs.synthetic import Shales, line_geometry, record, volume_geometry

LAYERS = 12
THICKNESS, VELOCITY = np.r_[400, np.full(LAYERS - 1, 110.0)], np.linspace(1900, 2300, LAYERS)
A = np.resize([1, -0.8, 0.7, -0.9], LAYERS)
B = np.where(np.arange(LAYERS) == 6, -1.5, -0.6 * A)
T0 = np.cumsum(2 * THICKNESS / VELOCITY)
V_NMO = np.sqrt(np.cumsum(2 * THICKNESS * VELOCITY) / T0)
FULL, ON = np.s_[50:62], np.rint(T0 / 0.004).astype(int)
GEOMETRY = line_geometry(32, 48, shot_spacing=50, receiver_spacing=50)
ONE = Shales((400,), (2000,), (0,), (0.8,), (-1.2,))


def shales(eta):
    return Shales(*(tuple(values) for values in (THICKNESS, VELOCITY, np.full(LAYERS, eta), A, B)))


def survey(eta):
    return record(shales(eta), *GEOMETRY, samples=520, noise=0.15)


def on_layers(section):
    return np.median(section[FULL][:, ON], 0)


def written(path):
    return np.asarray(jaxcrs.read(path).traces[np.arange(110)])


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shales")
    jaxcrs.write(folder / "line.sgy", survey(0.15))
    return commands.stack(folder / "line.sgy", folder / "run", errors=True)


@pytest.mark.parametrize(("eta", "needed"), [(0, False), (0.15, True)])
def test_eta_is_searched_only_where_the_offsets_need_it(eta, needed):
    assert jaxcrs.prepare(survey(eta))[2].long_offsets == needed


@pytest.mark.slow
def test_a_run_has_eta_and_the_short_spread_velocity(run):
    assert run.settings["operator"] == "anelliptic" and "eta_error" in run
    assert np.median(np.abs(on_layers(run.section("vnmo")) / V_NMO - 1)) < 0.008
    assert np.median(np.abs(on_layers(run.section("eta")) - 0.15)) < 0.03
    assert np.median(np.abs(on_layers(run.section()) - A)) < 0.1
    assert np.array_equal(run.events().first.own["eta"], run.section("eta"))


@pytest.mark.slow
def test_products_honour_eta(run, tmp_path):
    commands.enhance(run, tmp_path / "enhanced.sgy")
    far = np.flatnonzero((GEOMETRY[1] - GEOMETRY[0] > 1800) & (np.abs((GEOMETRY[0] + GEOMETRY[1]) / 2 - 1400) < 150))
    true = np.asarray(record(shales(0.15), *GEOMETRY, samples=520).traces)[far, 400:480]
    assert np.corrcoef(jaxcrs.read(tmp_path / "enhanced.sgy").traces[far][:, 400:480].ravel(), true.ravel())[0, 1] > 0.9
    commands.tomography(run, tmp_path / "model.sgy")
    picks = np.genfromtxt(tmp_path / "model.csv", delimiter=",", names=True)
    assert np.median(np.abs(picks["depth_m"][:, None] / THICKNESS.cumsum() - 1).min(1)) < 0.01
    commands.migrate(run, tmp_path / "image.sgy")
    assert np.corrcoef(on_layers(written(tmp_path / "image.sgy")), A)[0, 1] > 0.95


@pytest.mark.slow
def test_demultiple_takes_a_run_with_eta_and_leaves_primaries_alone(run):
    given, kept = (np.asarray(one.traces[np.arange(600, 900)]) for one in (survey(0.15), jaxcrs.remove_multiples(run)))
    assert np.corrcoef(given.ravel(), kept.ravel())[0, 1] > 0.97


def test_time_migration_focuses_an_anelliptic_diffraction():
    x, time = 12.5 * (np.arange(161) - 80), jaxcrs.TimeAxis(0.0, 0.004, 300)
    arrival = Shales((500,), (2000,), (0.15,), (1,), (0,)).traveltime(0, -x, x)
    section = jaxcrs.Section(jaxcrs.synthetic.ricker(25 * (time.values - arrival[:, None])), time, (12.5,))
    with_eta, without = (
        np.abs(jaxcrs.migrate_kirchhoff(section, 2000.0, eta=eta).samples[80]).max() for eta in (0.15, None)
    )
    assert with_eta > 1.4 * without


@pytest.mark.slow
def test_avo_gives_the_intercept_and_the_gradient(run, tmp_path, caplog):
    caplog.set_level("INFO", "jaxcrs")
    commands.avo(run, tmp_path / "avo")
    a, b, near, far = (
        on_layers(written(tmp_path / "avo" / f"{name}.sgy")) for name in ("intercept", "gradient", "near", "far")
    )
    assert np.median(np.abs(a - A)) < 0.06 and np.median(np.abs(b - B)) < 0.15 and b[6] == pytest.approx(-1.5, rel=0.25)
    assert np.median(np.abs(near)) > 1.1 * np.median(np.abs(far))
    assert "Crossplot" in (tmp_path / "avo" / "report.html").read_text() and "was not corrected" in caplog.text
    commands.avo(run, tmp_path / "avo")
    assert "up to date" in caplog.text


@pytest.mark.slow
def test_a_sand_with_no_intercept_keeps_its_gradient(tmp_path):
    hidden = replace(shales(0.15), intercept=tuple(np.where(np.arange(LAYERS) == 6, 0, A)))
    line = record(hidden, *GEOMETRY, samples=520, noise=0.15)
    commands.avo(commands.stack(line, tmp_path / "run"), tmp_path / "avo", inputs=line)
    a, b = (on_layers(written(tmp_path / "avo" / f"{name}.sgy"))[6] for name in ("intercept", "gradient"))
    assert abs(a) < 0.1 and b == pytest.approx(-1.5, rel=0.2)


@pytest.mark.slow
def test_avo_corrects_spreading_undoes_its_own_gain_and_refuses_another_s(tmp_path):
    clean = survey(0)
    loss = (clean.time.values * np.interp(clean.time.values, T0, V_NMO / V_NMO[0]) ** 2).clip(0.2)
    faded = jaxcrs.Survey.from_arrays(np.asarray(clean.traces) / loss, *GEOMETRY, interval=0.004)
    commands.avo(commands.stack(faded, tmp_path / "run", agc=0.3), tmp_path / "avo", inputs=faded)
    assert np.median(np.abs(on_layers(written(tmp_path / "avo" / "intercept.sgy")) / A - 1)) < 0.1
    gained = jaxcrs.precondition(faded, agc=0.3)
    with pytest.raises(InputError, match="AGC has destroyed"):
        commands.avo(commands.stack(gained, tmp_path / "gained"), tmp_path / "refused", inputs=gained)
    assert not (tmp_path / "refused").exists()


@pytest.mark.slow
def test_avo_works_on_the_crp_gathers_of_an_oct_run(tmp_path):
    line = record(Shales((400,), (2000,), (0,), (1,), (-0.8,)), *line_geometry(40, 28), samples=170, noise=0.05)
    run = commands.oct(line, tmp_path / "run", v0=2000, velocity=(1700, 2500))
    commands.avo(run, tmp_path / "avo", inputs=line)
    a, b = (
        np.median(jaxcrs.read(tmp_path / "avo" / f"{name}.sgy").traces[np.arange(35, 70)][:, 100])
        for name in ("intercept", "gradient")
    )
    assert a == pytest.approx(1, abs=0.05) and b == pytest.approx(-0.8, abs=0.15)


@pytest.mark.slow
def test_a_volume_s_gradient_varies_with_azimuth():
    class Fractured:
        def arrivals(self, source, receiver):
            (time, amplitude), turn = ONE.arrivals(source, receiver)[0], np.angle(receiver - source) - np.radians(30)
            return [(time, amplitude + 0.5 * np.cos(2 * turn) * (1 - (0.4 / time) ** 2))]

    volume = record(Fractured(), *volume_geometry(5, 5, 60, max_offset=700), samples=160)
    gathers, grid = jaxcrs.to_gathers(volume), bin_survey(volume).grid
    none = jaxcrs.Matrix(0.0, 0.0, 0.0)
    flat = jaxcrs.Attributes(jaxcrs.Vector(0.0, 0.0), none, jaxcrs.Matrix(1e-6, 0.0, 1e-6))
    found = jaxcrs.avo(gathers, flat, 2000.0, jaxcrs.Aperture(50, 400))
    a, b, cosine, sine = (
        float(one[grid.shape[0] // 2, grid.shape[1] // 2, 100])
        for one in (found.intercept, found.gradient, found.cosine, found.sine)
    )
    assert (a, b, np.hypot(cosine, sine)) == pytest.approx((0.8, -1.2, 0.5), abs=0.15)
    assert np.angle(grid.on_map(np.sqrt(cosine + 1j * sine)), deg=True) % 180 == pytest.approx(30, abs=6)


@pytest.mark.slow
def test_a_volume_of_shales_goes_through_the_commands(tmp_path):
    commands.model(tmp_path / "v.sgy", bins=7, fold=40, samples=170, eta=0.2, avo=True, noise=0.1)
    run = commands.stack(
        tmp_path / "v.sgy", tmp_path / "run", operator="anelliptic", v0=1500, velocity=(1300, 2200), dips=1
    )
    strong = np.abs(run.section()) > 0.4
    assert np.median(run.section("eta")[..., 50:110][strong[..., 50:110]]) == pytest.approx(0.2, abs=0.07)
    commands.avo(run, tmp_path / "avo")
    assert (tmp_path / "avo" / "gradient_azimuth.sgy").is_file()


OWN = """
import pathlib, jaxcrs
pathlib.Path(__file__).with_name("ran").touch()
def bent(attributes, t0, d, h):
    return jaxcrs.hyperbolic(attributes, t0, d, h) + attributes.own["lean"] * h
mine = jaxcrs.Extended.of(bent, {"lean": -1e-4}, {"lean": 1e-4})
def broken(attributes, t0, d, h):
    return attributes.speed
"""


@pytest.mark.slow
def test_an_operator_in_a_file_is_run_only_when_it_is_named(tmp_path, monkeypatch):
    (file := tmp_path / "own.py").write_text(OWN)
    source = np.repeat(25.0 * np.arange(20), 16)
    offset = np.tile(50.0 * (np.arange(16) - 7.5), 20)
    line = record(
        replace(ONE, gradients=(0,)), source, source + offset, samples=150, shift=5e-5 * offset / 2, noise=0.05
    )
    jaxcrs.write(path := tmp_path / "line.sgy", line)
    settings = {"v0": 2000, "velocity": (1700, 2500), "clean": "none"}
    for name, message in (("broken", "failed on JAX arrays"), ("absent", "defines no")):
        with pytest.raises(InputError, match=message):
            commands.stack(path, tmp_path / "run", operator=f"{file}:{name}", **settings)
    run = commands.stack(path, tmp_path / "run", operator=f"{file}:mine", **settings)
    np.testing.assert_allclose(run.section("own_lean")[20:34, 100], 5e-5, rtol=0.1)
    np.testing.assert_allclose(run.section()[20:34, 100], 0.8, atol=0.08)

    monkeypatch.setattr(operators, "_opened", {})  # as in a new process
    (tmp_path / "ran").unlink()
    assert "lean" in jaxcrs.Run(run.folder).events().first.own
    with pytest.raises(InputError, match=r"Give --operator own\.py:mine"):
        commands.enhance(run, tmp_path / "e.sgy")
    text = (run.folder / "run.json").read_text()
    (run.folder / "run.json").write_text(text.replace(json.dumps(run.settings["operator"]), json.dumps(f"{file}:mine")))
    with pytest.raises(InputError):
        commands.enhance(run.folder, tmp_path / "e.sgy")
    assert not (tmp_path / "ran").exists()
    (run.folder / "run.json").write_text(text)
    commands.enhance(run, tmp_path / "e.sgy", operator=f"{file}:mine")
    made, given = (
        np.asarray(one.traces[np.arange(120, 200)]).ravel() for one in (jaxcrs.read(tmp_path / "e.sgy"), line)
    )
    assert np.corrcoef(made, given)[0, 1] > 0.85


@pytest.mark.slow
def test_image_gathers_keep_the_gradient(run, tmp_path):
    commands.migrate(run, tmp_path / "image.sgy", prestack=True)
    commands.avo(run, tmp_path / "avo", image_gathers=tmp_path / "image-gathers.sgy", max_incidence=35)
    intercept, gradient = (on_layers(written(tmp_path / "avo" / f"{name}.sgy")) for name in ("intercept", "gradient"))
    assert np.median(np.abs(intercept - A)) < 0.1 and np.median(np.abs(gradient - B)) < 0.25
    assert gradient[6] == pytest.approx(B[6], rel=0.25)
    with pytest.raises(InputError, match="does not hold image gathers"):
        commands.avo(run, tmp_path / "other", image_gathers=tmp_path / "image.sgy")


def test_a_fit_fades_where_only_far_angles_are_left(rng):
    sine = np.stack([np.linspace(0.05, 0.6, 8), np.linspace(0.57, 0.6, 8)], 1).astype(np.float32)
    values, ones = np.float32(1 - sine**2 + 0.02 * rng.normal(size=sine.shape))[..., None], np.ones_like(sine)
    found = fit_amplitudes(values, 4 * ones, sine, ones, None, 0.8)
    assert found.intercept[0, 0] == pytest.approx(1, abs=0.05) and found.intercept[1, 0] == found.gradient[1, 0] == 0
    assert found.far[1, 0] == pytest.approx(0.66, abs=0.05)
