"""A line on hills: the default datum, a flat one, and the products, against straight legs in constant velocity."""

from dataclasses import replace

import hills
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hills import STEP, VELOCITY, ground, station
from lines import F, field, load, snr

from jaxcrs import (
    Aperture,
    Attributes,
    Events,
    InputError,
    Matrix,
    Survey,
    TimeAxis,
    Vector,
    commands,
    partial_stack,
    stack,
    to_gathers,
)
from jaxcrs.coherence.wavelets import Windows
from jaxcrs.inspection.planning import prepare
from jaxcrs.inspection.stack_settings import StackSettings
from jaxcrs.methods.stacking.redatuming import Redatuming
from jaxcrs.runs.reopening import encoding_of
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.binning import bin_survey
from jaxcrs.survey.datum import SurveyDatum
from jaxcrs.synthetic.acquisition import line_geometry, record
from jaxcrs.synthetic.earth import Diffractor, Earth
from jaxcrs.traveltime.relief import slope_along

SAMPLES, FULL = 260, slice(14, 48)
PLANE, POINT = hills.reflection([600, 0, 640], [0.25, 0, 1]), hills.diffraction([450, 0, 350])
SOURCE = np.repeat(25.0 * np.arange(48), 16)
RECEIVER = SOURCE + np.tile(50.0 * np.arange(16) - 375, 48)
SETTINGS = {"v0": 2000, "velocity": "1700:2900", "max_angle": 50, "midpoint_aperture": 100, "frequency": 26}


def line(events=(PLANE, POINT), surface=ground, claimed=None, noise=0.1):
    """A split spread on a surface. Its headers give the ``claimed`` surface, if that is another."""
    samples = hills.traces(events, station(SOURCE, surface(SOURCE)), station(RECEIVER, surface(RECEIVER)), SAMPLES)
    samples += noise * np.random.default_rng(0).standard_normal(samples.shape)
    elevation = (claimed or surface)(np.c_[SOURCE, RECEIVER])
    return Survey.from_arrays(samples, SOURCE, RECEIVER, STEP, elevation=elevation)


def zero_offset(run, events=(PLANE, POINT)):
    at = station(run.grid.centres, run.datum.elevation)
    return hills.traces(events, at, at, SAMPLES)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hills")
    for name, datum in (("floating", None), ("flat", 1120)):
        commands.stack(line(), folder / name, datum=datum, **SETTINGS)
    return {name: StoredRun.open(folder / name) for name in ("floating", "flat")}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["floating", "flat"])
def test_the_stack_and_its_attributes_are_those_of_the_datum(runs, name):
    run = runs[name]
    assert snr(load(run.folder / "stack.sgy")[FULL], zero_offset(run)[FULL]) > 16
    for event in (PLANE, POINT):
        t0, slope, _, nip = hills.attributes(event, run.grid.centres.real, run.datum.elevation)
        at = np.arange(len(t0))[FULL], np.rint(t0 / STEP).astype(int)[FULL]
        angle, velocity = (load(run.folder / f"{section}.sgy")[at] for section in ("angle", "vnmo"))
        assert np.quantile(np.abs(angle - np.degrees(np.arcsin(slope * VELOCITY / 2))[FULL]), 0.9) < 0.7
        assert np.quantile(np.abs(velocity * np.sqrt(nip[FULL]) / 2 - 1), 0.9) < 0.015


@pytest.mark.slow
def test_sections_record_their_datum(runs):
    flat, floating = (runs[name].folder / "vnmo.sgy" for name in ("flat", "floating"))
    assert set(field(flat, F.SourceDatumElevation) / -field(flat, F.ElevationScalar)) == {1120}
    assert set(field(flat, F.SubWeatheringVelocity)) == {2000}
    level = field(floating, F.ReceiverDatumElevation) / -field(floating, F.ElevationScalar)
    above = (ground(runs["floating"].grid.centres.real) - level)[FULL]
    assert abs(above.mean()) < 10 < above.std()
    assert any("m of relief" in note for note in runs["floating"].notes)


@pytest.mark.slow
def test_a_run_gives_kernels_the_slopes_of_its_section(runs):
    run = runs["floating"]
    bins, x = np.arange(run.grid.size), run.grid.centres.real
    sections = run.read_events(bins)
    assert len({values.shape for values in sections.values()}) == 1
    t0 = hills.attributes(PLANE, x, run.datum.elevation)[0]
    slope = np.asarray(encoding_of(run).decode(sections).slope)[0, bins, np.rint(t0 / STEP).astype(int)]
    assert np.quantile(np.abs(slope - np.gradient(t0, x))[FULL], 0.9) < 0.015 * 2 / VELOCITY


@pytest.mark.slow
def test_diffractions_are_kept_under_hills(tmp_path):
    def ground(position):
        return 45 * np.sin(position.real / 260 + 1) + 25 * np.sin(position.real / 83)

    earth = Earth(2000, (Diffractor(700, 500), Diffractor(900, 900)), 0.0, ground)
    survey = record(earth, *line_geometry(40, 16, receiver_spacing=50), samples=350, noise=0.1)
    run = commands.stack(survey, tmp_path / "run", dips=1)
    commands.diffractions(run, tmp_path / "points.sgy")
    stack = load(run.folder / "stack.sgy")
    assert (load(tmp_path / "points.sgy") * stack).sum() > 0.85 * (stack**2).sum()


@pytest.mark.slow
def test_migration_starts_from_the_floating_datum(runs, tmp_path):
    run = runs["floating"]
    commands.migrate(run.folder, tmp_path / "image.sgy", migration_velocity="2000")
    image, x = load(tmp_path / "image.sgy"), run.grid.centres.real
    below = 2 * (run.datum.elevation - (640 - 0.25 * (x - 600))) / VELOCITY
    assert np.abs(STEP * image[:, :140].argmax(1) - below)[FULL].max() < STEP
    bin, sample = np.unravel_index(np.abs(image[:, 140:]).argmax(), image[:, 140:].shape)
    assert abs(x[bin] - 450) <= 12.5
    assert abs(STEP * (sample + 140) - 2 * (run.datum.elevation[bin] - 350) / VELOCITY) < 2 * STEP


@pytest.fixture(scope="module")
def exact():
    """The gathers of a plane with no noise, their datum, and the plane's zero-offset times and true attributes."""
    survey = line([PLANE], noise=0)
    binning = bin_survey(survey)
    datum = SurveyDatum.of(survey, binning, "floating", VELOCITY)
    t0, slope, normal, nip = hills.attributes(PLANE, binning.grid.centres.real, datum.elevation)
    along = slope_along(slope, datum.tilt[:, 0], VELOCITY)
    true = Attributes(*(np.repeat(np.asarray(leaf)[:, None], SAMPLES, 1) for leaf in (along, normal, nip)))
    return to_gathers(survey, replacement_velocity=VELOCITY), station(binning.grid.centres, datum.elevation), t0, true


def test_library_stacks_follow_the_rays(exact):
    gathers, at, t0, true = exact
    peaks = np.arange(len(t0))[FULL], np.rint(t0 / STEP).astype(int)[FULL]
    ideal, aperture = hills.traces([PLANE], at, at, SAMPLES)[peaks], Aperture(50, 250)
    assert snr(stack(gathers, true, aperture).section.samples[peaks], ideal) > 30
    assert snr(stack(replace(gathers, relief=None), true, aperture).section.samples[peaks], ideal) < 25


@pytest.mark.slow
def test_partial_stacks_give_back_the_traces_at_their_stations(exact):
    gathers, _, _, true = exact
    ones = np.ones((1, *true.slope.shape), np.float32)
    events = Events(jax.tree.map(lambda leaf: leaf[None], true), ones)
    own = {"half_offset": gathers.half_offset, "displacement": gathers.displacement, "at_stations": True}
    traces = partial_stack(gathers, events, ones, Aperture(100, 250), half_offset_reach=40.0, **own)
    assert snr((traces * gathers.live[..., None])[FULL], gathers.samples[FULL]) > 20


def test_redatuming_a_diffraction_in_a_volume():
    point, height = np.array([40.0, -60.0, -500.0]), 120.0
    x, y = np.meshgrid(*[20.0 * np.arange(-14, 15)] * 2, indexing="ij")

    def at_level(level):
        """The section, and the attributes of a sphere about the point."""
        ray = station(x + 1j * y, level) - point
        a, b = (2 * ray[..., k] / np.linalg.norm(ray, axis=-1) / VELOCITY for k in (0, 1))
        curvature = Matrix(4 / VELOCITY**2 - a * a, -a * b, 4 / VELOCITY**2 - b * b)
        attributes = Attributes(Vector(a, b), curvature, curvature)
        section = hills.traces([hills.diffraction(point)], ray + point, ray + point, 190)
        return section, jax.tree.map(lambda leaf: np.repeat(leaf[..., None], 190, -1).astype(np.float32), attributes)

    (section, attributes), (wanted, true) = (
        at_level(0.0),
        jax.tree.map(lambda leaf: leaf[4:-4, 4:-4], at_level(-height)),
    )
    windows, region = Windows(TimeAxis(0.0, STEP, 190), 6), (range(4, 25),) * 2

    @jax.jit
    def moved(section, attributes):
        move = Redatuming(jnp.full(x.shape, height), Vector(0 * x, 0 * x), VELOCITY, windows, (20.0, 20.0), region)
        return move.traces(section[None], attributes)[0], move.values(attributes, section**2, {})[0]

    traces, found = moved(section, attributes)
    assert snr(traces, wanted) > 18
    errors = jax.tree.map(lambda got, want: np.abs(got - want)[wanted > 0.8].max(), found, true)
    assert max(jax.tree.leaves(errors.slope)) < 0.005 * 2 / VELOCITY
    assert max(jax.tree.leaves(errors.nip_curvature)) < 0.02 * 4 / VELOCITY**2


def planned(survey, **typed):
    binned, settings = prepare(survey, StackSettings(**SETTINGS | typed))
    return settings, " ".join(binned.survey.notes)


def test_elevations_are_left_out_if_they_do_not_matter_or_are_not_wanted():
    assert planned(line(surface=lambda x: 1000 + np.sin(x / 90)))[0].datum is None
    assert planned(line(), datum="none")[0].used_datum is None


def test_elevations_are_left_out_if_the_traces_do_not_show_them():
    settings, notes = planned(line(surface=lambda x: 1000 + 0 * x, claimed=ground))
    assert settings.datum is None
    assert "line up better without them" in notes


def test_missing_elevations_are_not_taken_for_relief():
    settings, notes = planned(line(claimed=lambda x: ground(x) * (x != 500)))
    assert settings.datum is None
    assert "jump" in notes


def test_hills_that_are_faster_than_v0_get_their_own_velocity():
    assert planned(line(), v0=1000)[0].replacement_velocity == pytest.approx(VELOCITY, rel=0.1)


def test_the_floating_datum_has_no_built_in_length():
    survey = line()
    small = replace(
        survey, source=survey.source / 1e3, receiver=survey.receiver / 1e3, elevation=survey.elevation / 1e3
    )
    large, little = (SurveyDatum.of(one, bin_survey(one), "floating", VELOCITY).elevation for one in (survey, small))
    np.testing.assert_allclose(1e3 * little, large, atol=3)


def test_the_library_asks_for_elevations():
    with pytest.raises(InputError, match="no elevations"):
        to_gathers(replace(line(), elevation=None), replacement_velocity=VELOCITY)
