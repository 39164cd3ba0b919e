"""Velocity and settings files, as typed or saved from a spreadsheet."""

import numpy as np
import pytest

from jaxcrs.core.axes import Profile
from jaxcrs.errors import InputError
from jaxcrs.io.text import read_settings
from jaxcrs.io.velocities import format_vfunc, read_velocities

WANT = Profile((0.0, 0.5, 1.25), (1524.0, 1905.0, 2286.0))
SAVED = pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]
)


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8", end="\n"):
        (tmp_path / "file").write_bytes(text.replace("\n", end).encode(encoding))
        return tmp_path / "file"

    return save


@SAVED
@pytest.mark.parametrize(
    "text",
    [
        "0 1524\n0.5 1905\n1.25 2286",
        "# Vitesses mesurées\n\n0\t1524\n\n500\t1905 # weak\n1250\t2286\n",
        "time,velocity\n0,1524\n0.5,1905\n1.25,2286\n,\n",
        "0, 1524, checked\n1.25, 2286,\n0.5, 1905\n",
        "Zeit;Geschwindigkeit\n0,0;1524,0\n0,5;1905\n1,25;2286\n",
        '"t","v"\n"0,0","1524"\n"0,5","1905"\n"1,25","2286"\n',
        "0,0 1524\n0,5 1905\n1,25 2286\n",
        "Velocity (m/s)  Time (ms)\n1524 0\n1905 500\n2286 1250\n",
        "Velocity against time, left of km 12\nLine 7\n0 1524\n500 1905\n1250 2286\n",
        "vrms,twt\nft/s,ms\n5000,0\n6250,500\n7500,1250\n",
        "time_s,v_km_s\n0,1.524\n5e-1,1.905\n1.25,2.286\n",
        "```\n0 1524\n0.5 1905\n1.25 2286\n```\n",
    ],
)
def test_two_columns(saved, text, encoding, end):
    ((cmp, function),) = read_velocities(saved(text, encoding, end)).items()
    assert (cmp, function.times, function.values) == (0, WANT.times, pytest.approx(WANT.values))


@SAVED
@pytest.mark.parametrize(
    "text",
    [
        "* picks\nVFUNC 200\n20 1500\nVFUNC    100\n0 1524 500 1905\n1250 2286\n",
        "handvel,100\n0,1524,0.5,1905,1.25,2286\n\nhandvel,200\n0.02,1500,,\n",
    ],
)
def test_vfunc(saved, text, encoding, end):
    assert read_velocities(saved(text, encoding, end)) == {100: WANT, 200: Profile((0.02,), (1500,))}


def test_written_vfunc_reads_back(saved):
    text = format_vfunc({7: (np.array(WANT.times), np.array(WANT.values))}, "Picks")
    assert read_velocities(saved(text)) == {7: WANT}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no velocities"),
        ("t,v\n#VALUE!,1500\n1,2000\n", "line 2"),
        ("0,1500\n#N/A,1700\n", "line 2"),
        ("0;1500\n#####;1700\n", "line 2"),
        ("t,v\nabout 0.1,1500\n1,2000\n", "line 2"),
        ("about 0.1 1500\n1 2000\n", "line 1"),
        ("NaN 1500\n1 2000\n", "line 1"),
        ("0,5,1750\n", "semicolon"),
        ("100 0.5 1750\n", "line 1"),
        ("0.5 5000 ft/s\n", "line 1"),
        ("0\t1,500\n1\t2,000\n", "thousands"),
        ("500;1500\n1,250;2000\n", "thousands"),
        ("1 1500\n1 1600\n", "two velocities"),
        ("1e999 1500\n", "line 1"),
        ("VFUNC\n0 1500\n", "line 1"),
        ("VFUNC 1e999\n0 1500\n", "line 1"),
        ("VFUNC 1\n0 1500 500\n", "whole pairs"),
        ("VFUNC 1\n0,25 1750,50 0,5 1900\n0,75 2000\n", "velocities run"),
        ("VFUNC 1 10\n0 1500\nVFUNC 1 20\n500 1800\n", "second function"),
    ],
)
def test_velocity_refusal(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_velocities(saved(text))


@SAVED
def test_settings(saved, encoding, end):
    text = "# réglages\nV0 = 1500.5\nvelocity = \u201c1400:3200\u201d\n\n[aperture]\nmax-offset\u00a0= 1300\n"
    assert read_settings(saved(text, encoding, end)) == {"v0": 1500.5, "velocity": "1400:3200", "max_offset": 1300}


@pytest.mark.parametrize(
    ("text", "message"),
    [("v0 = 1500,5", "decimal points"), ("velocity = 1400:3200", "quotes"), ("a-b = 1\n[x]\na_b = 2", "twice")],
)
def test_settings_refusal(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_settings(saved(text))
