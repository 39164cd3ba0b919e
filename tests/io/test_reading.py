"""One line, saved in the ways that people have it, reads the same or is refused with the cause and the option."""

import io
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from segy import FOOT, coordinates, end_on, noise, write

from jaxcrs.core.axes import TimeAxis
from jaxcrs.errors import InputError
from jaxcrs.io.options import Reading
from jaxcrs.io.reader import read
from jaxcrs.survey.binning import BinningOptions, bin_survey

pytestmark = pytest.mark.filterwarnings("error")

S, G = end_on()
ALL, DATA, BINS = np.arange(len(S)), noise(len(S), 250), np.rint((S + G - 100) / 25).astype(int)
CLEAN = coordinates(S, G) | {"cdp": BINS + 1}
NOWHERE = dict.fromkeys(("sx", "sy", "gx", "gy"), 0)
JUNK = np.random.default_rng(2).integers(-30000, 30000, len(S))
REVISION_2 = {3501: ("B", 2), 3297: ("I", 0x01020304)}
STANZA = "((SEG: EndText))".ljust(3200)


def placed(azimuth, origin=0, **options):
    return coordinates(*(origin + end * np.exp(1j * np.radians(azimuth)) for end in (S, G)), **options)


def geographic(per_degree, scalar, label, longitude=-112.9):
    """The line running east at 38.5 degrees north, where a degree of longitude is 87,232 m."""
    ends = [(longitude + end / 87232 + 180) % 360 - 180 + 38.5j for end in (S, G)]
    return coordinates(*(end * per_degree for end in ends), scalar) | {"offset": G - S, "counit": label}


def save(path, data=DATA, rows=slice(None), **form):
    fields = {name: v[rows] if isinstance(v, np.ndarray) and v.ndim else v for name, v in (CLEAN | form).items()}
    return write(path, data[rows], **fields)


def check(survey, data=DATA, rows=ALL, time=(0.0, 0.004, 250), spacing=None):
    binning, live = bin_survey(survey, BinningOptions(cmp_spacing=spacing)), np.flatnonzero(survey.live)
    assert survey.time == TimeAxis(*time)
    np.testing.assert_allclose(survey.traces[live], data[rows], rtol=2e-6)
    np.testing.assert_allclose(survey.offset[live], (G - S)[rows], atol=1.5)
    assert binning.grid.spacing == pytest.approx((12.5,), rel=2e-3)
    assert binning.grid.numbers == (range(1, 95),)
    np.testing.assert_array_equal(binning.bin[live], BINS[rows])


SAME = {
    "clean": {},
    "little": {"order": "<"},
    "su-big": {"su": True},
    "su-little": {"su": True, "order": "<"},
    "su-with-plotting-parameters": {"su": True, "order": "<", "cdpx": 998445679, "scalt": 10, "iline": JUNK},
    "ibm": {"format": 1},
    "ibm-little": {"format": 1, "order": "<"},
    "ieee-labelled-ibm": {"binary": {3225: ("h", 1)}},
    "ibm-labelled-ieee": {"format": 1, "binary": {3225: ("h", 5)}},
    "revision-1": {"binary": {3501: ("H", 0x100)}},
    "revision-2": {"binary": REVISION_2 | {3269: ("i", 250), 3273: ("d", 4000.0)}, "order": "<"},
    "extended-text": {"binary": {3505: ("h", 2)}, "extended": b"\x40" * 6400},
    "extended-text-to-stanza": {"binary": {3505: ("h", -1)}, "extended": bytes(3200) + STANZA.encode()},
    "extended-text-in-ebcdic": {"binary": {3505: ("h", -1)}, "extended": STANZA.encode("cp037")},
    "extended-text-undeclared": {"extended": b"C 1 more".ljust(3200)},
    "extended-text-absent": {"binary": {3505: ("h", 3)}},
    "vendor-binary": {"binary": {3269: ("i", 77), 3273: ("d", 7.0), 3505: ("h", 21061), 3507: ("i", 3)}},
    "vendor-trace": dict.fromkeys(("cdpx", "cdpy", "iline", "xline", "scalt"), JUNK),
    "count-zero-in-binary": {"binary": {3221: ("H", 0)}},
    "count-wrong-in-binary": {"binary": {3221: ("H", 1500)}},
    "count-in-binary-spans-two-traces": {"binary": {3221: ("H", 560)}},
    "count-absurd-in-binary": {"binary": REVISION_2 | {3269: ("i", 2**31 - 1)}},
    "count-zero-in-traces": {"ns": 0},
    "count-wrong-in-traces": {"ns": 462},
    "count-in-traces-spans-two": {"ns": 560},
    "count-and-interval-zero-in-traces": {"ns": 0, "dt": 0},
    "interval-zero-in-binary": {"binary": {3217: ("H", 0)}},
    "interval-wrong-in-binary": {"binary": {3217: ("H", 4)}},
    "interval-zero-in-traces": {"dt": 0},
    "interval-wrong-in-traces": {"dt": 12345},
    "scalar-zero-north": placed(90, scalar=0),
    "scalar-positive": coordinates(S + 1000, G + 1000, 5),
    "scalar-varies": coordinates(S, G, np.resize([-100, 1, -10, 0], len(S))),
    "scalar-missing": {"scalco": 0},
    "scalar-of-wrong-sign": {"scalco": 100},
    "scalar-needless": coordinates(S, G, 1) | {"scalco": -1000},
    "utm": placed(63, 512000 + 7204000j),
    "utm-in-whole-metres": placed(63, 512000 + 7204000j, scalar=1),
    "negative-coordinates": placed(20, -40000 - 500j),
    "feet": placed(0, scalar=-10, unit=FOOT) | {"binary": {3255: ("h", 2)}},
    "arcseconds": geographic(3600, -1000, 2),
    "arcseconds-unlabelled": geographic(3600, -1000, 1),
    "metres-labelled-arcseconds": {"counit": 2},
    "metres-labelled-degrees": placed(63, 512000 + 7204000j) | {"counit": 3},
    "arcseconds-over-the-date-line": geographic(3600, -1000, 2, 179.995),
    "offsets-negative": {"offset": S - G},
    "offsets-zero": {"offset": 0},
    "offsets-in-decimetres": {"offset": 10 * (G - S)},
    "offsets-in-centimetres": {"offset": 100 * (G - S)},
    "offsets-in-feet": {"offset": (G - S) / FOOT},
    "cdp-coordinates-only": NOWHERE | {"cdpx": 50 * (S + G)},
    "cdp-junk": {"cdp": JUNK},
    "trace-code-zero": {"code": 0},
}


@pytest.mark.parametrize("numbered", [True, False])
@pytest.mark.parametrize("form", SAME)
def test_form_reads_like_the_clean_file(tmp_path, form, numbered):
    check(read(save(tmp_path / "line", **({} if numbered else {"cdp": 0}) | SAME[form])))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("format", [1, 2, 3, 5, 6, 7, 8, 9, 10, 11, 12, 15, 16])
def test_sample_format(tmp_path, format, order):
    data = np.rint(20 * (np.abs(DATA) if format >= 10 else DATA))
    check(read(save(tmp_path / "line", data, format=format, order=order)), data)


@pytest.mark.parametrize("form", [{}, {"format": 1}, {"binary": {3225: ("h", 1)}}, {"su": True, "order": "<"}])
@pytest.mark.parametrize("scale", [1e-22, 1, 1e12, "whole"])
def test_amplitude_does_not_confuse_the_format(tmp_path, scale, form):
    data = np.rint(300 * DATA) if scale == "whole" else DATA * np.float32(scale)
    check(read(save(tmp_path / "line", data, **form)), data)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("count", [257, 256, 1028])
def test_su_byte_order_when_the_count_cannot_tell(tmp_path, count, order):
    data = noise(len(S), count)
    check(read(save(tmp_path / "line", data, su=True, order=order)), data, time=(0.0, 0.004, count))


SETTLED = {
    "no-interval": ({"dt": 0, "binary": {3217: ("H", 0)}}, "no header gives.*--interval", {"interval": 0.004}),
    "two-intervals": ({"dt": 2000}, "4000 and.*2000.*--interval", {"interval": 0.004}),
    "mixed-intervals": ({"dt": np.where(ALL < 320, 4000, 2000)}, "different.*--interval", {"interval": 0.004}),
    "interval-in-ms": ({"dt": 4, "binary": {3217: ("H", 4)}}, "4 microseconds.*--interval", {"interval": 0.004}),
    "radar-in-text": ({"text": "C 1 GPR"}, "radar.*--time-unit", {"time_unit": "us"}),
    "scalar-or-offsets": ({"scalco": -1000, "offset": 4 * (G - S)}, None, {"coordinate_scalar": -100}),
    "station-numbers": (
        {"sx": S / 25, "gx": G / 25, "scalco": 1},
        "--coordinate-scalar 25 ",
        {"coordinate_scalar": 25},
    ),
    "unlabelled-feet": (placed(0, unit=FOOT), None, {"coordinate_units": "ft"}),
    "degrees": (
        geographic(1, -(10**7), 0) | {"scalco": 0},
        None,
        {"coordinate_scalar": -(10**7), "coordinate_units": "degrees"},
    ),
    "other-bytes": (
        NOWHERE | {"cdp": 0, "spare": 100 * S, "real": 100 * G},
        "cannot be placed.*--header",
        {"header": "source_x=233,receiver_x=237:float32"},
    ),
    "junk-delays": ({"delay": JUNK}, "delays run.*--header", {"header": "delay=113"}),
}


@pytest.mark.parametrize("name", SETTLED)
def test_option_settles_what_is_ambiguous(tmp_path, name):
    form, message, options = SETTLED[name]
    path = save(tmp_path / "line", **form)
    if message:
        with pytest.raises(InputError, match=message):
            read(path)
    check(read(path, Reading(**options)))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("step", [1, 2])
def test_cdp_and_offset_need_a_spacing(tmp_path, sign, step):
    path = save(tmp_path / "line", **NOWHERE, offset=sign * (G - S), cdp=step * BINS + 1)
    with pytest.raises(InputError, match="--cmp-spacing"):
        read(path)
    survey = read(path, cmp_spacing=12.5)
    np.testing.assert_allclose(survey.offset, G - S)
    np.testing.assert_array_equal(bin_survey(survey, BinningOptions(cmp_spacing=12.5)).bin, BINS)


@pytest.mark.parametrize(
    ("form", "note"),
    [
        ("offsets-in-decimetres", "640 of 640 offsets disagree"),
        ("scalar-missing", "offsets were trusted"),
        ("cdp-junk", "coordinates were trusted"),
        ("ieee-labelled-ibm", "read as IEEE"),
        ("count-wrong-in-binary", "250 fits"),
        ("interval-wrong-in-traces", "4000 was trusted"),
    ],
)
def test_what_was_trusted_is_said(tmp_path, form, note):
    survey = read(save(tmp_path / "line", **SAME[form]))
    assert note in " ".join(survey.notes + bin_survey(survey).notes)


def test_offsets_too_long_for_the_record_are_pointed_out(tmp_path):
    assert "--coordinate-scalar" in read(save(tmp_path / "line", scalco=0, offset=0)).notes[0]


def test_clean_file_has_no_notes(tmp_path):
    survey = read(save(tmp_path / "line"))
    assert survey.notes + bin_survey(survey).notes == ()


@pytest.mark.parametrize(
    ("form", "options", "time"),
    [
        ({"delay": 200}, {}, (0.2, 0.004, 250)),
        ({"delay": -100}, {}, (-0.1, 0.004, 250)),
        ({"delay": 1005, "scalt": -10}, {}, (0.1005, 0.004, 250)),
        ({"delay": 4000, "scalt": 10}, {}, (40.0, 0.004, 250)),
        ({"delay": 200, "scalt": JUNK}, {}, (0.2, 0.004, 250)),
        ({"dt": 40000, "binary": {3217: ("H", 40000)}}, {}, (0.0, 0.04, 250)),
        ({"dt": 312, "binary": REVISION_2 | {3273: ("d", 312.5)}}, {}, (0.0, 0.0003125, 250)),
        ({"dt": 312, "binary": {3217: ("H", 313)}}, {"interval": 0.0003125}, (0.0, 0.0003125, 250)),
        ({"dt": 400, "binary": {3217: ("H", 400)}, "text": "C 1 GPR"}, {"time_unit": "ps"}, (0.0, 0.0004, 250)),
    ],
)
def test_time_axis(tmp_path, form, options, time):
    check(read(save(tmp_path / "line", **form), Reading(**options)), time=time)


@pytest.mark.parametrize(
    ("count", "form"), [(40000, {}), (40000, {"su": True}), (70000, {"binary": REVISION_2 | {3269: ("i", 70000)}})]
)
def test_long_traces(tmp_path, count, form):
    survey = read(write(tmp_path / "line", noise(4, count), **coordinates(S[:4], G[:4]), **form))
    np.testing.assert_array_equal(survey.traces[ALL[:4]], noise(4, count))


def test_shots_with_different_delays_share_one_axis(tmp_path):
    late, want = S % 50 > 0, np.zeros((len(S), 260), np.float32)
    want[late, 10:], want[~late, :250] = DATA[late], DATA[~late]
    survey = read(save(tmp_path / "line", delay=np.where(late, 20, -20)))
    check(survey, want, time=(-0.02, 0.004, 260))
    np.testing.assert_allclose(survey.onset, np.where(late, 0.02, -0.02))


def test_folder_of_shots_in_mixed_formats(tmp_path):
    for shot in range(40):
        save(tmp_path / f"{shot + 1}.dat", rows=slice(16 * shot, 16 * shot + 16), order="<>"[shot % 2], su=shot > 30)
    (tmp_path / "observer.txt").write_text("Crew 7, line 1\n" * 400)
    (tmp_path / "notes.txt").write_text("Crew 7\n")
    check(read(tmp_path))


def test_su_on_standard_input(tmp_path, monkeypatch):
    stream = io.BytesIO(save(tmp_path / "line", su=True, order="<").read_bytes())
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=stream, isatty=lambda: False))
    check(read("-"))


def test_samples_that_are_not_finite_become_zero(tmp_path):
    bad, want = DATA.copy(), DATA.copy()
    bad[5, 7:10], want[5, 7:10] = (np.nan, np.inf, -np.inf), 0
    survey = read(save(tmp_path / "line", bad))
    check(survey, want)
    assert "3 samples are NaN" in survey.notes[0]


@pytest.mark.parametrize(
    ("form", "note"),
    [
        ({"data": DATA * (ALL != 100)[:, None]}, "all zero"),
        ({"code": np.where(ALL == 100, 2, 1)}, "dead"),
        ({"code": np.where(ALL == 100, 6, 1)}, "auxiliary"),
        ({"gx": np.where(ALL == 100, 2e9, 100 * G)}, "far outside"),
        ({"sy": np.where(ALL == 100, -2e9, 0), "cdp": 0}, "far outside"),
    ],
)
def test_bad_trace_is_left_out(tmp_path, form, note):
    survey = read(save(tmp_path / "line", **form))
    check(survey, rows=ALL != 100)
    assert note in " ".join(survey.notes)


@pytest.mark.parametrize(
    ("rows", "kept"),
    [(np.r_[ALL, 16:48], ALL), (np.r_[:160, 400:640],) * 2, (np.random.default_rng(0).permutation(ALL),) * 2],
    ids=["duplicates", "gap", "shuffled"],
)
@pytest.mark.parametrize("cdp", [0, BINS + 1], ids=["coordinates", "numbers"])
def test_traces_repeated_missing_or_shuffled(tmp_path, rows, kept, cdp):
    check(read(save(tmp_path / "line", rows=rows, cdp=cdp)), rows=kept)


@pytest.mark.parametrize("form", ["clean", "little", "su-big", "su-little", "ibm", "extended-text"])
@pytest.mark.parametrize("cut", [1, 700, 1200])
def test_truncated_file(tmp_path, form, cut):
    path = save(tmp_path / "line", **SAME[form])
    path.write_bytes(path.read_bytes()[: -cut - 20 * 1240])
    with pytest.raises(InputError, match=r"truncated: it holds 619 whole traces.*--allow-truncated"):
        read(path)
    np.testing.assert_allclose(read(path, Reading(allow_truncated=True)).traces[ALL[:619]], DATA[:619], rtol=2e-6)


@pytest.mark.parametrize(
    ("form", "size", "message"),
    [
        ({}, 0, "empty"),
        ({}, 2000, "truncated.*0 whole traces"),
        ({}, 3600, "no traces"),
        ({}, 4000, "truncated.*first trace"),
        ({"data": 0 * DATA}, None, "no live traces"),
        ({"code": np.resize([12, 13, 14], len(S))}, None, "--trace-code"),
        ({"ns": 0, "binary": {3221: ("H", 0)}}, None, "sample count"),
        ({"ns": 0, "binary": {3221: ("H", 240)}}, None, "sample count"),
        ({"binary": {3225: ("h", 0)}}, None, "format code"),
        ({"binary": {3225: ("h", 3)}}, None, "format code"),
        ({"counit": 3, "cdp": 0}, None, "--coordinate-units"),
    ],
)
def test_refusal_gives_the_cause(tmp_path, form, size, message):
    path = save(tmp_path / "line", **{"offset": 0} | form)
    path.write_bytes(path.read_bytes()[:size])
    with pytest.raises(InputError, match=message):
        read(path)


@pytest.mark.parametrize("form", [{}, NOWHERE, {"cdp": 0}])
def test_single_cmp(tmp_path, form):
    binning = bin_survey(read(save(tmp_path / "line", rows=BINS == 40, **form)))
    assert binning.fold.tolist() == [8]
    assert binning.grid.numbers[0][0] == (1 if "cdp" in form else 41)
    np.testing.assert_allclose(2 * binning.half_offset, (G - S)[BINS == 40])


@pytest.mark.parametrize("end", ["s", "g"])
def test_many_traces_without_coordinates_are_left_out(tmp_path, end):
    form, kept = placed(63, 512000 + 7204000j), (ALL // 16) % 5 != 2
    check(read(save(tmp_path / "line", **form | {end + axis: form[end + axis] * kept for axis in "xy"})), rows=kept)


def test_elevations_are_scaled_to_metres(tmp_path):
    survey = read(save(tmp_path / "line", **SAME["feet"], selev=1000, gelev=2000, scalel=-10))
    np.testing.assert_allclose(survey.elevation[0], [30.48, 60.96])


@pytest.mark.parametrize("label", [1, 5])
@pytest.mark.parametrize("order", "<>")
def test_integers_labelled_as_floats(tmp_path, label, order):
    counts = np.rint(9000 * DATA)
    survey = read(save(tmp_path / "line", counts, format=2, order=order, binary={3225: ("h", label)}))
    check(survey, counts)
    assert "read as int32" in survey.notes[0]


def test_equal_source_and_receiver_coordinates_are_said_to_be_midpoints(tmp_path):
    survey = read(save(tmp_path / "line", sx=50 * (S + G), gx=50 * (S + G)))
    check(survey)
    assert "taken as the midpoints" in survey.notes[0]


def test_leading_zeros_are_a_mute(tmp_path):
    zeros = ALL % 20
    survey = read(save(tmp_path / "line", DATA * (np.arange(250) >= zeros[:, None]), delay=100))
    np.testing.assert_allclose(survey.onset, 0.1 + 0.004 * np.where(zeros >= 8, zeros, 0), rtol=1e-6)
