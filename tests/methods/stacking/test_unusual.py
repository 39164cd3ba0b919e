"""Whole stacks of unusual input, and with the options that change the search."""

import numpy as np
import pytest
import segyio

from jaxcrs import Survey, commands
from jaxcrs.synthetic import Diffractor, Earth, Plane, line_geometry, record

pytestmark = pytest.mark.slow

ENDS = line_geometry(12, 12)
EARTH = Earth(2000, (Plane(300),))
SETTINGS = {"v0": 2000, "velocity": "1700:2600", "max_angle": 30}


def at_event(run, name="stack", time=0.3):
    section = run.section(name)
    return section[len(section) // 2, round(run.time.index(time))]


def check(run, time=0.3):
    assert all(np.isfinite(run.section(name)).all() for name in run.names)
    assert at_event(run, time=time) == pytest.approx(1, abs=0.1)
    assert at_event(run, "vnmo", time) == pytest.approx(2000, rel=0.015)


def test_a_single_cmp(tmp_path):
    half = 12.5 * np.arange(1, 17)
    check(commands.stack(record(EARTH, -half, half, samples=120), tmp_path / "run", **SETTINGS))


def test_oversampled_huge_traces_with_a_negative_delay(tmp_path):
    traces = record(EARTH, *ENDS, samples=600, interval=0.001, shift=0.1, noise=0.1).traces
    run = commands.stack(Survey.from_arrays(1e12 * traces, *ENDS, 0.001, delay=-0.1), tmp_path / "run", **SETTINGS)
    assert at_event(run) == pytest.approx(1e12, rel=0.1) and at_event(run, "vnmo") == pytest.approx(2000, rel=0.01)
    with segyio.open(str(run.folder / "stack.sgy"), ignore_geometry=True) as file:
        assert file.samples[[0, -1]].tolist() == [-100, 499]


@pytest.mark.thorough
def test_radar(tmp_path):
    ground, (source, receiver) = Earth(100, (Plane(3),)), (end / 100 for end in ENDS)  # m/us, and m
    commands.precondition(
        record(ground, source, receiver, samples=240, interval=4e-4, frequency=200), tmp_path / "r.sgy"
    )
    run = commands.stack(tmp_path / "r.sgy", tmp_path / "run", time_unit="ps", velocity="80:140", max_angle=30)
    assert at_event(run, "vnmo", 0.06) == pytest.approx(100, rel=0.02)


@pytest.mark.parametrize(
    "options",
    [
        {"midpoint_aperture": "0.1:25,0.5:250ft", "max_offset": "0.1:150,0.4:400", "errors": True, "regularize": 3},
        {"midpoint_aperture": 25, "max_angle": 0, "operator": "fourth-order", "dips": 2, "denoise": True},
        {"midpoint_aperture": "fresnel", "search_aperture": 75, "search": "biparametric"},
    ],
)
def test_options_of_the_search(options, tmp_path):
    check(commands.stack(record(EARTH, *ENDS, samples=120, noise=0.1), tmp_path / "run", **SETTINGS | options))


def test_cds_ties_the_curvatures(tmp_path):
    survey = record(Earth(2000, (Diffractor(212.5, 300),)), *ENDS, samples=120)
    check(run := commands.stack(survey, tmp_path / "run", cds=True, **SETTINGS))
    assert at_event(run, "kn") * at_event(run, "rnip") == pytest.approx(1, rel=1e-4)


@pytest.mark.thorough
def test_a_stacked_cube(tmp_path):
    place = (25.0 * (np.arange(12) + 1j * np.arange(12)[:, None])).ravel()
    survey = record(Earth(2000, (Plane(250, 0.2),)), place, place, samples=120, noise=0.1)
    run = commands.stack(survey, tmp_path / "run", **SETTINGS)
    commands.spread(run, tmp_path / "spread.sgy")
    cube = segyio.tools.cube(str(tmp_path / "spread.sgy"))
    assert np.median(cube.max(-1)) == pytest.approx(1, abs=0.1)
    dips = np.take_along_axis(run.section("dip"), cube.argmax(-1)[..., None], -1)
    assert np.median(dips) == pytest.approx(np.degrees(np.arctan(0.2)), abs=0.5)
