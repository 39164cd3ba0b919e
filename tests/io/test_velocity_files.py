"""Velocity files as processors and spreadsheets save them are read rightly, or refused with their cause."""

import logging
import random
from contextlib import suppress

import numpy as np
import pytest
from segy import coordinates, end_on, noise, write

from jaxcrs.errors import InputError
from jaxcrs.io.reader import read
from jaxcrs.io.tables.velocities import Record, open_guide, read_velocities
from jaxcrs.io.tables.velocity_cards import format_sunmo, format_vfunc
from jaxcrs.survey.frame import Frame

LINE = Record.of(2.0, 1000, 12.5, Frame())
SOIL = Record.of(0.06, 12, 0.25, Frame())
CRUST = Record.of(45.0, 20000, 25, Frame())
RADAR = Record.of(0.2, 4, 0.05, Frame(radar=True))
ULTRASOUND = Record.of(40.0, 0.02, 0.0003, Frame(radar=True))
ONE = [(0, 1524), (0.5, 1905), (1.25, 2286)]  # 5000, 6250 and 7500 ft/s
LATE = [(0.5, 1524), (1.0, 1905), (2.0, 2286)]
TWO = {100: ONE, 200: [(0.02, 1500), (1, 2000)]}
MS, FEET = "0 1524\n500 1905\n1250 2286\n", "0 5000\n500 6250\n1250 7500\n"
CSV, CSV_FEET, TURNED = MS.replace(" ", ","), FEET.replace(" ", ","), "1524,0\n1905,500\n2286,1250\n"

RIGHT = {
    # No headings
    "0 1524\n0.5 1905\n1.25 2286": ONE,
    "# Vitesses mesurées\n\n0\t1524\n\n500\t1905 # weak\n1250\t2286\n": ONE,
    "0, 1524, checked\n1.25, 2286,\n0.5, 1905\n": ONE,
    "1250 2286\n500 1905\n0 1524\n": ONE,
    "```\n0 1524\n0.5 1905\n1.25 2286\n```\n": ONE,
    "  0.000000e+00   1.524000e+03\n  5.000000e-01   1.905000e+03\n  1.250000e+00   2.286000e+03\n": ONE,
    "Velocity against time, left of km 12\nLine 7\n" + MS: ONE,
    "% water depth 120 m, sampled at 4 ms, second pass\n0 1524\n0.5 1905\n1.25 2286\n": ONE,
    "# picked by MS in the US\n0 1524\n0.5 1905\n#0.8 1500\n1.25 2286\n": ONE,
    "Seabed,0,1524\nTop chalk,500,1905\nBase chalk,1250,2286\n": ONE,
    "0 s 5000 ft/s\n0.5 s 6250 ft/s\n1.25 s 7500 ft/s\n": ONE,
    "0ms,1.524km/s\n500ms,1.905km/s\n1250ms,2.286km/s\n": ONE,
    "0,1524\n500,1524\n": [(0, 1524), (0.5, 1524)],
    "1.000 1905\n2.000 2286\n": LATE[1:],
    # Units in comments, or spelt otherwise
    "# time (ms)  velocity (ft/s)\n" + FEET: ONE,
    "# Units: milliseconds and feet per second\n" + FEET: ONE,
    "! velocities in feet/sec\n" + FEET: ONE,
    "* units: feet\n" + FEET: ONE,
    FEET + "# all velocities are in fps\n": ONE,
    "# Velocity in ft/s, time in ms\n" + FEET: ONE,
    "# water velocity 1500 m/s\ntime,vel (ft / s)\n" + CSV_FEET: ONE,
    "# converted from ft/s\nTWT [msec],Vrms [m/sec]\n" + CSV: ONE,
    "twt_ms,vrms_ftps\n" + CSV_FEET: ONE,
    "TimeMs,VelFt\n" + CSV_FEET: ONE,
    "t/ms,v/(ft s^-1)\n" + CSV_FEET: ONE,
    "T0 (s),V (km s⁻¹)\n0,1.524\n0.5,1.905\n1.25,2.286\n": ONE,
    "Time (ms),Velocity (ms-1)\n" + CSV: ONE,
    "time_s,v_km_s\n0,1.524\n5e-1,1.905\n1.25,2.286\n": ONE,
    "time_s,vel_ms\n0,1524\n0.5,1905\n1.25,2286\n": ONE,
    "TWT (ms),Vrms (m/ms)\n0,1.524\n500,1.905\n1250,2.286\n": ONE,
    "TWT (ms),Vrms (kft/s)\n0,5\n500,6.25\n1250,7.5\n": ONE,
    "Time in seconds,Velocity in kilometres per second\n0,1.524\n0.5,1.905\n1.25,2.286\n": ONE,
    "time,velocity,unit\n0,5000,ft/s\n500,6250,ft/s\n1250,7500,ft/s\n": ONE,
    "vrms,twt\nft/s,ms\n5000,0\n6250,500\n7500,1250\n": ONE,
    "  TIME     VRMS\n  (ms)   (ft/s)\n  ----   ------\n" + FEET: ONE,
    "Two-way,RMS\ntime,velocity\n(ms),(ft/s)\n" + CSV_FEET: ONE,
    '"Time\n(ms)","Velocity\n(ft/s)"\n' + CSV_FEET: ONE,
    # Stated units are never overruled
    "Time (s),Vrms (m/s)\n0,3000\n10,6000\n40,7200\n": [(0, 3000), (10, 6000), (40, 7200)],
    "Time (ms),Vrms (m/s)\n0,1500\n8,1600\n": [(0, 1500), (0.008, 1600)],
    "# times in ms\n0 1500\n20 1600\n": [(0, 1500), (0.02, 1600)],
    # The order and the choice of columns
    "Velocity (m/s)  Time (ms)\n" + TURNED.replace(",", " "): ONE,
    "RMS velocity Two way time\n" + TURNED.replace(",", " "): ONE,
    "RMS velocity,Two-way time\n1524,500\n1905,1000\n2286,2000\n": LATE,
    "# vnmo tnmo\n1524 500\n1905 1000\n2286 2000\n": LATE,
    "m/s,ms\n" + TURNED: ONE,
    ",time,velocity\n0,0.0,1524.0\n1,0.5,1905.0\n2,1.25,2286.0\n": ONE,
    "No.,Depth,TWT,Vint,Vrms,Vrms error\n1,0,0,1524,1524,5\n2,470,500,1905,1905,9\n3,1400,1250,2500,2286,20\n": ONE,
    "Horizon\tTWT\tInterval velocity\tStacking velocity\nA\t0\t\t1524\nB\t500\t1905\t1905\nC\t1250\t2500\t2286\n": ONE,
    "TIME VINT VRMS COMMENT\n0 1524 1524\n500 1905 1905 top chalk\n1250 2500 2286\n": ONE,
    "OWT (ms),Vrms (m/s)\n0,1524\n250,1905\n625,2286\n": ONE,
    "# one-way times\n0 1524\n0.25 1905\n0.625 2286\n": ONE,
    "One way time,Two way time,Vrms\n0,0,1524\n250,500,1905\n625,1250,2286\n": ONE,
    "Time (ms),0,500,1250\nVrms (ft/s),5000,6250,7500\n": ONE,
    "| TWT (ms) | Vrms (m/s) |\n|---|---|\n| 0 | 1524 |\n| 500 | 1905 |\n| 1250 | 2286 |\n": ONE,
    # Spreadsheets
    "time,velocity\n0,1524\n0.5,1905\n1.25,2286\n,\n": ONE,
    "Line 7,2024,3\n,,\n,Time,Velocity\n,0,1524\n,500,1905\n,1250,2286\nAverage,583,1905\n": ONE,
    "sep=;\nZeit;Geschwindigkeit\n0,0;1524,0\n0,5;1905\n1,25;2286\n": ONE,
    "Temps (s);Vitesse (km/s)\n0,000;1,524\n0,500;1,905\n1,250;2,286\n": ONE,
    '"t","v"\n"0,0","1524"\n"0,5","1905"\n"1,25","2286"\n': ONE,
    'Time,V\n0,"1,524"\n500,"1,905"\n"1,250","2,286"\n': ONE,
    "TWT (ms)\tV (m/s)\n500\t1.524\n1.000\t1.905\n2.000\t2.286\n": LATE,
    "TWT;V\n0;1 524\n500;1 905\n1 250;2 286\n": ONE,
    "TWT;V\n0;1'524\n500;1'905\n1'250;2'286\n": ONE,
    "t;v\n0;1.524,0\n500;1.905,0\n1.250;2.286,0\n": ONE,
    # Several functions
    "CDP,Time,Vrms\n100,0,1524\n100,500,1905\n100,1250,2286\n200,20,1500\n200,1000,2000\n": TWO,
    "CMP no.;Time;Vrms\n100;0;1524\n;500;1905\n;1250;2286\nCMP no.;Time;Vrms\n200;20;1500\n;1000;2000\n": TWO,
    "CDP X Y TWT VEL\n100 5 6 0 1524\n100 5 6 500 1905\n100 5 6 1250 2286\n200 7 6 20 1500\n200 7 6 1000 2000\n": TWO,
    "100 0 1524\n100 500 1905\n100 1250 2286\n200 20 1500\n200 1000 2000\n": TWO,
    "CDP 100\nTime Vrms\n" + MS + "\nCDP 200\nTime Vrms\n20 1500\n1000 2000\n": TWO,
    "# cmp = 100\n" + MS + "# cmp = 200\n20 1500\n1000 2000\n": TWO,
    # Cards
    "* picks\nVFUNC 200\n20 1500 1000 2000\nVFUNC    100\n0 1524 500 1905\n1250 2286\nEND\n": TWO,
    "handvel,100\n0,1524,0.5,1905,1.25,2286\n\nhandvel,200\n0.02,1500,1,2000,,\n": TWO,
    "VFUNC 100 0 1524 500 1905\n1250 2286\nVFUNC 200 20 1500 1000 2000\n": TWO,
    "Line 7 of 2024\n* velocity in ft/s\nVFUNC 7\n" + FEET: {7: ONE},
    "VFUNC 7\n0,1524 500,1905 1250,2286\n": {7: ONE},
    # Seismic Unix
    "tnmo=0,0.5,1.25\nvnmo=1524,1905,2286\n": ONE,
    "cdp=100,200\n#=1,2\ntnmo=0,.5,1.25 vnmo=1524,1905,2286\ntnmo=0.02,1 vnmo=1500,2000\n": TWO,
    "sunmo < a.su smute=2 \\\n vnmo=1524,1905,\\\n2286 \\\n tnmo=0,0.5,1.25 > b.su\n# tnmo=0 vnmo=1\n": ONE,
    "vnmo=1524\n": ONE[:1],
}
REFUSED = {
    "": "no rows of numbers",
    "time,velocity\n": "no rows of numbers",
    "0,0 1524\n0,5 1905\n1,25 2286\n": "semicolons",
    "Velocity picks\n" + MS: "not understood",
    TURNED: "Head the columns",
    "1524 0.5\n1905 1.0\n2286 2.0\n": "which column",
    'Time (ms),V\n500,1524\n"1,000",1905\n"2,000",2286\n': "may separate thousands",
    "time\t\tvelocity\n0\t\t\t1524\n500\t\t1905\n1250\t2286\n": "line 2",
    "VFUNC 7\n0 1,524 500 1,905 1,250 2,286\n": "CMP 7",
    'TWT,V,remark\n0,1500,"wet\n500,1800,\n900,2000,dry"\n': "closing quote",
    "TWT (ms),Vs (m/s)\n" + CSV: "shear velocities",
    "t,v\n#VALUE!,1500\n1,2000\n": "line 2",
    "0,1500\n#N/A,1700\n": "line 2",
    "0;1500\n#####;1700\n": "line 2",
    "t,v\n0,1500\n0.5,\n1,2000\n": "line 3",
    "t,v\n0,1500\n0.5,1800\n1,\n": "line 4",
    "t,v\nabout 0.1,1500\n1,2000\n": "line 2",
    "about 0.1 1500\n1 2000\n2 2500\n": "line 1",
    "NaN 1500\n1 2000\n": "line 1",
    "0,5,1750\n0,75,1900\n": "semicolon",
    "500,1500\n1,000,2000\n1,500,2200\n700,1700\n900,1800\n": "line 2",
    "Time,Velocity\n500,1500\n1,000,2000\n": "line 3",
    "1 000 2000\n1 500 2200\n": "Head the columns",
    "500 1500 1500\n1000 2000 2400\n": "Head the columns",
    "0.5;1500\n1,25;2000\n": "mixes decimal points",
    "0.5 1500\n1250 2000\n": "mix s and ms",
    "1 1500\n1 1600\n": "two velocities",
    "0 1500\n1000 2000\n200 1700\n900 2100\n": "several functions",
    "0 1500\n-500 2000\n": "negative",
    "1e99 1500\n": "too large",
    "0 1500\n1 -999.25\n": "impossible",
    "0 1.5\n1 2.5\n": "too slow",
    "500 1.5\n1000 2.0\n2000 2.5\n": "too slow",
    "1500 200\n2000 1000\n2500 2000\n": "which column",
    "TWT (ms),Vint (m/s)\n" + CSV: "interval velocities",
    "Time IntVel\n" + MS: "interval velocities",
    "TWT,Interval\ntime,velocity\n" + CSV: "interval velocities",
    "Dix interval velocities\nTime,Velocity\n" + CSV: "interval velocities",
    "* VELOCITY TYPE: INTERVAL\nVFUNC 1\n" + MS: "interval velocities",
    "TWT,Vavg\n" + CSV: "average velocities",
    "Depth (m),Velocity (m/s)\n" + CSV: "against depth",
    "# z v\n" + MS: "against depth",
    "TVDSS Vrms\n" + MS: "against depth",
    "ft,ft/s\n" + CSV_FEET: "against depth",
    "# velocity-depth function\n" + MS: "against depth",
    "CDP,Velocity\n100,1500\n200,2000\n": "no column of time",
    "Layer Velocity\n1 1500\n2 2000\n": "no column of time",
    "Time Vrms Vint\n0 1500 1500\n500 1800\n": "line 3",
    "z (m) P-wave velocity\n" + MS: "against depth",
    "Time,Amplitude\n" + CSV: "not understood",
    "Time (samples),V\n" + CSV: "not understood",
    "Time,V (km/h)\n" + CSV: "not understood",
    "Time,V (x1000 ft/s)\n" + CSV: "not understood",
    "Time,V CDP100,V CDP200\n0,1500,1500\n1,2000,2100\n": "column",
    "Time,V1,V2\n0,1500,1500\n1,2000,2100\n": "two columns",
    "SP,Time,V\n10,0,1500\n20,500,2000\n": "several values of 'SP'",
    "0 s,1500\n500 ms,2000\n": "in ms and in s",
    "# from ft/s to m/s\n" + MS: "in ft/s and in m/s",
    "VFUNC 1\n1500 200 2000 1000 2500 2000\n": "which column",
    "Frequency Velocity\n10 300\n40 200\n": "not understood",
    "t=0.2,1,2\nv=1500,2000,2500\n": "velocities run|no column|line",
    "VFUNC\n0 1500\n": "line 1",
    "VFUNC 1e999\n0 1500\n": "line 1",
    "VFUNC 1\n0 1500 500\n": "whole pairs",
    "VFUNC 1\n0 1500 900 1800 500 2000\n": "500 follows 900",
    "VFUNC 1 10\n0 1500\nVFUNC 1 20\n500 1800\n": "inline and crossline",
    "VFUNC 1 431000 6210000\n0 1500 500 1800\n": "0 follows 431000",
    "VFUNC 1\n0 1500\nVFUNC 1\n500 1800\n": "second function",
    "tnmo=0,1\nvnmo=1500\n": "2 times and 1 velocities",
    "tnmo=0,1 vnmo=1500,2000\ntnmo=0,1 vnmo=1600,2100\n": "Give cdp=",
    "tnmo=0 1\nvnmo=1500 2000\n": "with commas",
    "tnmo=$t vnmo=$v\n": "list of numbers",
    "PK\x03\x04\x14\0\x06\0": "workbook",
}


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8", end="\n"):
        (tmp_path / "file").write_bytes(text.replace("\n", end).encode(encoding))
        return tmp_path / "file"

    return save


def assert_holds(path, record, wanted, precision=1e-9):
    wanted, functions = wanted if isinstance(wanted, dict) else {0: wanted}, read_velocities(path, record)
    assert list(functions) == list(wanted)
    for function, pairs in zip(functions.values(), wanted.values(), strict=True):
        np.testing.assert_allclose(np.transpose([function.times, function.values]), pairs, precision)


@pytest.mark.parametrize("text", RIGHT)
def test_a_file_is_read_rightly(saved, text):
    for encoding, end in [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]:
        with suppress(UnicodeEncodeError):
            assert_holds(saved(text, encoding, end), LINE, RIGHT[text])


@pytest.mark.parametrize("text", REFUSED)
def test_a_file_is_refused_with_its_cause(saved, text):
    with pytest.raises(InputError, match=REFUSED[text]):
        read_velocities(saved(text), LINE)


@pytest.mark.parametrize(
    ("record", "text", "wanted"),
    [
        (SOIL, "2.5 95\n12 110\n25 180\n", [(0.0025, 95), (0.012, 110), (0.025, 180)]),
        (SOIL, "0,01;95\n0,05;180\n", [(0.01, 95), (0.05, 180)]),
        (SOIL, "0,01\t105\n0,05\t180\n", [(0.01, 105), (0.05, 180)]),
        (CRUST, "0 3000\n40 7200\n", [(0, 3000), (40, 7200)]),
        (RADAR, "TWT (ns),v (m/ns)\n10,0.12\n150,0.08\n", [(0.01, 120), (0.15, 80)]),
        (RADAR, "t [ns];v [cm/ns]\n10;12\n150;8\n", [(0.01, 120), (0.15, 80)]),
        (RADAR, "10 120\n150 80\n", [(0.01, 120), (0.15, 80)]),
        (RADAR, "0.01 120\n0.15 80\n", [(0.01, 120), (0.15, 80)]),
        (ULTRASOUND, "Time (µs),Speed (m/s)\n5,2700\n35,5900\n", [(5, 0.0027), (35, 0.0059)]),
        (ULTRASOUND, "t (us),v (mm/us)\n5,2.7\n35,5.9\n", [(5, 0.0027), (35, 0.0059)]),
        (ULTRASOUND, "5 0.0027\n35 0.0059\n", [(5, 0.0027), (35, 0.0059)]),
    ],
)
def test_no_speed_or_length_of_record_is_built_in(saved, record, text, wanted):
    assert_holds(saved(text), record, wanted)


@pytest.mark.parametrize(
    ("record", "text", "cause"),
    [
        (RADAR, "10 0.12\n150 0.08\n", "too slow"),
        (ULTRASOUND, "5 5900\n", "too fast"),
        (SOIL, "0 99\n3 200\n", "s or in ms"),
    ],
)
def test_a_unit_that_the_record_cannot_settle_is_asked_for(saved, record, text, cause):
    with pytest.raises(InputError, match=cause):
        read_velocities(saved(text), record)


@pytest.mark.parametrize("format_text", [format_vfunc, format_sunmo])
@pytest.mark.parametrize(
    ("record", "speed"),
    [
        (LINE, 2000),
        (Record(0.004, 0.1, Frame()), 100),
        (Record(9, 99, Frame("ft", True)), 2000),
        (CRUST, 5000),
        (RADAR, 90),
        (ULTRASOUND, 0.005),
    ],
)
def test_written_velocities_read_back(saved, rng, format_text, record, speed):
    times = np.linspace(0, record.end, 11)
    functions = {cmp: (times, speed * rng.uniform(1, 2, 11)) for cmp in (7, 1234567)}
    path = saved(format_text(functions | {8: (times[:0], times[:0])}, "Picks", record.frame))
    assert_holds(path, record, {cmp: np.transpose(picks) for cmp, picks in functions.items()}, 5e-4)


def test_sunmo_gets_seconds_and_the_unit_of_the_offsets():
    text = format_sunmo({cmp: np.transpose(ONE) for cmp in (10, 30)}, "Picks", Frame("ft", True))
    lists = ["tnmo=0,0.5,1.25", "vnmo=5000,6250,7500"]
    assert [word for word in text.split() if "=" in word] == ["cdp=10,30", *lists, *lists]


def test_what_was_understood_is_printed(saved, caplog):
    caplog.set_level(logging.INFO, "jaxcrs")
    read_velocities(saved("OWT,V (ft/s)\n" + CSV_FEET), LINE)
    assert "one-way times of 0 to 1250 ms (assumed) and RMS velocities of 5000 to 7500 ft/s." in caplog.text
    read_velocities(saved("Time (s),V\n" + CSV), LINE)
    assert "run to 1250 s, and the record ends at 2. Check their unit." in caplog.text


def test_a_guide_is_read_in_the_surveys_units(saved, tmp_path):
    source, receiver = end_on(8, 8)
    survey = read(
        write(
            tmp_path / "soil.sgy",
            noise(64),
            dt=500,
            binary={3217: ("H", 500)},
            **coordinates(source / 25, receiver / 25),
        )
    )
    guide, note = open_guide(saved("VFUNC 1 5 100 25 140\nVFUNC 9 5 120 25 200\n")).for_survey(survey)
    assert guide == ((1, 0.005, 100), (1, 0.025, 140), (9, 0.005, 120), (9, 0.025, 200)) and "5 to 25 ms" in note
    guide, _ = open_guide(saved("V T\n100 0.005\n140 0.025\n")).for_survey(survey)
    assert (guide.times, guide.values) == ((0.005, 0.025), (100, 140))


def test_damaged_files_give_no_traceback(saved):
    chance, texts, outcomes = random.Random(0), [*RIGHT], set()
    for _ in range(600):
        text = list(chance.choice(texts))
        for _ in range(chance.randint(1, 4)):
            at = chance.randrange(len(text) + 1)
            text[at : at + chance.randint(0, 3)] = chance.choice(["", *',;.\t\n "#-0e(/', "ms", "CDP "])
        try:
            functions = read_velocities(saved("".join(text)), LINE)
            outcomes.add(min(function.smallest for function in functions.values()) > 0)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_a_survey_in_feet_needs_the_unit_stated(saved):
    with pytest.raises(InputError, match="in ft/s or in m/s"):
        read_velocities(saved(FEET), Record(2.0, 100, Frame("ft", True)))
