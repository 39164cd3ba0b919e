"""SEG-2 is read as its standard and its recorders mean it, and SEG-D is named."""

import gzip
import warnings
from pathlib import Path

import numpy as np
import pytest
import seg2
import segyio
from hypothesis import given, settings
from hypothesis import strategies as st
from segy import FOOT, noise

from jaxcrs import commands
from jaxcrs.errors import InputError
from jaxcrs.io.options import Reading
from jaxcrs.io.reader import read
from jaxcrs.io.sources import open_file

ALL, X = np.arange(12), 2.0 * np.arange(12)
COUNTS = np.rint(3000 * noise(12, 101))
LOMA = Path(__file__).resolve().parents[3] / "shared" / "data" / "loma"


def save(path, data=COUNTS, **form):
    return seg2.write(path, data, **{"SOURCE_LOCATION": -1.5, "RECEIVER_LOCATION": X} | form)


def by_obspy(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pytest.importorskip("obspy").read(str(path), format="SEG2")


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("format", [1, 2, 3, 4, 5])
def test_every_format_is_descaled_and_divided_by_the_stack(tmp_path, format, order):
    counts = COUNTS[:, :100] * (1 if format == 1 else 2.0 ** ALL[:, None])
    factor = 1e-4 * (1 + ALL)
    path = save(tmp_path / "1.dat", counts, format=format, order=order, DESCALING_FACTOR=factor, STACK=4, DELAY=-0.01)
    survey = read(path)
    np.testing.assert_array_equal([trace.data for trace in by_obspy(path)], counts)  # the test's own writer is right
    np.testing.assert_allclose(survey.traces[ALL], counts * factor[:, None] / 4, rtol=1e-6)
    assert (survey.time.start, survey.time.step, survey.time.count) == (-0.01, 0.00025, 100)
    np.testing.assert_array_equal([survey.source, survey.receiver], [0 * X - 1.5, X])


QUIRKS = {
    "two-byte-terminator": {"terminator": b"\r\n"},
    "packed-with-a-partial-group": {"format": 3},
    "decimal-commas": {"SAMPLE_INTERVAL": "0,00025", "SOURCE_LOCATION": "-1,5"},
    "padded-exponent": {"SAMPLE_INTERVAL": "    2.500000E-004 "},
    "interval-in-the-file-block": {"SAMPLE_INTERVAL": None, "file": {"SAMPLE_INTERVAL": 0.00025}},
    "three-coordinates": {"SOURCE_LOCATION": "-1.5 0 0", "RECEIVER_LOCATION": [f"{x}, 0.0, 0.0" for x in X]},
    "feet": {"file": {"UNITS": "FEET"}, "SOURCE_LOCATION": -1.5 / FOOT, "RECEIVER_LOCATION": X / FOOT},
    "centimetres": {"file": {"UNITS": "CENTIMETERS"}, "SOURCE_LOCATION": -150, "RECEIVER_LOCATION": 100 * X},
    "zeros-for-unknown": {"STACK": 0, "DESCALING_FACTOR": 0, "DELAY": ""},
    "channels-of-two-boxes": {"CHANNEL_NUMBER": ALL % 6 + 1},
    "free-text": {"RECEIVER": "GS-20 X 14Hz", "NOTE": "caf\xe9\n 2", "TRACE_TYPE": "SEISMIC_DATA"},
}


@pytest.mark.parametrize("name", QUIRKS)
def test_recorders_quirks(tmp_path, name):
    survey = read(save(tmp_path / "shot", **QUIRKS[name]))
    np.testing.assert_array_equal(survey.traces[ALL], COUNTS)
    assert (survey.time.start, survey.time.step, survey.notes) == (0, 0.00025, ())
    np.testing.assert_allclose([survey.source, survey.receiver], [0 * X - 1.5, X], atol=1e-9)
    np.testing.assert_array_equal(survey.traces.placement.channel, ALL + 1)


@pytest.mark.parametrize(("instrument", "start"), [("SUMMIT X One", -0.02), ("DMT_SUMMIT", 0.02)])
def test_only_the_summit_x_writes_its_pretrigger_as_a_positive_delay(tmp_path, instrument, start):
    assert read(save(tmp_path / "shot", file={"INSTRUMENT": instrument}, DELAY=0.02)).time.start == start


def test_trace_types_polarity_and_elevations(tmp_path):
    types, signs = ["UPHOLE", "DEAD"] + ["SEISMIC_DATA"] * 10, np.where(ALL == 5, -1, 1)
    places = {"SOURCE_LOCATION": "0 3 101.5", "RECEIVER_LOCATION": [f"{x} 3 {100 + x}" for x in X]}
    survey = read(save(tmp_path / "shot", TRACE_TYPE=types, POLARITY=signs, **places))
    np.testing.assert_array_equal(survey.live, ALL > 1)
    np.testing.assert_array_equal(survey.traces[ALL], COUNTS * signs[:, None])
    np.testing.assert_array_equal(survey.receiver, X + 3j)
    np.testing.assert_array_equal(survey.elevation, np.column_stack([0 * X + 101.5, 100 + X]))


@pytest.mark.parametrize("traces", [1, 12])
def test_a_lone_shot_at_zero(tmp_path, traces):
    survey = read(save(tmp_path / "shot", COUNTS[:traces], SOURCE_LOCATION=0, RECEIVER_LOCATION=X + 4))
    np.testing.assert_array_equal(survey.offset, X[:traces] + 4)


def test_a_source_position_that_was_never_entered_is_pointed_out(tmp_path):
    for shot in (1, 2):
        save(tmp_path / f"{shot}.dat", COUNTS * shot, SOURCE_LOCATION=0)
    assert "one source position" in read(tmp_path).notes[0]


def test_ultrasound_in_millimetres(tmp_path):
    path = save(tmp_path / "scan", file={"UNITS": "MILLIMETERS"}, SAMPLE_INTERVAL=2e-8, DELAY=1e-6)
    with pytest.raises(InputError, match="--time-unit"):
        read(path)
    survey = read(path, Reading(time_unit="ns"))
    assert (survey.time.start, survey.time.step) == pytest.approx((1, 0.02))
    np.testing.assert_allclose(survey.offset, (X + 1.5) / 1000)


def test_conversion_to_segy_keeps_records_channels_and_positions(tmp_path):
    (shots := tmp_path / "shots").mkdir()
    for shot in (7, 8):
        save(shots / f"L2_{shot:03}.sg2", COUNTS * shot, SOURCE_LOCATION=2 * shot - 15, STACK=3, DELAY=-0.01)
    commands.precondition(shots, tmp_path / "line.sgy", agc=0, top_mute="none", clean="none")
    with segyio.open(tmp_path / "line.sgy", ignore_geometry=True) as file:
        words = {byte: file.attributes(byte)[12:].tolist() for byte in (9, 13, 21, 31, 71, 73, 81, 109)}
        np.testing.assert_allclose(file.trace.raw[12:], COUNTS * 8 / 3, rtol=1e-6)
    want = {9: 8, 13: ALL + 1, 21: ALL + 2, 31: 3, 71: -100, 73: 100, 81: 100 * X, 109: -10}
    assert words == {byte: np.broadcast_to(values, 12).tolist() for byte, values in want.items()}


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ({"SAMPLE_INTERVAL": None}, "--interval"),
        ({"SAMPLE_INTERVAL": 250}, "cannot be in seconds.*--interval"),
        ({"SAMPLE_INTERVAL": 0.001 * (1 + ALL % 2)}, "different sample intervals"),
        ({"DELAY": "late"}, "DELAY is 'late'"),
        ({"SOURCE_LOCATION": None, "RECEIVER_LOCATION": "0 0 0"}, "--source-table"),
        ({"REGISTRATION_DIRECTION": list("XYZ") * 4}, "components.*--trace-code"),
    ],
)
def test_refusal_gives_the_cause(tmp_path, form, message):
    with pytest.raises(InputError, match=message):
        read(save(tmp_path / "shot", **form))


def test_truncated_record_is_not_passed_over(tmp_path):
    path = save(tmp_path / "1.dat")
    path.write_bytes(path.read_bytes()[:-5])
    with pytest.raises(InputError, match=r"11 whole traces of 12.*--allow-truncated"):
        read(tmp_path)
    np.testing.assert_array_equal(read(path, Reading(allow_truncated=True)).traces[ALL[:11]], COUNTS[:11])


def test_damage_is_read_or_refused(tmp_path):
    path = save(tmp_path / "shot", COUNTS[:4, :8], DELAY=0.01, DESCALING_FACTOR=0.5, STACK=2)
    whole = path.read_bytes()

    @settings(derandomize=True, database=None, max_examples=150, deadline=10_000)
    @given(st.dictionaries(st.integers(2, len(whole) - 1), st.integers(0, 255) | st.sampled_from(b"9e-"), max_size=6))
    def damage(changes):
        path.write_bytes(bytes(changes.get(k, byte) for k, byte in enumerate(whole)))
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            try:
                survey = read(path)
            except InputError as error:
                assert len(str(error)) < 1000
            else:
                live = np.flatnonzero(survey.live)
                assert np.isfinite(survey.traces[live]).all() and survey.traces.headers(live).shape[1] == 240

    damage()


def test_real_recorders_agree_with_obspy(tmp_path):
    samples = Path(pytest.importorskip("obspy").__file__).parent / "io" / "seg2" / "tests" / "data"
    paths = [*samples.glob("*.seg2"), *LOMA.glob("7.DAT")]
    for packed in samples.glob("*.seg2.gz"):
        paths.append(tmp_path / packed.stem)
        paths[-1].write_bytes(gzip.decompress(packed.read_bytes()))
    if not paths:
        pytest.skip("the public data are absent")
    for path in paths:
        file, traces = open_file(path, Reading()), by_obspy(path)
        want = [trace.data * trace.stats.calib / int(trace.stats.seg2.get("STACK", 1)) for trace in traces]
        np.testing.assert_allclose(file[np.arange(len(traces))], want, rtol=1e-6)


@pytest.mark.parametrize("label", [b"", b"   1SD2.1RECORDB1  ".ljust(128)])
@pytest.mark.parametrize("code", ["8058", "8036", "0015"])
def test_segd_is_named_with_how_to_convert_it(tmp_path, label, code):
    header = bytes.fromhex(f"0123 {code} 000000000000 21 2207 142659 13 0042 000000 10")
    (tmp_path / "00000123").write_bytes(label + header.ljust(5000, b"\0") + noise(9).tobytes())
    save(tmp_path / "1.dat")
    with pytest.raises(InputError, match=r"00000123 is SEG-D.*segdread"):
        read(tmp_path)
