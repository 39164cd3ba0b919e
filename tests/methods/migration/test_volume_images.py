"""Tomography and the migrations of a volume, against exact times in a constant gradient."""

import jax
import numpy as np
import pytest
import segyio
from lines import F, field, load, snr

import jaxcrs
from jaxcrs import InputError, commands
from jaxcrs.commands._migrate import depth_job
from jaxcrs.commands._migrate.depth_models import read_model
from jaxcrs.methods.migration.eikonal import mean_slowness, polar_slowness
from jaxcrs.runs.stored import StoredRun
from jaxcrs.synthetic import Earth, Plane, record, volume_geometry

pytestmark = pytest.mark.slow
SIDE, PLANES = 22, (Plane(200), Plane(330, 0.1, -0.08), Plane(480))
EARTH, MIDDLE = Earth(1800, PLANES, 0.7), np.s_[9:13, 9:13]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("volume")
    jaxcrs.write(
        folder / "in.sgy", record(EARTH, *volume_geometry(SIDE, SIDE, 16, max_offset=600), samples=160, noise=0.2)
    )
    settings = {"v0": 1800, "velocity": "1700:2400", "max_angle": 20, "midpoint_aperture": 75, "frequency": 26}
    return commands.stack(folder / "in.sgy", folder / "run", dips=1, **settings)


def in_depth(path):
    values = load(path).reshape(SIDE, SIDE, -1, load(path).shape[-1])
    return values, field(path, F.TRACE_SAMPLE_INTERVAL)[0] / 1e3 * np.arange(values.shape[-1])


def check_planes(run, images, depths, tolerance):
    for plane in PLANES:
        true = plane.depth_at(run.centres[MIDDLE])[..., None, None]
        near = images[MIDDLE] * (np.abs(depths - true) < 30)
        assert np.median(np.abs(depths[near.argmax(-1)] - true[..., 0])) <= tolerance
        assert np.median(near.max(-1)) == pytest.approx(1, abs=0.25)


def test_times_in_a_tilted_gradient_are_those_of_circular_rays():
    x, y, z = np.ix_(25.0 * np.arange(40), 30.0 * np.arange(30), 10.0 * np.arange(80))
    velocity, source, size = 1500 + 0.3 * x - 0.2 * y + 0.6 * z, (500.0, 450.0, 20.0), np.linalg.norm([0.3, 0.2, 0.6])
    aside, below = jaxcrs.Vector(x - source[0], y - source[1]), z - source[2]
    distance = np.sqrt(aside.x**2 + aside.y**2 + below**2)
    exact = np.arccosh(1 + (size * distance) ** 2 / (2 * velocity * velocity[20, 15, 2])) / size
    polar = jax.jit(polar_slowness, static_argnums=(1, 3))(1 / velocity, (25.0, 30.0, 10.0), source, 1200.0)
    found = distance * mean_slowness(polar, (25.0, 30.0, 10.0), aside, below)
    np.testing.assert_allclose(found[..., 15:], exact[..., 15:], atol=1.5e-3)


def test_from_picks_to_an_image_in_depth(run, tmp_path):
    commands.tomography(run, tmp_path / "model.sgy")
    model, depths = in_depth(tmp_path / "model.sgy")
    picked = (depths > 100) & (depths < 450)
    np.testing.assert_allclose(model[5:-5, 5:-5, 0, picked] / (1800 + 0.7 * depths[picked]), 1, atol=0.02)
    picks = np.genfromtxt(tmp_path / "model.csv", delimiter=",", names=True)
    assert {"inline", "reflection_crossline", "dip_2_deg"} <= {*picks.dtype.names}
    commands.migrate(run, tmp_path / "image.sgy", depth=tmp_path / "model.sgy")
    check_planes(run, *in_depth(tmp_path / "image.sgy"), 5)


def test_before_stack_in_depth_and_in_parts(run, tmp_path, monkeypatch):
    settings = {"depth": "0:1800,1000:2500", "prestack": True, "migration_aperture": 250}
    commands.migrate(run, tmp_path / "image.sgy", **settings)
    check_planes(run, *in_depth(tmp_path / "image.sgy"), 4)
    with segyio.open(tmp_path / "image-gathers.sgy", ignore_geometry=True) as file:
        x, y = (file.attributes(F.GroupX + k)[:8] - file.attributes(F.SourceX + k)[:8] for k in (0, 4))
    assert np.ptp(np.degrees(np.arctan2(y, x)) % 180) > 60
    monkeypatch.setattr(depth_job, "PART_SAMPLES", 300_000)
    commands.migrate(run, tmp_path / "parts.sgy", gathers=run.folder.parent / "in.sgy", **settings)
    assert snr(load(tmp_path / "parts.sgy"), load(tmp_path / "image.sgy")) > 25


def test_before_stack_in_time(run, tmp_path):
    commands.migrate(run, tmp_path / "image.sgy", prestack=True, migration_aperture=250)
    image = load(tmp_path / "image.sgy").reshape(SIDE, SIDE, 1, -1)
    check_planes(run, image, 1800 / 0.7 * np.expm1(0.7 * 0.002 * np.arange(160)), 5)


def saved(path, places, velocity):
    spec = segyio.spec()
    spec.samples, spec.format, spec.tracecount = 10.0 * np.arange(70), 5, len(places)
    with segyio.create(str(path), spec) as file:
        file.trace = np.float32(velocity[:, None] + spec.samples)
        for k, place in enumerate(places):
            file.header[k] = {F.CDP_X: round(place.real), F.CDP_Y: round(place.imag), F.SourceGroupScalar: 1}
    return str(path)


def test_a_coarse_model_is_interpolated_and_must_cover_the_volume(run, tmp_path):
    stored, places = StoredRun.open(run), (np.arange(-100, 700, 130)[:, None] + 1j * np.arange(-50, 700, 90)).ravel()
    model = read_model(stored, saved(tmp_path / "m.sgy", places, 1800 + places.real - 0.5 * places.imag), "depth")
    centres = run.centres.ravel()
    wanted = 1800 + (centres.real - 0.5 * centres.imag)[:, None] + [0, 255]
    np.testing.assert_allclose(model.at(np.arange(len(centres)), np.array([0, 255])), wanted, rtol=1e-3)
    half = places[places.real < 200]
    with pytest.raises(InputError, match="does not cover the volume"):
        commands.migrate(run, tmp_path / "image.sgy", depth=saved(tmp_path / "half.sgy", half, 1800 + 0 * half.real))
