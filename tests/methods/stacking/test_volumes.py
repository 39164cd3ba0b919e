"""The search, the stack and the products in 3D."""

import numpy as np
import pytest
import segyio
from lines import F, field, load, snr
from scipy.signal import hilbert

import jaxcrs
from jaxcrs import commands
from jaxcrs.commands._flow import trial
from jaxcrs.core.pytrees import take
from jaxcrs.plots.views import chosen_bins
from jaxcrs.runs import runner
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.binning import bin_survey
from jaxcrs.survey.tiling import Tiling
from jaxcrs.synthetic import Diffractor, Earth, Plane, record, volume_geometry

pytestmark = pytest.mark.slow

PLANE, POINT = Plane(300, 0.3, -0.2), Diffractor(120, 600, y=230)
EARTH = Earth(2000, (PLANE, POINT))
SETTINGS = {"v0": 2000, "velocity": "1800:2500", "max_angle": 35, "midpoint_aperture": 100, "frequency": 26}
INNER = np.s_[3:-3, 3:-3]


def stacked(folder, ends, turn=1.0):
    survey = record(EARTH, *ends, samples=190, noise=0.3)
    survey = type(survey).from_arrays(survey.traces, ends[0] * turn, ends[1] * turn, 0.004)
    return commands.stack(survey, folder, **SETTINGS)


def noisy():
    ends = volume_geometry(14, 14, 16, max_offset=700)
    return jaxcrs.Survey.from_arrays(record(EARTH, *ends, samples=190, noise=0.3).traces, *ends, 0.004)


def on(event, run, name, turn=1.0):
    index = np.rint(EARTH.traveltime(event, run.centres / turn, run.centres / turn) / 0.004).astype(int)
    return np.take_along_axis(run.section(name), index[..., None], -1)[..., 0][INNER]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return stacked(tmp_path_factory.mktemp("volume") / "run", volume_geometry(14, 14, 16, max_offset=700))


@pytest.mark.parametrize("event", [PLANE, POINT])
def test_dip_and_nmo_ellipse(run, event):
    away = np.abs(run.centres[INNER] - (120 + 230j))
    dip = np.arctan(np.hypot(0.3, 0.2) if event is PLANE else away / 600)
    assert np.quantile(np.abs(on(event, run, "dip") - np.degrees(dip)), 0.9) < 0.5
    assert np.quantile(np.abs(on(event, run, "v_fast") * np.cos(dip) / 2000 - 1), 0.9) < 0.01
    assert np.quantile(np.abs(on(event, run, "v_slow") / 2000 - 1), 0.9) < 0.01
    assert np.median(on(event, run, "k_max") + on(event, run, "k_min")) / 2 == pytest.approx(
        0 if event is PLANE else 1 / 610, abs=1.5e-4
    )


def test_azimuths_turn_with_the_survey(run, tmp_path):
    turn, bearing = np.exp(1j * np.radians(25)), np.degrees(np.arctan2(0.3, -0.2))
    turned = stacked(tmp_path / "run", volume_geometry(14, 14, 16, max_offset=700), turn)
    assert np.median(on(PLANE, run, "azimuth")) == pytest.approx(bearing, abs=1)
    assert np.median(on(PLANE, turned, "azimuth", turn)) == pytest.approx(bearing - 25, abs=1)
    assert np.median(on(PLANE, turned, "fast_azimuth", turn)) == pytest.approx(bearing - 25, abs=4)


def test_an_interrupted_volume_goes_on_from_its_blocks(run, tmp_path, monkeypatch):
    ends, whole, computed = volume_geometry(14, 14, 16, max_offset=700), runner.computed, []

    def stopping(each, tiles, *arguments, **options):
        yield from whole(each, tiles[:1], *arguments, **options)
        raise KeyboardInterrupt

    monkeypatch.setattr(runner, "computed", stopping)
    with pytest.raises(KeyboardInterrupt):
        stacked(tmp_path / "run", ends)
    monkeypatch.setattr(runner, "computed", lambda *a, **k: computed.append(k["done"]) or whole(*a, **k))
    assert np.array_equal(stacked(tmp_path / "run", ends).section(), run.section()) and computed == [1]


@pytest.mark.thorough
def test_one_azimuth_is_reported_and_the_other_held(tmp_path):
    source, receiver = volume_geometry(14, 14, 16, max_offset=700)
    middle, half = (source + receiver) / 2, np.abs(source - receiver) / 2
    run = stacked(tmp_path / "run", (middle - half, middle + half))
    assert "one azimuth, 90 degrees" in " ".join(run.notes) and "v_fast_flat" not in run
    assert np.median(on(PLANE, run, "v_fast")) == pytest.approx(2000 * np.sqrt(1.13), rel=0.01)


def test_products_of_a_volume(run, tmp_path):
    for name, product in (("s", commands.spread), ("d", commands.diffractions)):
        product(run, tmp_path / f"{name}.sgy")
    commands.migrate(run, tmp_path / "m.sgy", method="apex")
    stack, spread, points, image = (
        segyio.tools.cube(str(path)) for path in (run.folder / "stack.sgy", *(tmp_path / f"{n}.sgy" for n in "sdm"))
    )
    want = record(EARTH, run.centres.ravel(), run.centres.ravel(), samples=190).traces.reshape(stack.shape)
    assert snr(spread[INNER], want[INNER]) > snr(stack[INNER], want[INNER]) + 1 > 20
    assert np.abs(points[INNER][..., 55:95]).max() < 0.2 < np.median(points[INNER].max(-1))
    *bin, sample = np.unravel_index(image.argmax(), image.shape)
    assert abs(run.centres[tuple(bin)] - (120 + 230j)) < 20 and abs(sample - 150) <= 1


def test_apex_migration_in_small_blocks_is_that_of_the_whole_volume(run, tmp_path, monkeypatch):
    covering = Tiling.covering
    monkeypatch.setattr(Tiling, "covering", lambda *given, **named: covering(*given, **named | {"largest": 9}))
    commands.migrate(run, tmp_path / "m.sgy", method="apex", migration_aperture=140)
    parts, attributes = run.stack().parts.section, run.events().attributes
    want = sum(jaxcrs.migrate_apex(*take((parts, attributes), k), reach=140).samples for k in range(3))
    assert snr(load(tmp_path / "m.sgy") + 1e-12, np.reshape(want, (-1, 190))) > 60


def test_dip_is_removed_from_the_azimuthal_velocity(run):
    for event in (PLANE, POINT):
        for name in ("v_fast_flat", "v_slow_flat"):
            assert np.quantile(np.abs(on(event, run, name) / 2000 - 1), 0.9) < 0.012
    assert "Azimuthal velocity" in (run.folder / "report.html").read_text()


def test_an_elliptical_velocity_is_found_under_a_dip_of_another_azimuth(tmp_path):
    ends, fast = volume_geometry(14, 14, 16, max_offset=700), np.exp(1j * np.radians(90 - 30))

    def squeezed(place):  # in these coordinates the velocity is 2000 m/s in every direction
        return place - 0.08 * fast * (place / fast).real

    traces = record(EARTH, *map(squeezed, ends), samples=190, noise=0.3).traces
    run = commands.stack(jaxcrs.Survey.from_arrays(traces, *ends, 0.004), tmp_path / "run", **SETTINGS)
    index = np.rint(EARTH.traveltime(PLANE, *[squeezed(run.centres)] * 2) / 0.004).astype(int)[..., None]
    found = {name: np.median(np.take_along_axis(run.section(name), index, -1)[INNER]) for name in run.names}
    assert [found["v_fast_flat"], found["v_slow_flat"]] == pytest.approx([2000 / 0.92, 2000], rel=0.005)
    assert found["fast_azimuth_flat"] == pytest.approx(30, abs=3) != found["fast_azimuth"]


def test_errors_match_the_scatter_and_regularising_and_smoothing_steady_the_dips(run, tmp_path):
    def scatter(run, name):
        return np.std(on(PLANE, run, name))

    joint = commands.stack(noisy(), tmp_path / "joint", errors=True, regularize=3, dips=1, **SETTINGS)
    smooth = commands.restack(run, tmp_path / "smooth", inputs=noisy(), smooth=100)
    for name in ("dip", "azimuth", "v_slow"):
        assert 0.4 < np.median(on(PLANE, joint, f"{name}_error")) / scatter(run, name) < 3
    for name in ("dip", "azimuth"):
        assert max(scatter(joint, name), scatter(smooth, name)) < 0.9 * scatter(run, name)
    assert scatter(smooth, "azimuth") < scatter(run, "azimuth") / 2


def test_kirchhoff_focuses_a_point_and_gives_its_velocity(run, tmp_path):
    commands.migrate(run, tmp_path / "m.sgy")
    image, velocity = (segyio.tools.cube(str(tmp_path / name)) for name in ("m.sgy", "m-velocity.sgy"))
    *bin, sample = np.unravel_index(np.abs(hilbert(image))[..., 120:].argmax(), (14, 14, 70))
    assert abs(run.centres[tuple(bin)] - (120 + 230j)) < 30 and abs(sample - 30) <= 2
    assert np.abs(velocity / 2000 - 1).max() < 0.01


def ends_of(path):
    with segyio.open(str(path), ignore_geometry=True) as file:
        return [(file.attributes(x)[:] + 1j * file.attributes(x + 4)[:]) / 100 for x in (F.SourceX, F.GroupX)]


def test_regular_gathers_have_their_azimuths_and_mark_offsets_that_were_not_recorded(run, tmp_path):
    commands.enhance(run, path := tmp_path / "e.sgy", inputs=noisy(), offsets="300,1500", azimuths="0,60")
    source, receiver = ends_of(path)
    wanted = np.outer([300, 1500], [1j, np.exp(1j * np.radians(30))]).ravel()
    np.testing.assert_allclose(receiver - source, np.tile(wanted, 14 * 14), atol=0.02)
    near = field(path, F.offset) == 300
    assert np.array_equal(field(path, F.TraceIdentificationCode), np.where(near, 1, 2))
    assert field(path, F.NStackedTraces)[near].min() > 10
    assert snr(load(path)[near], record(EARTH, source[near], receiver[near], samples=190).traces) > 9


@pytest.mark.thorough
def test_gathers_of_diffractions_hold_no_reflection(run, tmp_path):
    commands.diffractions(run, path := tmp_path / "d.sgy", inputs=noisy(), prestack=True)
    source, receiver = ends_of(path)
    inner = np.abs((source + receiver) / 2 - (160 + 160j)) < 90
    assert snr(load(path)[inner], record(Earth(2000, (POINT,)), source[inner], receiver[inner], samples=190).traces) > 6


def test_the_flow_of_a_volume_ends_in_a_focused_image(run, tmp_path):
    commands.flow(noisy(), tmp_path, skip="statics,enhance", method="apex", **SETTINGS)
    stack, image = (segyio.tools.cube(str(tmp_path / f"{name}.sgy")) for name in ("stack", "migrated"))
    want = record(EARTH, run.centres.ravel(), run.centres.ravel(), samples=190).traces.reshape(stack.shape)
    assert snr(stack[INNER], want[INNER]) > 24 and "held-out traces" in (tmp_path / "report.html").read_text()
    assert abs(run.centres.ravel()[image.max(-1).argmax()] - (120 + 230j)) < 20


@pytest.mark.thorough
@pytest.mark.parametrize("datum", ["floating", 60])
def test_under_hills_a_volume_has_its_velocity_and_its_enhanced_gathers_the_same_stack(tmp_path, datum):
    earth = Earth(2000, (PLANE, POINT), surface=lambda at: 25 * np.sin(at.real / 200 + at.imag / 300))
    survey = record(earth, *volume_geometry(14, 14, 16, max_offset=700), samples=190, noise=0.3)
    options = {"datum": datum, "replacement_velocity": 2000, "errors": True, **SETTINGS}
    commands.flow(survey, tmp_path, force=True, skip="statics,spread", **options)
    first, second = (jaxcrs.Run(tmp_path / f"{name}-stack") for name in ("first", "second"))
    assert snr(second.section()[INNER], first.section()[INNER]) > 18
    on_events = first.section() > 0.7
    for name in ("v_fast_flat", "v_slow_flat"):
        assert np.median(first.section(name)[on_events]) == pytest.approx(2000, rel=0.01)
    assert 0 < np.median(first.section("dip_error")[on_events]) < 1


def test_the_flow_tries_its_steps_where_the_fold_is_highest(monkeypatch):
    monkeypatch.setattr(trial, "PATCH_BINS", 25)
    source, receiver = volume_geometry(14, 14, 4, max_offset=700)
    away = (source + receiver) / 2 - (100 + 200j)
    full = (np.abs(away.real) < 62.5) & (np.abs(away.imag - 12.5) < 75)
    kept = full | (np.arange(len(source)) % 2 == 0)
    survey = record(EARTH, source[kept], receiver[kept], samples=100, noise=1)
    patch = trial._fullest_patch(Binned(survey, bin_survey(survey), 25, 25), (3, 5)).binning
    assert np.array_equal(patch.bin >= 0, full[kept]) and patch.fold.tolist() == [4] * 30
    assert np.abs(patch.grid.centres.ravel()[patch.bin] - survey.midpoint)[patch.bin >= 0].max() < 18


def test_the_gathers_that_are_shown_lie_inside_a_volume():
    survey = record(EARTH, *volume_geometry(20, 20, 4, max_offset=700), samples=20, noise=1)
    shown = np.unravel_index(chosen_bins(bin_survey(survey), None), (20, 20))
    assert np.abs(np.array(shown) - [[4.75, 9.5, 14.25]]).max() < 1
