"""Depth migration, against exact times in a constant gradient, and the models that it reads."""

import jax
import numpy as np
import pytest
import segyio
from lines import DIPPING, FLAT, FULL, SETTINGS, F, X, field, load

import jaxcrs
from jaxcrs import InputError, commands
from jaxcrs.commands._migrate.depth_models import read_model
from jaxcrs.core.compiling import known_options
from jaxcrs.io.segy.tracefile import TraceFile
from jaxcrs.methods.migration.eikonal import mean_slowness, polar_slowness
from jaxcrs.runs.stored import StoredRun
from jaxcrs.synthetic import Earth, Plane, line_geometry, record

STEP = 5.0


def peaks(images, depths, wanted):
    """The depth error and the value of the largest sample within 25 m of each ``wanted`` depth."""
    near = np.abs(images) * (np.abs(depths - np.asarray(wanted)[..., None]) < 25)
    at = near.argmax(-1)
    return depths[at] - wanted, np.take_along_axis(np.asarray(images), at[..., None], -1)[..., 0]


@pytest.mark.parametrize("gradient", [(0.0, 0.8), (0.4, 0.5)])
def test_times_in_a_tilted_gradient_are_those_of_circular_rays(gradient):
    x, z = 10.0 * np.arange(200)[:, None], STEP * np.arange(200)[None]
    velocity, distance = 1500 + gradient[0] * x + gradient[1] * z, np.hypot(x - 1000, z - 50)
    size = np.hypot(*gradient)
    exact = np.arccosh(1 + (size * distance) ** 2 / (2 * velocity * velocity[100, 10])) / size

    def solve(slowness, x, z):
        polar = polar_slowness(slowness, (10.0, STEP), (1000.0, 50.0), 1500.0)
        return mean_slowness(polar, (10.0, STEP), x - 1000, z - 50)

    # With a job's options, under which XLA has compiled an arctangent wrongly.
    as_a_job = {
        "xla_cpu_prefer_vector_width": 512,
        "xla_backend_optimization_level": 3,
        "xla_cpu_use_fusion_emitters": True,
    }
    found = distance * jax.jit(solve, compiler_options=known_options(*as_a_job.items()))(1 / velocity, x, z)
    np.testing.assert_allclose(found[:, 30:], exact[:, 30:], atol=1e-3)


@pytest.mark.slow
def test_a_steep_plane_under_hills_and_the_derivatives(rng):
    x, depths, steep, level = 10.0 * np.arange(120), STEP * np.arange(100), Plane(150, 1.0), Plane(450)
    hills = Earth(1800, (steep, level), 1.0, surface=lambda position: -30 - 25 * np.sin(position.real / 150))
    stack = record(hills, x, x, samples=250)
    velocity, surface = np.tile(1800 + depths, (len(x), 1)), -stack.elevation[:, 0]

    def image(samples, scale):
        section = jaxcrs.Section(samples, stack.time, (10.0,))
        return jaxcrs.migrate_depth(section, scale * velocity, STEP, frequency=25.0, surface=surface)

    found, pull = jax.vjp(image, stack.traces, 1.0)
    for plane, bins in ((steep, slice(8, 22)), (level, slice(45, 90))):
        error, value = peaks(found[bins], depths, plane.depth_at(x[bins]))
        assert np.abs(error).max() <= STEP
        assert np.median(value) == pytest.approx(1, abs=0.25 if plane is steep else 0.1)

    other = np.float32(rng.normal(size=found.shape))
    assert np.vdot(pull(other)[0], stack.traces) == pytest.approx(np.vdot(other, found), rel=1e-3)
    change = (image(stack.traces, 1.002) - image(stack.traces, 0.998)) / 0.004
    assert pull(change)[1] == pytest.approx(np.vdot(change, change), rel=0.05)


@pytest.mark.slow
def test_gathers_are_flat_in_the_true_velocity_and_curve_in_others():
    earth, depths = Earth(1800, (Plane(300),), 0.8), STEP * np.arange(80)
    gathers = jaxcrs.to_gathers(record(earth, *line_geometry(30, 24), samples=150))
    velocity, half_offsets = np.tile(1800 + 0.8 * depths, (gathers.shape[0], 1)), np.array([60.0, 160, 260])
    velocities = np.array([1, 0.95, 1.05])[:, None, None] * velocity
    images = jax.vmap(lambda one: jaxcrs.image_gathers(gathers, one, STEP, half_offsets))(velocities)[:, 40]
    true, slow, fast = depths[images.argmax(-1)]
    assert true.tolist() == [300] * 3 and slow[2] <= slow[0] - STEP < 290 and fast[2] >= fast[0] + STEP > 310
    np.testing.assert_allclose(images[0].max(-1), 1, atol=0.15)
    with pytest.raises(InputError, match="bins, depths"):
        jaxcrs.image_gathers(gathers, velocity[:5], STEP, half_offsets)


def save_model(path, velocity=2000.0, x=X[::3], interval=10.0, samples=100, text=""):
    spec = segyio.spec()
    spec.samples, spec.format, spec.tracecount = interval * np.arange(samples), 5, len(x)
    with segyio.create(str(path), spec) as file:
        file.text[0] = text.ljust(3200).encode()
        file.trace = np.ascontiguousarray(np.broadcast_to(velocity, (len(x), samples)), np.float32)
        for k, place in enumerate(x):
            file.header[k] = {F.CDP_X: round(10 * place), F.CDP_Y: 10, F.SourceGroupScalar: -10}
    return path


def check_image(path, classes=1):
    images = load(path).reshape(len(X), classes, -1)[30:70, :6]
    depths = field(path, F.TRACE_SAMPLE_INTERVAL)[0] / 1e3 * np.arange(images.shape[-1])
    for plane in (FLAT, DIPPING):
        error, value = peaks(images, depths, plane.depth_at(X[30:70, None]) + np.zeros(images.shape[1]))
        assert np.abs(np.median(error, 0)).max() <= 3
        np.testing.assert_allclose(np.median(value, 0), plane.amplitude, rtol=0.2)


def test_the_stack_in_a_model_of_the_users(run, tmp_path):
    commands.migrate(run, tmp_path / "image.sgy", depth=save_model(tmp_path / "model.sgy"))
    check_image(tmp_path / "image.sgy")
    image = np.abs(load(tmp_path / "image.sgy")[FULL, 75:115])
    bin, sample = np.unravel_index(image.argmax(), image.shape)
    assert np.hypot(X[FULL][bin] - 650, STEP * (75 + sample) - 470) < 15


def test_the_input_and_other_gathers_before_stack(run, line, tmp_path):
    commands.migrate(run, tmp_path / "own.sgy", depth=2000, prestack=True)
    check_image(tmp_path / "own.sgy")
    offsets = np.unique(field(tmp_path / "own-gathers.sgy", F.offset))
    assert len(offsets) == 4
    check_image(tmp_path / "own-gathers.sgy", len(offsets))
    commands.migrate(run, tmp_path / "other.sgy", depth=2000, prestack=True, gathers=line)
    assert np.corrcoef(load(tmp_path / "own.sgy").ravel(), load(tmp_path / "other.sgy").ravel())[0, 1] > 0.98


def test_a_model_is_placed_by_its_coordinates(run, tmp_path):
    x, z = np.arange(1500.0, -200, -100), 10.0 * np.arange(100)
    velocity = np.where(z > 0, 1800 + 0.2 * x[:, None] + z, 0)  # zero stands for air
    model = read_model(StoredRun.open(run), str(save_model(tmp_path / "model.sgy", velocity, x)), "depth")
    np.testing.assert_allclose(model.at(np.array([3, 90]), np.array([0, 55])), 1800 + 0.2 * X[[3, 90], None] + [10, 55])


def test_the_functions_of_a_table_are_blended_between_their_cmps(run, tmp_path):
    (tmp_path / "model.txt").write_text("11 0 1500\n11 1000 2500\n31 0 1900\n")
    model = read_model(StoredRun.open(run), str(tmp_path / "model.txt"), "depth")
    np.testing.assert_allclose(model.at(np.array([0, 20, 99]), np.array([500.0]))[:, 0], [2000, 1950, 1900])


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"x": X[:60]}, "runs from CMP 1 to 60"),
        ({"x": X + 1e5}, "does not cover"),
        ({"interval": 4.0, "samples": 240}, "section in time"),
        ({"text": "RMS VELOCITIES, SOURCE DEPTH 6 M"}, "section in time"),
        ({"interval": 0.01}, "millimetres"),
        ({"velocity": 2.0}, "in m/s"),
        ({"velocity": np.linspace(-1, 1, 100)}, "not a velocity model"),
    ],
)
def test_a_bad_model_is_refused(run, tmp_path, model, message):
    with pytest.raises(InputError, match=message):
        commands.migrate(run, tmp_path / "image.sgy", depth=save_model(tmp_path / "model.sgy", **model))
    assert not (tmp_path / "image.sgy").exists()


def test_a_runs_own_velocity_and_options_that_clash_are_refused(run, tmp_path):
    for settings, message in [
        ({"depth": run.folder / "vnmo.sgy"}, "section in time"),
        ({"depth": tmp_path / "none.sgy"}, "does not exist"),
        ({"prestack": True, "method": "apex"}, "migrates a stack"),
        ({"depth": 2000, "migration_velocity": 2000}, "for time migration"),
        ({"depth": 2000, "prestack": True, "gathers": run.folder / "stack.sgy"}, "is a section"),
    ]:
        with pytest.raises(InputError, match=message):
            commands.migrate(run, tmp_path / "image.sgy", **settings)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "code"), [("image.sgy", 25), ("image.su", 130)])
def test_depth_files_say_that_they_are_in_depth(run, tmp_path, name, code):
    commands.migrate(run, tmp_path / name, depth=2000)
    assert set(TraceFile(tmp_path / name).fields(np.arange(5))["code"]) == {code}
    assert "Depth       every" in commands.info(tmp_path / name)


@pytest.mark.slow
def test_an_offset_across_the_line_leaves_a_dipping_plane_in_place():
    plane, depths, midpoint = Plane(250, 0.4), STEP * np.arange(120), 10.0 * np.arange(130)
    half = 80 + 250j
    survey = record(Earth(2000, (plane,)), midpoint - half, midpoint + half, samples=250)
    x, ones = (midpoint[:, None] + [-80, 80])[..., None], np.ones(len(midpoint))
    traces = jaxcrs.PlacedTraces(
        survey.traces, x, 0 * x[..., 0], ones, np.zeros(130, int), survey.time, 25.0, across=500 * ones
    )
    image = jaxcrs.migrate_traces(traces, np.full((130, 120), 2000.0), (10.0,), STEP)[35:60, 0]
    assert np.abs(peaks(image, depths, plane.depth_at(midpoint[35:60]))[0]).max() <= STEP


@pytest.mark.slow
def test_a_crooked_line_is_migrated_from_its_true_stations(tmp_path):
    source, receiver = (x + 60j * np.sin(x / 70) for x in line_geometry(48, 16))
    survey = record(Earth(2000, (FLAT, Plane(450, 0.3))), source, receiver, samples=240, noise=0.1)
    run = commands.stack(survey, tmp_path / "run", dimensions=2, cmp_spacing=12.5, **SETTINGS)
    commands.migrate(run, tmp_path / "image.sgy", depth=2000, prestack=True, inputs=survey)
    image = load(tmp_path / "image.sgy")[30:60]
    depths = field(tmp_path / "image.sgy", F.TRACE_SAMPLE_INTERVAL)[0] / 1e3 * np.arange(image.shape[-1])
    for plane in (FLAT, Plane(450, 0.3)):
        error, value = peaks(image, depths, plane.depth_at(run.centres[30:60]))
        assert np.median(np.abs(error)) <= 3 and np.median(value) > 0.75
