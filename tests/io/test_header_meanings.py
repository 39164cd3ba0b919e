"""Headers that give the geometry in part, or change what the samples mean, are read as their writers meant them."""

import struct

import numpy as np
import pytest
import segyio
from segy import coordinates, end_on, noise, write

from jaxcrs import commands
from jaxcrs.errors import InputError
from jaxcrs.io.options import Reading
from jaxcrs.io.reader import read
from jaxcrs.io.segy.headers import fields_of, scale_factor
from jaxcrs.io.segy.labels import BinLabels
from jaxcrs.survey.binning import BinningOptions, bin_survey

pytestmark = pytest.mark.filterwarnings("error")

S, G = end_on(20, 12)
ALL, DATA = np.arange(240), noise(240, 250)
NUMBERS = {"fldr": ALL // 12 + 1, "tracf": ALL % 12 + 1}
UTM, REVISION_2 = 512000 + 7204000j, {3501: ("B", 2), 3297: ("I", 0x01020304)}
PLAIN = {"agc": 0, "top_mute": "none", "clean": "none"}
SPREADS = {
    "pushed": (S, G),
    "towed": (S, 2 * S - G),
    "split": (S, G - 237.5),
    "fixed": (S + 12.5, G - S),
}


def mapped(x, azimuth):
    return UTM + x * np.exp(1j * np.radians(azimuth))


def assert_ends(survey, source, receiver, within=0.6):
    assert survey.live.all()
    assert max(np.abs(survey.source - source).max(), np.abs(survey.receiver - receiver).max()) < within


@pytest.mark.parametrize("spread", SPREADS)
@pytest.mark.parametrize("azimuth", [0, 200])
@pytest.mark.parametrize("missing", "gs")
def test_one_end_from_the_other_and_signed_offsets(tmp_path, spread, azimuth, missing):
    s, g = SPREADS[spread]
    ends = mapped(s, azimuth), mapped(g, azimuth)
    fields = coordinates(*ends) | NUMBERS | {"offset": g - s, missing + "x": 0, missing + "y": 0}
    survey = read(write(tmp_path / "line", DATA, **fields))
    assert_ends(survey, *ends)
    assert "placed along the line by the offsets" in survey.notes[0]


def test_a_fixed_spread_shows_that_offsets_are_signed_against_the_shooting(tmp_path):
    s, g = (-end for end in SPREADS["fixed"])
    assert_ends(read(write(tmp_path / "line", DATA, **coordinates(s, g) | NUMBERS | {"offset": g - s, "gx": 0})), s, g)


def test_receivers_follow_a_bent_track(tmp_path):
    s, g = (2000 * np.exp(1j * end / 2000) for end in (3 * S, 3 * S - 237.5 + G - S))
    fields = coordinates(s, g) | NUMBERS | {"offset": G - S - 237.5, "gx": 0, "gy": 0}
    error = np.abs(read(write(tmp_path / "line", DATA, **fields)).receiver - g)
    assert error[48:-48].max() < 5  # beyond the first and last shots the track runs straight on


@pytest.mark.parametrize("spread", ["pushed", "towed"])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("numbering", [1, -1])
def test_ship_in_both_pairs_with_cdp_numbers(tmp_path, spread, sign, numbering):
    s, g = SPREADS[spread]
    ship, cdp = mapped(s, 130), 500 + numbering * (s + g) / 25
    survey = read(write(tmp_path / "line", DATA, **coordinates(ship, ship) | {"offset": sign * (g - s), "cdp": cdp}))
    assert_ends(survey, ship, mapped(g, 130))
    binning = bin_survey(survey)
    assert binning.grid.spacing == (12.5,)
    np.testing.assert_array_equal(np.array(binning.grid.numbers[0])[binning.bin], cdp)


@pytest.mark.parametrize("cdp", [0, ALL + 1], ids=["none", "trace-numbers"])
def test_ship_in_both_pairs_tows_its_streamer(tmp_path, cdp):
    ship = mapped(S, 250)
    survey = read(write(tmp_path / "line", DATA, **coordinates(ship, ship) | NUMBERS | {"offset": G - S, "cdp": cdp}))
    assert_ends(survey, ship, mapped(2 * S - G, 250))


def test_a_split_spread_without_signs_needs_more(tmp_path):
    s, g = SPREADS["split"]
    path = write(tmp_path / "line", DATA, **coordinates(s, g) | NUMBERS | {"gx": 0, "cdp": (s + g + 512.5) / 25})
    with pytest.raises(InputError, match="no signs"):
        read(path)
    assert np.ptp(read(path, cmp_spacing=12.5).midpoint.real - (s + g) / 2) < 1e-6


@pytest.mark.parametrize("spacing", [1.25, 2.5, 12.5])
def test_truncated_cdp_numbers_without_coordinates(tmp_path, spacing):
    bins = np.rint((S + G - 100) / 25)
    path = write(tmp_path / "line", DATA, cdp=np.floor(100.6 + bins * spacing), offset=G - S)
    binning = bin_survey(read(path, cmp_spacing=spacing), BinningOptions(cmp_spacing=spacing))
    np.testing.assert_array_equal(binning.bin, bins)


def test_a_far_shot_at_zero_is_kept_if_the_offsets_bear_it_out(tmp_path):
    s, g = np.where(ALL < 12, 0, S / 25 + 900), G / 25 + 900
    assert read(write(tmp_path / "a", DATA, **coordinates(s, g))).live.all()
    lost = read(write(tmp_path / "b", DATA, **coordinates(s, g) | {"offset": (G - S) / 25}))
    np.testing.assert_array_equal(lost.live, ALL >= 12)


@pytest.mark.parametrize("su", [False, True])
def test_sustack_leaves_a_section(tmp_path, su):
    x, first, fold = np.unique((S + G) / 2, return_index=True, return_counts=True)
    fields = coordinates(S[first], G[first]) | {"offset": 0, "cdp": x / 12.5, "su": su}
    survey = read(write(tmp_path / "stack", DATA[first], **fields, nhs=fold))
    assert survey.stacked
    np.testing.assert_array_equal(survey.midpoint, x)
    assert "taken as prestack" in read(write(tmp_path / "unmarked", DATA[first], **fields)).notes[0]


@pytest.mark.parametrize("rows", [ALL, ALL[:12]], ids=["line", "shot"])
def test_geophone_arrays_are_no_section(tmp_path, rows):
    fields = coordinates(S[rows] + 50, G[rows] + 50) | {"offset": 0, "nhs": 6}
    np.testing.assert_array_equal(read(write(tmp_path / "line", DATA[rows], **fields)).offset, (G - S)[rows])


POWER = 4 + 3 * (ALL % 3)
COUNTS = np.rint(DATA * 2.0 ** POWER[:, None])


@pytest.mark.parametrize(
    ("stored", "form", "factor"),
    [
        (COUNTS, {"format": 3, "trwf": POWER}, 2.0**-POWER),
        (COUNTS, {"format": 2, "trwf": 5, "order": "<"}, 2.0**-5),
        (COUNTS, {"trwf": POWER}, 2.0**-POWER),
        (DATA, {"trwf": POWER, "su": True}, 1),
        (DATA, {"trwf": 1}, 1),
        (COUNTS, {"format": 3, "trwf": 10496}, 1),
    ],
    ids=["integers", "constant", "floats", "applied-by-segyread", "constant-on-floats", "vendor"],
)
def test_trace_weighting_factor(tmp_path, stored, form, factor):
    survey = read(write(tmp_path / "line", stored, **coordinates(S, G), **form))
    want = stored * np.reshape(factor, (-1, 1))
    np.testing.assert_array_equal(survey.traces[ALL], want)
    np.testing.assert_allclose(survey.rms, np.sqrt((want**2).mean(1)), rtol=1e-5)


def extended(path, order, values, name=b"SEG00001", **fields):
    """A revision 2 file whose traces have an extension with these values, by first byte and type."""
    whole = write(path, DATA, order=order, binary=REVISION_2 | {3507: ("H", 1)} | fields.pop("binary", {}), **fields)
    whole = np.frombuffer(whole.read_bytes(), np.uint8)
    records, more = whole[3600:].reshape(240, -1), np.zeros((240, 240), np.uint8)
    more[:, 232:] = np.frombuffer(name, np.uint8)
    for (byte, kind), value in values.items():
        column = np.broadcast_to(value, 240).astype(order + kind)[:, None].view(np.uint8)
        more[:, byte - 1 : byte - 1 + column.shape[1]] = column
    path.write_bytes(whole[:3600].tobytes() + np.hstack([records[:, :240], more, records[:, 240:]]).tobytes())
    return path


@pytest.mark.parametrize("order", "<>")
def test_extension_1_overrides_the_standard_header_and_reaches_outputs(tmp_path, order):
    s, g, cdp = mapped(S, 30), mapped(G, 30), (S + G) / 25 + 7000
    values = {97: s.real, 105: s.imag, 113: g.real, 121: g.imag, 33: 12.25, 145: 312.5}
    values = {(byte, "f8"): value for byte, value in values.items()} | {(25, "i8"): cdp, (137, "u4"): 250}
    standard = {"scalco": -10, "scalel": -10, "selev": 95, "gelev": 7, "ns": 0, "dt": 312}
    path = extended(tmp_path / "line", order, values, binary={3217: ("H", 312), 3221: ("H", 0)}, **standard)
    commands.precondition(path, tmp_path / "copy.sgy", **PLAIN)
    for survey, within in ((read(path), 1e-6), (read(tmp_path / "copy.sgy"), 0.01)):
        assert_ends(survey, s, g, within)
        assert survey.time.step == 0.0003125
        np.testing.assert_array_equal(survey.cdp, cdp)
        np.testing.assert_array_equal(survey.elevation[5], [9.5, 12.25])
        np.testing.assert_array_equal(survey.traces[ALL], DATA)


def test_a_vendors_own_extension_is_not_read(tmp_path):
    assert_ends(read(extended(tmp_path / "line", ">", {(97, "f8"): 77}, b"PRIVATE1", **coordinates(S, G))), S, G)


@pytest.mark.parametrize(
    ("declared", "blocks", "trailer"),
    [(0, 2, 6400), (240, -1, 3200), (0, -1, 3200), (0, -1, 31 * 3200), (0, -1, 0), (240, 0, 1240), (240, 0, 77)],
)
def test_trailers_are_no_traces(tmp_path, declared, blocks, trailer):
    """31 blocks are as long as 80 of these traces."""
    binary = REVISION_2 | {3513: ("Q", declared), 3529: ("i", blocks)}
    path = write(tmp_path / "line", DATA, binary=binary, **coordinates(S, G))
    path.write_bytes(path.read_bytes() + b"((SEG: User Data))".ljust(trailer)[:trailer])
    survey = read(path)
    assert (len(survey), survey.notes) == (240, ())


def test_declared_trace_count_that_the_file_does_not_hold(tmp_path):
    path = write(tmp_path / "line", DATA, binary=REVISION_2 | {3513: ("Q", 300)}, **coordinates(S, G))
    with pytest.raises(InputError, match=r"truncated: it holds 240 whole traces of the 300.*--allow-truncated"):
        read(path)
    assert len(read(path, Reading(allow_truncated=True))) == 240
    data = bytearray(path.read_bytes())
    struct.pack_into(">Q", data, 3512, 100)
    path.write_bytes(data)
    assert "declares 100 traces but holds 240" in read(path).notes[0]


@pytest.mark.parametrize(("code", "what"), [(25, "depth"), (130, "depth"), (118, "spectra"), (122, "wavenumber")])
def test_samples_that_are_not_in_time_are_refused(tmp_path, code, what):
    path = write(tmp_path / "line", DATA, **coordinates(S, G), code=code, su=code > 100, dt=4000 * (code < 100))
    with pytest.raises(InputError, match=f"{what}.*--trace-code {code}"):
        read(path)
    assert what in read(path, Reading(trace_code=code, interval=0.004)).notes[0]


@pytest.mark.parametrize(
    ("text", "depth"),
    [
        ("DOMAIN: DEPTH", True),
        ("Sample interval: 5 m", True),
        ("SAMPLE INTERVAL: 4 MS  SOURCE DEPTH 6 M", False),
        ("SAMPLE RATE 4 M SEC", False),
    ],
)
def test_a_text_header_that_speaks_of_depth_samples_is_quoted(tmp_path, text, depth):
    assert bool(read(write(tmp_path / "line", DATA, **coordinates(S, G), text=f"C 1 {text}")).notes) == depth


@pytest.mark.parametrize("offsets", [0, (G - S) / 25], ids=["no-offsets", "offsets-in-millimetres"])
def test_ultrasound_with_millimetre_spacings(tmp_path, offsets):
    s, g = S / 25000, G / 25000
    fields = coordinates(s, g, -10000) | {"offset": offsets, "dt": 40, "binary": {3217: ("H", 40)}}
    path = write(tmp_path / "scan", DATA, **fields)
    survey = read(path, Reading(time_unit="ns"))
    assert_ends(survey, s, g, 1e-9)
    assert not survey.stacked
    assert bin_survey(survey).grid.describe() == "50 CMPs of 0.0005 m"
    commands.precondition(path, tmp_path / "copy.sgy", time_unit="ns", **PLAIN)
    with segyio.open(tmp_path / "copy.sgy", ignore_geometry=True) as file:
        np.testing.assert_allclose(file.attributes(81)[:], 1e4 * g)


def test_sections_keep_millimetre_bins_apart(tmp_path):
    survey = read(write(tmp_path / "scan", DATA, **coordinates(S / 25000, G / 25000, -10000)), Reading(interval=1e-6))
    header = fields_of(BinLabels(bin_survey(survey).grid, survey.frame)(np.arange(50)))
    np.testing.assert_allclose(header["cdp_x"] * scale_factor(header["coordinate_scalar"]), np.unique(S + G) / 50000)
