"""Lines are told from volumes, and both are binned, whatever their shape, bearing and numbering."""

from dataclasses import replace

import numpy as np
import pytest
from segy import coordinates, end_on, noise, write

from jaxcrs.errors import InputError
from jaxcrs.io.reader import read
from jaxcrs.survey.binning import BinningOptions, bin_survey
from jaxcrs.survey.survey import Survey

pytestmark = pytest.mark.filterwarnings("error")

UTM = 512000 + 7204000j


def survey_of(source, receiver, azimuth=0, **numbers):
    ends = (np.round(UTM + end * np.exp(1j * np.radians(azimuth)), 2) for end in (source, receiver))
    return replace(Survey.from_arrays(np.ones((len(source), 4)), *ends, 0.004), **numbers)


def jitter(positions, size, seed=0):
    """Positions with each station moved at random."""
    stations, number = np.unique(np.round(positions, 3), return_inverse=True)
    return positions + (np.random.default_rng(seed).normal(0, size, (len(stations), 2)) @ [1, 1j])[number]


def assert_bins(binning, want):
    """The traces are in these bins along a line, from either end."""
    assert binning.bin.tolist() in (want.tolist(), (want.max() - want).tolist())


@pytest.mark.parametrize("azimuth", [0, 17, 45, 90, 134, 136, 180, 250])
@pytest.mark.parametrize("scatter", [0, 1])
def test_straight_line_at_any_azimuth_in_any_order(azimuth, scatter):
    s, g = (end[np.random.default_rng(0).permutation(640)] for end in end_on())
    survey = survey_of(jitter(s, scatter), jitter(g, scatter, 1), azimuth)
    binning = bin_survey(survey)
    assert binning.grid.spacing == pytest.approx((12.5,), rel=0.003)
    assert_bins(binning, np.rint((s + g - 100) / 25))
    assert np.abs(binning.grid.centres[binning.bin] - survey.midpoint).max() < 0.3 + 4 * scatter
    run = binning.grid.centres[-1] - binning.grid.centres[0]
    assert azimuth == 45 or max(run.real, run.imag, key=abs) > 0


@pytest.mark.parametrize("away", [40j, 300j, 1500j, 900 + 900j, -1500])
@pytest.mark.parametrize("which", [[0], [333], range(320, 336)], ids=["first", "one", "shot"])
@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize("end", [0, 1], ids=["source", "receiver"])
def test_misplaced_station_does_not_move_the_other_traces(away, which, numbered, end):
    ends = list(end_on())
    good, want = ~np.isin(np.arange(640), which), np.rint((sum(ends) - 100) / 25).astype(int)
    ends[end] = ends[end] + away * ~good
    binning = bin_survey(survey_of(*ends, 20, cdp=want + 1 if numbered else None))
    assert binning.grid.spacing == pytest.approx((12.5,), rel=0.005)
    assert np.ptp((binning.bin - want)[good]) == 0
    assert np.abs(binning.displacement[good]).max() < 3


SPREADS = {
    "one-shot": (*end_on(1, 48), 12.5),
    "two-channels": (*end_on(60, 2), 12.5),
    "common-offset": (*end_on(60, 1), 25),
    "sparse-shots": (*end_on(8, 48, 400.0), 12.5),
    "dense-shots": (*end_on(40, 16, 6.25), 6.25),
    "odd-shot-step": (*end_on(40, 16, 26.7), 12.5),
    "fixed-spread": (np.repeat(12.5 + 100.0 * np.arange(12), 48), np.tile(25.0 * np.arange(48), 12), 12.5),
    "shots-to-one-side": (end_on()[0] + 150j, end_on()[1], 12.5),
    "shots-to-both-sides": (end_on()[0] + 40j * (-1) ** (np.arange(640) // 16), end_on()[1], 12.5),
    "two-parts": (*(end + 5000 * (np.arange(640) >= 320) for end in end_on()), 12.5),
    "five-parts": (*(end + 3000 * (np.arange(640) // 128) for end in end_on()), 12.5),
    "shallow": (*(end / 25 for end in end_on()), 0.5),
}


@pytest.mark.parametrize("name", SPREADS)
@pytest.mark.parametrize("azimuth", [0, 70])
def test_spread(name, azimuth):
    source, receiver, spacing = SPREADS[name]
    binning, along = bin_survey(survey_of(source, receiver, azimuth)), np.real(source + receiver) / 2
    assert binning.grid.spacing == pytest.approx((spacing,), rel=0.003)
    assert np.ptp(binning.bin * spacing + binning.displacement - along) < 0.3 * spacing


def along(headings):
    """Maps distance to position on a path whose heading, in degrees, is a function of distance."""
    distance = np.arange(-500.0, 8000)
    path = np.cumsum(np.exp(1j * np.radians(headings(distance))))
    return lambda at: np.interp(at, distance, path)


SHAPES = {
    "crooked": lambda d: 35 * np.sin(d / 250),
    "arc": lambda d: d / 40,
    "L": lambda d: 90.0 * (d > 2000),
    "U": lambda d: 90.0 * (d > 1500) + 90.0 * (d > 2600),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("azimuth", "scatter"), [(0, 0), (110, 2)])
@pytest.mark.parametrize("numbered", [False, True])
def test_bent_line_is_a_line(shape, azimuth, scatter, numbered):
    s, g = end_on(75, 24, 50.0)
    path, want = along(SHAPES[shape]), np.rint((s + g - 100) / 25).astype(int)
    survey = survey_of(jitter(path(s), 4 * scatter), jitter(path(g), scatter, 1), azimuth)
    binning = bin_survey(replace(survey, cdp=want + 1) if numbered else survey)
    assert binning.grid.spacing == pytest.approx((12.5,), rel=0.06)
    assert 0.88 * want.max() < binning.grid.size < 1.05 * want.max()
    assert abs(np.corrcoef(binning.bin, want)[0, 1]) > 0.998
    assert np.abs(binning.grid.centres[binning.bin] - survey.midpoint).max() < 200
    assert np.quantile(np.abs(binning.displacement), 0.95) < 10


@pytest.mark.parametrize("bend", [0, 1], ids=["straight", "crooked"])
@pytest.mark.parametrize("numbered", [False, True])
def test_regularised_gathers(bend, numbered):
    cmp, rank = np.divmod(np.arange(1200), 12)
    centre = along(lambda d: bend * SHAPES["crooked"](d))(12.5 * cmp)
    half = 50 * (rank + 1) * np.exp(1j * np.radians(bend * SHAPES["crooked"](12.5 * cmp)))
    binning = bin_survey(survey_of(centre - half, centre + half, 40, cdp=cmp + 1 if numbered else None))
    assert binning.grid.spacing == pytest.approx((12.5,), rel=0.02)
    assert_bins(binning, cmp)


@pytest.mark.parametrize("feather", [lambda s: 8 + 0 * s, lambda s: 10 * np.sin(s / 400)], ids=["steady", "varying"])
@pytest.mark.parametrize("shots", [20, 120])
@pytest.mark.parametrize("scatter", [0, 2])
def test_feathered_streamer_is_a_line(feather, shots, scatter):
    s, g = end_on(shots, 60)
    source = jitter(s, scatter)
    binning = bin_survey(survey_of(source, source - (g - s) * np.exp(1j * np.radians(feather(s))), 30))
    assert binning.grid.spacing == pytest.approx((12.5,), rel=0.02)
    assert binning.grid.size == pytest.approx(2 * shots + 58, abs=3)


@pytest.mark.parametrize(
    ("number", "numbers"),
    [
        (lambda k: 1001 + k, range(1001, 1095)),
        (lambda k: 100 + 2 * k, range(100, 287, 2)),
        (lambda k: 94 - k, range(1, 95)),
        (lambda k: k - 50, range(-50, 44)),
    ],
)
def test_cdp_numbers_are_followed(number, numbers):
    s, g = end_on()
    cdp = number(np.rint((s + g - 100) / 25).astype(np.int32))
    survey = survey_of(s, g, 63, cdp=cdp)
    binning = bin_survey(survey)
    assert (binning.grid.numbers, binning.grid.spacing) == ((numbers,), (12.5,))
    np.testing.assert_array_equal(np.array(numbers)[binning.bin], cdp)
    np.testing.assert_allclose(binning.grid.centres[binning.bin], survey.midpoint, atol=0.05, rtol=0)


@pytest.mark.parametrize(
    "junk",
    [lambda k: k + 1, lambda k: k // 16 + 1, lambda k: k % 16 + 1, lambda k: 0 * k + 7, lambda k: k * 2654435761],
    ids=["trace", "shot", "channel", "constant", "random"],
)
def test_junk_cdp_numbers_are_not(junk):
    s, g = end_on()
    binning = bin_survey(survey_of(s, g, cdp=junk(np.arange(640)).astype(np.int32)))
    assert_bins(binning, np.rint((s + g - 100) / 25))
    assert "coordinates were trusted" in binning.notes[0]


def test_spacing_that_is_asked_for():
    s, g = end_on()
    binning = bin_survey(survey_of(s, g), BinningOptions(cmp_spacing=25))
    assert binning.grid.size in (47, 48)
    assert np.abs(binning.displacement).max() < 12.4
    with pytest.raises(InputError, match="--cmp-spacing"):
        bin_survey(survey_of(s, g), BinningOptions(cmp_spacing=1e-5))


def binned_volume(keep=lambda row, column: row >= 0, fold=6, scatter=0):
    row, column = np.divmod(np.repeat(np.arange(15 * 21), fold), 21)
    row, column = row[keep(row, column)], column[keep(row, column)]
    rng = np.random.default_rng(0)
    half = rng.uniform(30, 300, len(row)) * np.exp(2j * np.pi * rng.random(len(row))) * (fold > 1)
    midpoint = 12.5 * column + 25j * row + rng.uniform(-scatter, scatter, (len(row), 2)) @ [1, 1j]
    return midpoint - half, midpoint + half, (25.0, 12.5)


def land(receiver_lines, source_lines):
    """Receiver lines 200 m apart and source lines 300 m apart across them, both with stations every 50 m."""
    receivers = (50.0 * np.arange(24) + 200j * np.arange(receiver_lines)[:, None]).ravel()
    sources = (425 + 300.0 * np.arange(source_lines)[:, None] + 50j * (np.arange(16) - 3.5)).ravel()
    return np.repeat(sources, len(receivers)), np.tile(receivers, len(sources)), (25.0, 25.0)


def marine(sail_lines, cables=4):
    """Streamers 100 m apart."""
    line, shot, cable, channel = np.indices((sail_lines, 20, cables, 24)).reshape(4, -1)
    source = 25.0 * shot + 200j * line
    return source, source - 100 - 25.0 * channel + 100j * (cable - 1.5), (50.0, 12.5)


VOLUMES = {
    "full": binned_volume(),
    "ragged": binned_volume(lambda row, column: (column >= row // 2) & (column < 21 - row % 3)),
    "holes": binned_volume(lambda row, column: (row != 6) & ((row * 5 + column * 3) % 7 > 0)),
    "scattered": binned_volume(scatter=1),
    "poststack": binned_volume(fold=1),
    "cross-spread": land(1, 1),
    "land": land(4, 3),
    "one-swath": marine(1),
    "two-cables": marine(1, 2),
    "one-receiver-line": land(1, 3),
    "marine": marine(3),
}


@pytest.mark.parametrize("name", VOLUMES)
@pytest.mark.parametrize("azimuth", [0, 27, 118])
@pytest.mark.parametrize("numbered", [False, True])
def test_volume(name, azimuth, numbered):
    source, receiver, spacing = VOLUMES[name]
    midpoint = (source + receiver) / 2
    lines = np.rint(
        np.column_stack([midpoint.imag - midpoint.imag.min(), midpoint.real - midpoint.real.min()]) / spacing
    )
    lines = lines.astype(np.int32)
    survey = survey_of(source, receiver, azimuth, lines=lines * [1, 2] + [100, 500] if numbered else None)
    binning = bin_survey(survey)
    grid, shape = binning.grid, lines.max(0) + 1
    assert grid.spacing == pytest.approx(spacing, rel=0.005)
    assert sorted(grid.shape) == sorted(shape)
    assert np.abs(grid.centres.ravel()[binning.bin] - survey.midpoint).max() < (2.5 if name == "scattered" else 0.2)
    np.testing.assert_allclose(2 * np.abs(binning.half_offset), survey.offset, atol=0.1)
    if numbered:
        assert grid.numbers == (range(100, 100 + shape[0]), range(500, 499 + 2 * shape[1], 2))
        np.testing.assert_array_equal(binning.bin, lines @ [shape[1], 1])


@pytest.mark.parametrize("azimuth", [0, 27])
def test_land_volume_with_stations_off_their_pegs(azimuth):
    source, receiver, _ = land(4, 3)
    grid = bin_survey(survey_of(jitter(source, 2), jitter(receiver, 1, 1), azimuth)).grid
    assert grid.spacing == pytest.approx((25, 25), rel=0.01)
    assert grid.shape == (28, 36)


@pytest.mark.parametrize("azimuth", [0.4, 33.3])
def test_wide_volume_in_whole_metres(azimuth):
    row, column = np.divmod(np.arange(90 * 500), 500)
    at = np.round(UTM + (12.5 * column + 25j * row) * np.exp(1j * np.radians(azimuth)))
    binning = bin_survey(survey_of(at - UTM, at - UTM))
    assert binning.grid.spacing == (25, 12.5)
    np.testing.assert_array_equal(binning.bin, np.arange(90 * 500))


@pytest.mark.parametrize("sail_lines", [1, 4])
def test_feathered_streamers_take_the_bin_size_given(sail_lines):
    source, receiver, _ = marine(sail_lines)
    receiver = source + (receiver - source) * np.exp(0.1j * np.sin(source.real / 150 + source.imag))
    grid = bin_survey(survey_of(source, receiver, 100), BinningOptions(cmp_spacing=12.5, inline_spacing=50)).grid
    assert grid.spacing == (50, 12.5)
    assert np.degrees(np.angle(grid.axes[1])) == pytest.approx(100, abs=3)


def test_irregular_volume_asks_for_its_bins():
    survey = survey_of(*np.random.default_rng(0).uniform(0, 500, (2, 3000, 2)) @ [1, 1j])
    with pytest.raises(InputError, match=r"--cmp-spacing.*--inline-azimuth"):
        bin_survey(survey)
    binning = bin_survey(survey, BinningOptions(cmp_spacing=50, inline_azimuth=90))
    assert binning.grid.spacing == (50, 50)
    assert max(np.abs(binning.displacement.real).max(), np.abs(binning.displacement.imag).max()) <= 25.01


@pytest.mark.parametrize("place", ["ends", "source", "cdp"])
@pytest.mark.parametrize("shape", [(60,), (6, 10)])
@pytest.mark.parametrize("numbered", [False, True])
def test_poststack_file(tmp_path, place, shape, numbered):
    row, column = np.divmod(np.arange(60), shape[-1])
    at = UTM + 25 * (column + 1j * row) * np.exp(0.3j)
    fields = {
        "ends": coordinates(at, at),
        "source": coordinates(at, at) | {"gx": 0, "gy": 0},
        "cdp": {"scalco": -100, "cdpx": 100 * at.real, "cdpy": 100 * at.imag},
    }[place] | ({"cdp": np.arange(60) + 1, "iline": row + 1, "xline": column + 1} if numbered else {})
    survey = read(write(tmp_path / "stack", noise(60), **fields))
    binning = bin_survey(survey)
    assert survey.stacked
    assert (binning.grid.shape, binning.grid.spacing) == (shape, (25.0,) * len(shape))
    np.testing.assert_array_equal(binning.bin, np.arange(60))


def test_a_guessed_bin_size_is_said_to_be_one(rng):
    midpoint, half = rng.uniform(0, 2000, 600), rng.uniform(50, 400, 600)
    survey = survey_of(midpoint - half, midpoint + half)
    assert "a guess" in bin_survey(survey).notes[0]
    assert not bin_survey(survey, BinningOptions(cmp_spacing=20)).notes


SCALED = {name: SPREADS[name][:2] for name in ("one-shot", "common-offset", "fixed-spread", "two-parts")}
SCALED |= {name: VOLUMES[name][:2] for name in ("poststack", "cross-spread", "one-swath")}
SCALED["crooked"] = tuple(map(along(SHAPES["crooked"]), end_on(30, 12, 50.0)))
SCALED["jittered"] = tuple(jitter(end, 1, seed) for seed, end in enumerate(end_on()))
SCALED["stray"] = (end_on()[0], end_on()[1] + 9000 * (np.arange(640) == 77))


@pytest.mark.parametrize("name", SCALED)
def test_binning_is_the_same_at_any_scale(name):
    """From a streamer, through radar, to an ultrasonic array whose elements are 0.25 mm apart."""

    def binned(scale):
        ends = ((100 + end) * scale * np.exp(0.4j) for end in SCALED[name])
        survey = Survey.from_arrays(np.ones((len(SCALED[name][0]), 4)), *ends, 0.004)
        return survey.stacked, bin_survey(survey)

    stacked, full = binned(1)
    for scale in (1e-2, 1e-5):
        small = binned(scale)
        assert small[0] == stacked
        assert small[1].grid.spacing == pytest.approx(scale * np.array(full.grid.spacing), rel=1e-6)
        np.testing.assert_array_equal(small[1].bin, full.bin)


@pytest.mark.parametrize("spacing", [1.25, 1.5, 2.5, 3.125, 6.25, 12.5])
@pytest.mark.parametrize("cut", [np.floor, np.rint])
def test_midpoints_cut_to_whole_metres_are_not_consecutive_cdp_numbers(spacing, cut):
    s, g = (end * spacing / 12.5 for end in end_on())
    binning = bin_survey(survey_of(s, g, 30, cdp=cut((s + g) / 2).astype(np.int32) + 100))
    assert binning.grid.spacing == pytest.approx((spacing,), rel=0.003)
    assert_bins(binning, np.rint((s + g - (s + g).min()) / 2 / spacing))


def test_cdp_numbers_with_bins_missing_are_followed():
    s, g = end_on()
    cdp = np.rint((s + g) / 25).astype(np.int32)
    kept = cdp % 5 > 0
    binning = bin_survey(survey_of(s[kept], g[kept], cdp=cdp[kept]))
    np.testing.assert_array_equal(np.array(binning.grid.numbers[0])[binning.bin], cdp[kept])


@pytest.mark.parametrize(("start", "kept"), [(100, True), (512000, False)])
def test_a_shot_at_zero_is_a_stray_only_far_from_the_line(start, kept):
    source, receiver = np.repeat([0, start + 5.5, start + 6.5], 12), np.tile(start + np.arange(12.0), 3)
    assert Survey.from_arrays(np.ones((36, 4)), source, receiver, 0.001).live.tolist() == [kept] * 12 + [True] * 24
