"""Header words that change times or meaning are applied once, or else named; and SEG-Y revision 2 is followed."""

import struct

import numpy as np
import pytest
from segy import coordinates, end_on, noise, write

from jaxcrs import commands
from jaxcrs.io.options import Reading
from jaxcrs.io.reader import read
from jaxcrs.survey.binning import bin_survey

SOURCE, RECEIVER = end_on(4, 6)
ALL, DATA, PLAIN = np.arange(24), noise(24), {"agc": 0, "top_mute": "none", "clean": "none"}
LATE = 4 * (1 + ALL // 6)  # ms: a whole number of samples


def line(path, words=None, binary=None, **fields):
    """A small line with 2-byte ``words`` by their first byte."""
    raw = bytearray(write(path, DATA, binary=binary or {}, **coordinates(SOURCE, RECEIVER) | fields).read_bytes())
    traces = np.frombuffer(raw, np.uint8, offset=3600).reshape(24, -1)
    for byte, values in (words or {}).items():
        traces[:, byte - 1 : byte + 1].view(">i2")[:, 0] = values
    path.write_bytes(raw)
    return path


def assert_later(survey, milliseconds):
    want = [np.roll(trace, late // 4) for trace, late in zip(DATA, milliseconds, strict=True)]
    np.testing.assert_allclose(survey.traces[ALL][:, 8:-8], np.array(want)[:, 8:-8], atol=1e-4)


@pytest.mark.parametrize("copy", ["copy.sgy", "copy.su"])
def test_uphole_times_are_added_once(tmp_path, copy):
    path = line(tmp_path / "line.sgy", {95: LATE})
    commands.precondition(path, tmp_path / copy, **PLAIN)
    for survey in (read(path), read(tmp_path / copy)):
        assert_later(survey, LATE)
    assert_later(read(path, Reading(header_statics="none")), 0 * LATE)


def test_supplied_statics_wait_for_their_sign(tmp_path):
    path = line(tmp_path / "line.sgy", {95: 8, 99: LATE, 101: -4})
    assert "--header-statics add" in read(path).warnings[0]
    assert_later(read(path), 0 * LATE)
    commands.precondition(path, tmp_path / "copy.sgy", header_statics="subtract", **PLAIN)
    assert_later(copy := read(tmp_path / "copy.sgy", Reading(header_statics="subtract")), 4 - LATE)
    assert not copy.warnings


@pytest.mark.parametrize(
    ("words", "binary", "named"),
    [
        ({107: 100}, {}, "lag time B"),
        ({125: 1, 131: 8000}, {}, "not been correlated"),
        ({}, {3249: ("h", 1), 3237: ("h", 8000)}, "not been correlated"),
        ({51: LATE}, {}, "no uphole times"),
        ({125: 1}, {3249: ("h", 1)}, None),
        ({125: 2, 131: 8000, 51: 6}, {}, None),
    ],
)
def test_words_that_cannot_be_applied_are_named(tmp_path, words, binary, named):
    assert [named in warning for warning in read(line(tmp_path / "a", words, binary)).warnings] == [True] * bool(named)


def test_interpolated_traces_are_data(tmp_path):
    assert read(line(tmp_path / "a", code=1 + 16384 * (ALL % 2))).live.all()


def test_a_tape_label_is_skipped(tmp_path):
    (tmp_path / "b").write_bytes(b"   1SY2.0RECORD".ljust(128) + line(tmp_path / "a").read_bytes())
    commands.precondition(tmp_path / "b", tmp_path / "c.sgy", **PLAIN)
    np.testing.assert_array_equal(read(tmp_path / "c.sgy").traces[ALL], DATA)


def test_the_fixed_length_flag_and_the_wide_interval_overrule_the_trace_headers(tmp_path):
    binary = {3501: ("H", 0x200), 3503: ("H", 1), 3217: ("H", 0), 3273: ("d", 4000.0)}
    survey = read(line(tmp_path / "a", {115: 7 + ALL, 117: 0}, binary))
    assert (survey.time.count, survey.time.step) == (DATA.shape[1], 0.004)


def test_the_layout_stanza_moves_fields(tmp_path):
    raw = bytearray(line(tmp_path / "a", binary={3501: ("H", 0x200), 3505: ("h", 1)}).read_bytes())
    traces = np.frombuffer(raw, np.uint8, offset=3600).reshape(24, -1)
    traces[:, 200:204], traces[:, 72:76] = traces[:, 72:76].copy(), 0
    stanza = b'((SEG:Layout))\n<segy-layout><entry name="sht_x" byte="201" type="coor4"/></segy-layout>'.ljust(3200)
    (tmp_path / "b").write_bytes(raw[:3600] + stanza + raw[3600:])
    commands.precondition(tmp_path / "b", tmp_path / "c.sgy", **PLAIN)
    for name in ("b", "c.sgy"):
        np.testing.assert_allclose(read(tmp_path / name).source, SOURCE)


def test_northings_that_overflow_are_continued(tmp_path):
    raw, north = bytearray(line(tmp_path / "a", {71: -1000}).read_bytes()), 2**31 - 50_000
    for trace in ALL:
        ends = 0, north + round(1e3 * SOURCE[trace]), 0, north + round(1e3 * RECEIVER[trace])
        struct.pack_into(">4I", raw, 3600 + trace * (240 + 4 * DATA.shape[1]) + 72, *ends)
    (tmp_path / "a").write_bytes(raw)
    survey = read(tmp_path / "a")
    assert survey.live.all()
    np.testing.assert_allclose(survey.offset, np.abs(SOURCE - RECEIVER), atol=1e-3)


def test_a_few_shots_far_away_are_left_out_and_named(tmp_path):
    source, receiver = end_on(30, 4)
    away = 5e5 * np.isin(shot := np.arange(120) // 4, (3, 4, 20))
    survey = read(write(tmp_path / "a", noise(120), fldr=shot + 1, **coordinates(source + away, receiver + away)))
    assert np.array_equal(survey.live, away == 0) and "records 4 to 5, 21" in " ".join(survey.notes)


def test_one_gather_with_scattered_midpoints_is_one_bin(tmp_path, rng):
    half, middle = 50.0 + 20 * ALL, 500 + rng.uniform(-2, 2, 24)
    assert bin_survey(read(write(tmp_path / "a", DATA, **coordinates(middle + half, middle - half)))).grid.size == 1
