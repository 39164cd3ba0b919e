"""Geometry from tables, SPS files and nominal layouts: read as people save it, and carried into outputs and runs."""

import shutil

import numpy as np
import pytest
import seg2
import segyio
from hypothesis import given, settings
from hypothesis import strategies as st
from segy import FOOT, coordinates, noise, write

from jaxcrs import commands
from jaxcrs.errors import InputError
from jaxcrs.io.geometry.station_tables import read_stations
from jaxcrs.io.options import Reading
from jaxcrs.io.reader import read
from jaxcrs.io.sources import input_paths, reading_of_copies
from jaxcrs.runs.record import fingerprints, identity

ALL, DATA = np.arange(24), noise(24)
SHOT, CHANNEL = np.divmod(ALL, 6)
S, G = 1000.5 + 2 * SHOT, 1010.0 + 2 * CHANNEL
SOURCES = "record,x\n101,1000.5\n102,1002.5\n103,1004.5\n104,1006.5\n"
RECEIVERS = "channel,x\n" + "".join(f"{k + 1},{1010 + 2 * k}\n" for k in range(6))
PLAIN = {"agc": 0, "top_mute": "none", "clean": "none"}


@pytest.fixture
def line(tmp_path):
    return write(tmp_path / "line.sgy", DATA, fldr=SHOT + 101, tracf=CHANNEL + 1)


def tables(folder, sources=SOURCES, receivers=RECEIVERS):
    """The settings that name these tables, once they are saved."""
    options = {}
    for end, text in (("source", sources), ("receiver", receivers)):
        if text:
            options[f"{end}_table"] = path = folder / f"{end}s.csv"
            path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return options


def placed(line, *texts, **options):
    return read(line, Reading(**tables(line.parent, *texts), **options))


def rows(pattern, scale=1):
    return "".join(pattern.format(record=101 + k, x=(1000.5 + 2 * k) / scale) + "\n" for k in range(4))


def assert_ends(survey, source=S, receiver=G, live=ALL >= 0):
    np.testing.assert_array_equal(survey.live, live)
    np.testing.assert_allclose(
        [survey.source[live], survey.receiver[live]], [source[live], receiver[live]], atol=1e-3, rtol=0
    )


SPELLINGS = {
    "no-headings": rows("{record} {x}"),
    "commented-headings": "# FFID  sx\n" + rows("{record}\t{x}  # pegged"),
    "other-order": "Easting (m),Remark,Shot No.\n" + rows("{x},wet,{record}"),
    "continental": ("Line 7;;\n\nRecord;X [m];Z\n" + rows("{record};{x};0").replace(".", ",") + ";;\n").encode(
        "cp1252"
    ),
    "unicode-text": ("Field record\tSource X\n" + rows("{record}\t{x}")).replace("\n", "\r\n").encode("utf-16"),
    "thousands": "\ufeffrecord,x\n" + rows('{record}.0,"{x:,.2f}"') + "Total,4\n",
    "feet": "record,x_ft\n" + rows("{record},{x}", FOOT),
    "units-below": "record,x\n,km\n" + rows("{record},{x}", 1000),
    "markdown": "| shot | x |\n|---|---|\n" + rows("| {record} | {x} |"),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_table_as_people_save_it(line, name):
    assert_ends(placed(line, SPELLINGS[name], RECEIVERS.replace("x", "x (m)")))


@pytest.mark.parametrize(
    ("sources", "message"),
    [
        (SOURCES + "102,7\n", "lines 3 and 6 are for the same record"),
        (SOURCES.replace("1002.5", "1OO2.5"), "line 3: x is '1OO2.5'"),
        (SOURCES.replace("\n10", "\n90"), "lists records 901 to 904, and the input has records 101 to 104"),
        (SOURCES.replace(".", ","), "3 cells under 2 headings"),
        ("record;x\n101;1,000\n102;1,002\n", "may separate thousands"),
        ("record,x,polarity\n101,0,2\n", "polarity is '2'"),
        ("record,x,delay\n101,0,-10\n", "delay_s or delay_ms"),
        ("record,abscissa\n101,0\n102,2\n", "not understood"),
        ("record,x\n", "no rows"),
        (b"PK\x03\x04\x14\0\x06\0", "save the sheet as CSV"),
    ],
)
def test_bad_table_is_refused_with_the_cause(line, sources, message):
    with pytest.raises(InputError, match=message):
        placed(line, sources)


def test_any_text_is_read_or_refused(tmp_path):
    cells = st.sampled_from(
        ["record", "x", "polarity", "file", "#", "1", "2", "-1", "3.5", "1,5", '"', "", "m", "1e999"]
    )

    @settings(derandomize=True, database=None, max_examples=200, deadline=10_000)
    @given(st.lists(st.lists(cells, max_size=4), max_size=4), st.sampled_from(",;\t "))
    def parse(table, delimiter):
        (tmp_path / "table").write_text("\n".join(map(delimiter.join, table)))
        try:
            found = read_stations(tmp_path / "table", "source")
        except InputError as error:
            assert "table" in str(error)
        else:
            assert all(len(column) == len(found.lines) > 0 for column in found.columns.values())

    parse()


def test_every_column(line):
    sources = "record,x,y,elevation,polarity,delay_ms\n" + rows("{record},{x},7,50.25,1,-8")
    receivers = "channel,x,y,z,polarity,delay\n" + "".join(
        f"{k + 1},{1010 + 2 * k},8,{40 + k},{-1 if k == 2 else 1},{0.004 * (k == 5)}\n" for k in range(6)
    )
    survey = placed(line, sources.replace("1002.5,7,50.25,1", "1002.5,7,50.25,-1"), receivers)
    assert_ends(survey, S + 7j, G + 8j)
    np.testing.assert_array_equal(survey.elevation, np.column_stack([0 * S + 50.25, 40 + CHANNEL]))
    assert (survey.time.start, survey.time.count) == (-0.008, 101)
    signed = DATA * np.where((SHOT == 1) != (CHANNEL == 2), -1, 1)[:, None]
    want = [np.pad(trace, (1, 0) if channel == 5 else (0, 1)) for trace, channel in zip(signed, CHANNEL, strict=True)]
    np.testing.assert_array_equal(survey.traces[ALL], want)


def test_traces_missing_from_a_table_are_left_out_with_a_note(line):
    survey = placed(line, SOURCES.replace("103,1004.5\n", ""), RECEIVERS.replace("6,1020", "6,"))
    assert_ends(survey, live=(SHOT != 2) & (CHANNEL != 5))
    assert "6 of 24 traces are not in sources.csv (records 103)" in survey.notes[2]
    assert "3 of 24 traces are not in receivers.csv (channels 6)" in survey.notes[3]


@pytest.mark.parametrize(
    ("records", "points", "listed"),
    [([1, 2, 4, 6], [1, 2, 3, 4], [1, 2, 3, 4]), ([1, 2, 3, 4], [1, 1, 2, 3], [1, 2, 3])],
    ids=["by-source-point", "by-record-with-one-left-out"],
)
def test_the_numbering_that_fits_the_table(tmp_path, records, points, listed):
    path = write(tmp_path / "line", DATA, fldr=np.repeat(records, 6), ep=np.repeat(points, 6), tracf=CHANNEL + 1)
    survey = placed(path, "".join(f"{number} {998.5 + 2 * number}\n" for number in listed))
    assert_ends(survey, live=len(listed) > SHOT)
    np.testing.assert_array_equal(survey.traces.placement.record, np.repeat(records, 6))


STATIONS = "station,x,elevation\n" + "".join(f"{201 + k},{1010 + 2 * k},{30 + k}\n" for k in range(9))


@pytest.mark.parametrize("heading", ["first_station", "1st geophone", "First Rcv No.", "Station of ch 1"])
def test_rolling_spread_with_sources_at_stations(line, heading):
    sources = f"record,station,{heading}\n" + "".join(f"{101 + k},{196.25 + k},{201 + k}\n" for k in range(4))
    survey = placed(line, sources, STATIONS)
    assert_ends(survey, S, G + 2 * SHOT)
    np.testing.assert_array_equal(survey.elevation[:, 1], 30 + SHOT + CHANNEL)


def test_seg2_files_by_name_with_the_recorders_own_stations(tmp_path):
    for k in range(4):
        seg2.write(tmp_path / f"shot_{101 + k}.sg2", DATA[k == SHOT], RECEIVER_STATION_NUMBER=201 + k + np.arange(6))
    by_name = "file,x\n" + rows("SHOT_{record}.SG2,{x}")
    for sources in (SOURCES, by_name):
        survey = read(tmp_path, Reading(**tables(tmp_path, sources, STATIONS)))
        assert_ends(survey, S, G + 2 * SHOT)
        np.testing.assert_array_equal(survey.elevation[:, 0], 30)  # that of the nearest receiver, and not zero


def test_one_table_beside_the_headers(tmp_path):
    numbers = {"fldr": SHOT + 101, "tracf": CHANNEL + 1}
    feet = write(tmp_path / "feet", DATA, **numbers, **coordinates(0 * S, G, -1000, FOOT), binary={3255: ("h", 2)})
    assert_ends(placed(feet, SOURCES.replace("x", "x (m)"), None))
    assert_ends(placed(write(tmp_path / "offsets", DATA, **numbers, offset=G - S + 0.5), SOURCES, None), S, G + 0.5)
    with pytest.raises(InputError, match=r"no receiver positions.*--receiver-table"):
        placed(write(tmp_path / "bare", DATA, **numbers), SOURCES, None)


@pytest.mark.parametrize(
    ("options", "source", "receiver"),
    [
        ({"shot_positions": "1000.5:2", "fixed_spread": "1010:2"}, S, G),
        ({"shot_positions": "0:25", "streamer": "100:12.5"}, 25.0 * SHOT, 25 * SHOT - 100 - 12.5 * CHANNEL),
        ({"shot_positions": "0:-25", "streamer": "160:-10"}, -25.0 * SHOT, -25.0 * SHOT + 160 - 10 * CHANNEL),
        ({"shot_positions": (0, 0.001), "streamer": (-0.005, 0.002)}, SHOT / 1e3, (SHOT + 5 - 2 * CHANNEL) / 1e3),
    ],
)
def test_nominal_layout(line, options, source, receiver):
    survey = read(line, Reading(**options))
    np.testing.assert_allclose([survey.source, survey.receiver], [source, receiver], atol=1e-9)
    assert Reading(**Reading(**options).plain()) == Reading(**options)


@pytest.mark.parametrize("numbered", [True, False])
def test_streamer_trails_the_ship_in_the_headers(tmp_path, numbered):
    heading = np.exp(4j)
    ship = 512000 + 7204000j + 25 * SHOT * heading
    fields = coordinates(ship, ship) | ({"fldr": SHOT + 1, "tracf": ALL + 1} if numbered else {})
    survey = read(write(tmp_path / "line", DATA, **fields), Reading(streamer="100:12.5"))
    np.testing.assert_allclose(survey.receiver, ship - (100 + 12.5 * CHANNEL) * heading, atol=0.05, rtol=0)


def test_layout_counts_skipped_records_and_not_auxiliary_channels(tmp_path):
    path = write(tmp_path / "line", DATA, fldr=SHOT + (SHOT > 1), tracf=CHANNEL + 1, code=np.where(CHANNEL, 1, 4))
    survey = read(path, Reading(shot_positions="0:2", fixed_spread="10:1"))
    assert_ends(survey, 2.0 * (SHOT + (SHOT > 1)), 9.0 + CHANNEL, live=CHANNEL > 0)
    assert "skipped after 1" in survey.notes[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"streamer": "100:25"}, "--shot-positions or --source-table"),
        ({"fixed_spread": "0:2"}, "--source-table or --shot-positions"),
        ({"streamer": "100"}, "FIRST:STEP"),
        ({"streamer": "1:1", "fixed_spread": "0:2"}, "only one"),
        ({"sps": "a.x", "streamer": "1:1"}, "only one"),
        ({"source_table": "nowhere.csv"}, "--source-table.*does not exist"),
    ],
)
def test_incomplete_or_rival_geometry_is_refused(line, options, message):
    with pytest.raises(InputError, match=message):
        read(line, Reading(**options))


def sps_lines(revision):
    """A rolling spread on two receiver lines, the second laid in reverse, by the columns of either revision."""

    def point(kind, line, number, x, y, z):
        start = f"{line:10.2f}{number:10.2f}  1" if revision == "2.1" else f"{f'L-{line}':16}{number:8}1"
        return f"{kind}{start}".ljust(46) + f"{x:9.1f}{y:10.1f}{z:6.1f}123101500"

    def relation(k, channel, line, first, last):
        if revision == "2.1":
            start = f"X{1:6}{101 + k:8}11{5:10.2f}{k + 0.5:10.2f}1{channel:5}{channel + 2:5}1"
            return f"{start}{line:10.2f}{first:10.2f}{last:10.2f}1"
        return f"X{1:6}{101 + k:4}11{'L-5':16}{k + 0.5:8}1{channel:4}{channel + 2:4}1{f'L-{line}':16}{first:8}{last:8}1"

    return {
        "s": [point("S", 5, k + 0.5, 512000.5 + 25 * k, 7204000, 1200 + k) for k in range(4)],
        "r": [point("R", n, k, 512000 + 25 * k, 7204000 + 100 * n, 1100 + k) for n in (1, 2) for k in range(1, 7)],
        "x": [relation(k, *part) for k in range(4) for part in ((1, 1, k + 1, k + 3), (4, 2, k + 3, k + 1))],
    }


def save_sps(folder, lines, header="", suffix=".{}"):
    for kind, own in lines.items():
        (folder / f"survey{suffix.format(kind)}").write_text(header + "\r\n".join(own))
    return [folder / f"survey{suffix.format(kind)}" for kind in lines]


STATION = SHOT + np.where(CHANNEL < 3, CHANNEL + 1, 6 - CHANNEL)
SPS_ENDS = 512000.5 + 25 * SHOT + 7204000j, 512000 + 25 * STATION + 7204100j + 100j * (CHANNEL > 2)


@pytest.mark.parametrize("revision", ["2.1", "0"])
@pytest.mark.parametrize(
    "header", ["", "H00 SPS format version num.     SPS001;\n", "H00 SPS format version num.     SPS 2.1\n"]
)
@pytest.mark.parametrize("suffix", [".{}", ".{}01", "_{}.txt"])
def test_sps(line, revision, header, suffix):
    paths = save_sps(line.parent, sps_lines(revision), header, suffix)
    survey = read(line.parent, Reading(sps=",".join(map(str, paths)) if "txt" in suffix else paths[2]))
    assert_ends(survey, *SPS_ENDS)
    np.testing.assert_array_equal(survey.elevation, np.column_stack([1200 + SHOT, 1100 + STATION]))
    assert len(survey.notes) == 1
    assert set(input_paths(survey)) == {line, *paths}


def test_sps_in_feet_with_points_and_relations_missing(line):
    lines = sps_lines("2.1")
    del lines["x"][0], lines["r"][-1]
    paths = save_sps(line.parent, lines, "H20 Description of grid units   FEET;\n")
    survey = read(line, Reading(sps=paths[0]))
    assert_ends(survey, *(end * FOOT for end in SPS_ENDS), live=(ALL > 2) & (ALL != 21))
    assert "receiver that is not in survey.r (points 6)" in survey.notes[-1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda lines: lines.pop("r"), "no receiver points"),
        (lambda lines: lines["s"].append(lines["s"][0].replace("512000.5", "512009.5")), "lines 1 and 5 put one point"),
        (lambda lines: lines["x"].append(lines["x"][2].replace("102", "101")), "lines 1 and 9 are for the same record"),
        (lambda lines: lines["r"].append("R 1 7 512175.0 7204100.0"), r"survey.r, line 13.*columns"),
    ],
)
def test_bad_sps_is_refused_with_the_cause(line, change, message):
    change(lines := sps_lines("2.1"))
    with pytest.raises(InputError, match=message):
        read(line, Reading(sps=save_sps(line.parent, lines)[0]))


@pytest.mark.parametrize("name", ["copy.sgy", "copy.su"])
def test_outputs_carry_the_geometry(line, name):
    sources = "record,x,z,polarity\n" + rows("{record},{x},50.25,-1").replace("103,1004.5,50.25,-1\n", "")
    options, copy, listed = tables(line.parent, sources), line.parent / name, SHOT != 2
    commands.precondition(line, copy, **options, **PLAIN)
    readings = [Reading(), reading_of_copies(read(line, Reading(**options)), Reading(**options))]
    for reading in readings + [Reading(**options)] * name.endswith("sgy"):
        survey = read(copy, reading)
        assert_ends(survey, live=listed)
        np.testing.assert_array_equal(survey.traces[ALL[listed]], -DATA[listed])  # reversed once, and never twice
        np.testing.assert_array_equal(survey.elevation[listed], 50.25)
    if name.endswith("sgy"):
        with segyio.open(copy, ignore_geometry=True) as file:
            words = [file.attributes(byte)[:][listed] for byte in (9, 21, 37, 181)]
        want = SHOT + 101, SHOT + CHANNEL + 1, np.rint(G - S), 50 * (S + G)
        np.testing.assert_array_equal(words, [values[listed] for values in want])


def test_a_run_knows_its_tables_by_content_wherever_they_lie(line, tmp_path_factory):
    def known(folder, reading):
        survey = read(folder / line.name, reading)
        return identity({"inputs": fingerprints(survey), "reading": reading.plain()})

    reading, moved = Reading(**tables(line.parent)), tmp_path_factory.mktemp("moved") / "project"
    before = known(line.parent, reading)
    shutil.move(line.parent, moved)
    assert known(moved, reading) == before
    after = known(moved, Reading(**tables(moved, SOURCES.replace("1006.5", "1007"))))
    assert [key for key in before if before[key] != after[key]] == ["--source-table"]


def test_info_and_plot_show_the_result(line):
    options = tables(line.parent, SOURCES, RECEIVERS.replace("6,1020\n", ""))
    text = " ".join(commands.info(line, **options).split())
    assert "Records 4, numbered 101 to 104, with channels 1 to 5" in text
    assert "Sources 4 at x 1000.5 to 1006.5" in text and "8 CMPs of 1 m" in text
    with pytest.raises(InputError, match="not a number"):  # and not a picture of the traces without their geometry
        commands.plot(line, line.with_suffix(".png"), **tables(line.parent, SOURCES + "105,?\n"))


@pytest.mark.parametrize(
    "header", ["H200Description of grid units American Feet\n", "H201Factor to metre             0.30480061;\n"]
)
def test_sps_as_crews_write_it(line, header):
    lines = sps_lines("2.1")
    lines["s"] = ["SA".ljust(24) + "PM", *("  " + text[:38] + " 8" + text[40:] for text in lines["s"])]
    lines["r"][0] = lines["r"][0][:24] + "KL" + lines["r"][0][26:]
    survey = read(line, Reading(sps=save_sps(line.parent, lines, header)[0]))
    assert_ends(survey, *(FOOT * end for end in SPS_ENDS), live=ALL > 0)
    np.testing.assert_allclose(survey.traces[ALL][1:, 10:-10], DATA[1:, 8:-12], atol=1e-4)


def test_sps_records_that_start_again_on_a_new_tape(tmp_path):
    lines = sps_lines("2.1")
    lines["x"] = [f"X{1 + k // 4:6}{101 + k // 2 % 2:8}" + text[15:] for k, text in enumerate(lines["x"])]
    path = write(tmp_path / "line.sgy", DATA, fldr=101 + SHOT % 2, tracf=CHANNEL + 1)
    assert_ends(read(path, Reading(sps=save_sps(tmp_path, lines)[0])), *SPS_ENDS)


def test_an_su_copy_gets_its_polarity_once(line):
    options = tables(line.parent, "record,x,polarity\n" + rows("{record},{x},-1"))
    commands.precondition(line, copy := line.with_name("copy.su"), **options, **PLAIN)
    np.testing.assert_array_equal(read(copy, Reading(**options)).traces[ALL], -DATA)
