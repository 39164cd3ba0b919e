"""What is written opens in segyio and ObsPy, with the right geometry and times, whole or not at all."""

import warnings

import numpy as np
import pytest
import segyio
from segy import coordinates, end_on, noise, write
from segyio import TraceField as Field

from jaxcrs import commands
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.units import FOOT
from jaxcrs.errors import InputError
from jaxcrs.io.atomic import check_outputs
from jaxcrs.io.options import Reading
from jaxcrs.io.reader import read
from jaxcrs.io.segy.labels import BinLabels, SurveyLabels
from jaxcrs.io.segy.writer import writing
from jaxcrs.survey.binning import bin_survey
from jaxcrs.survey.frame import Frame
from jaxcrs.survey.grid import Grid
from jaxcrs.survey.survey import Survey

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import obspy

S, G = end_on()
TIME = TimeAxis(0.0, 0.004, 100)


def section(path, grid=None, time=TIME, frame=None, offset=0.0):
    grid, frame = grid or Grid((12.5,), 12.5 * np.arange(3) + 0j, (range(1, 4),)), frame or Frame()
    bins, data = np.arange(grid.size), noise(grid.size, time.count)
    with writing(path, time, frame, "Coherence, from 0 to 1") as writer:
        for part in (bins[1::2], bins[::2][::-1]):
            writer.write(part, BinLabels(grid, frame)(part, offset), data[part])
    return data


def opened(path):
    if path.suffix == ".su":
        return segyio.su.open(str(path), ignore_geometry=True, endian="little")
    return segyio.open(str(path), ignore_geometry=True)


def position(file, byte):
    scalar = file.attributes(Field.SourceGroupScalar)[:].astype(float)
    return (file.attributes(byte)[:] + 1j * file.attributes(byte + 4)[:]) * np.abs(scalar) ** np.sign(scalar)


# name: (header coordinates of a distance along the line, scalar, unit code, tolerance in header units)
SYSTEMS = {
    "utm": (lambda d: 512000 + 7204000j + d * np.exp(1.1j), -100, 1, 0.02),
    "zone-in-easting": (lambda d: 32512000 + 5204000j + d, -10, 1, 0.1),
    "negative": (lambda d: -9e6 - 100j + d, -100, 1, 0.02),
    "feet": (lambda d: 2e6 + 1.4e7j + d / FOOT, -10, 1, 0.1),
    "arcsec": (lambda d: 3600 * (-112.9 + d / 87232 + 38.5j), -1000, 2, 0.002),
    "degrees": (lambda d: -112.9 + d / 87232 + 38.5j, -(10**7), 3, 0.002),
    "dms": (lambda d: 103000 + d * 3600 / 87232 + 383000j, -1000, 4, 0.002),
}


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("suffix", [".sgy", ".su"])
def test_section_keeps_the_coordinate_system(tmp_path, name, suffix):
    place, scalar, units, tolerance = SYSTEMS[name]
    length, path = FOOT if name == "feet" else 1, tmp_path / f"out{suffix}"
    fields = coordinates(place(S), place(G), scalar) | {"scalco": 0, "counit": units, "offset": (G - S) / length}
    source = write(tmp_path / "in", noise(len(S)), binary={3255: ("h", 1 + (name == "feet"))}, **fields)
    survey = read(source, Reading(coordinate_scalar=scalar))
    data = section(path, bin_survey(survey).grid, survey.time, survey.frame, offset=100.0)
    centres, factor = 50 + 12.5 * np.arange(94), 3600 if name == "degrees" else 1
    with opened(path) as file:
        np.testing.assert_array_equal(file.trace.raw[:], data)
        for byte, away in [(Field.SourceX, -50), (Field.GroupX, 50)] + [(Field.CDP_X, 0)] * (suffix == ".sgy"):
            np.testing.assert_allclose(position(file, byte), factor * place(centres + away), atol=tolerance, rtol=0)
        assert file.attributes(Field.CDP)[:].tolist() == list(range(1, 95))
        assert file.header[0][Field.offset] == round(100 / length)
        assert file.header[0][Field.CoordinateUnits] == (2 if name == "degrees" else units)
        if suffix == ".sgy":
            assert file.bin[segyio.BinField.MeasurementSystem] == 1 + (name == "feet")
            assert b"Coherence, from 0 to 1" in file.text[0]
    stream = obspy.read(str(path))
    np.testing.assert_array_equal([trace.data for trace in stream], data)
    assert stream[0].stats.delta == 0.004
    again = bin_survey(read(path, Reading(coordinate_units="ft" if name == "feet" else None))).grid
    assert (again.spacing, again.numbers) == ((12.5,), (range(1, 95),))


@pytest.mark.parametrize(
    "time",
    [(0.2, 0.004, 9), (-0.1, 0.002, 9), (0.1005, 0.0005, 9), (40.0, 0.004, 9), (0.0, 0.001001, 9), (0.0, 0.004, 40000)],
)
def test_time_axis_opens_in_segyio(tmp_path, time):
    time = TimeAxis(*time)
    section(tmp_path / "out.sgy", time=time)
    with opened(tmp_path / "out.sgy") as file:
        np.testing.assert_allclose(file.samples / 1e3, time.values, atol=1e-9, rtol=1e-6)
    assert read(tmp_path / "out.sgy").time == time


@pytest.mark.parametrize("time", [(0.0, 0.0003125, 9), (0.0, 0.04, 9), (0.0, 0.1, 9), (0.0, 0.001, 70000)])
def test_time_axis_beyond_revision_1_is_kept(tmp_path, time):
    section(tmp_path / "out.sgy", time=TimeAxis(*time))
    assert read(tmp_path / "out.sgy").time == TimeAxis(*time)


@pytest.mark.parametrize(
    ("name", "form", "message"),
    [
        ("out.su", {"time": TimeAxis(40.0, 0.004, 9)}, r"\.sgy"),
        ("out.su", {"time": TimeAxis(0.0, 0.0003125, 9)}, r"\.sgy"),
        ("out.sgy", {"time": TimeAxis(40.0005, 0.004, 9)}, "delay"),
        ("out.sgy", {"grid": Grid((1.0,), np.arange(2) + 1e13j, (range(1, 3),))}, "does not fit"),
    ],
)
def test_what_does_not_fit_is_refused_and_leaves_nothing(tmp_path, name, form, message):
    with pytest.raises(InputError, match=message):
        section(tmp_path / name, **form)
    assert not list(tmp_path.iterdir())


def test_more_traces_than_a_short_holds(tmp_path):
    section(
        tmp_path / "out.sgy", Grid((12.5,), 12.5 * np.arange(40000) + 0j, (range(1, 40001),)), TimeAxis(0, 0.004, 2)
    )
    with opened(tmp_path / "out.sgy") as file:
        assert [file.header[39999][field] for field in (Field.TRACE_SEQUENCE_LINE, Field.CDP)] == [40000, 40000]
        assert position(file, Field.CDP_X)[-1] == 12.5 * 39999


def test_volume_opens_as_a_cube(tmp_path):
    centres = 25j * np.arange(3)[:, None] + 12.5 * np.arange(4) + 1000
    grid = Grid((25.0, 12.5), centres, (range(100, 103), range(10, 18, 2)), (1j, 1))
    data = section(tmp_path / "out.sgy", grid)
    with segyio.open(str(tmp_path / "out.sgy")) as file:
        assert (file.ilines.tolist(), file.xlines.tolist()) == ([100, 101, 102], [10, 12, 14, 16])
        np.testing.assert_array_equal(file.iline[101], data[4:8])
    again = bin_survey(read(tmp_path / "out.sgy")).grid
    assert (again.spacing, again.numbers) == (grid.spacing, grid.numbers)


@pytest.mark.parametrize("origin", ["arrays", ">", "<"])
@pytest.mark.parametrize("name", ["out.sgy", "out.su"])
def test_gathers_keep_their_headers(tmp_path, origin, name):
    data, index = noise(len(S)), np.arange(len(S))
    if origin == "arrays":
        survey = Survey.from_arrays(data, S, G, 0.004, delay=0.1, elevation=[1500.25, 1510])
    else:
        fields = coordinates(S, G) | {"delay": 1000, "scalt": -10, "selev": 150025, "gelev": 151000, "scalel": -100}
        survey = read(write(tmp_path / "in", data, order=origin, **fields))
    with writing(tmp_path / name, survey.time, survey.frame, "Gathers") as writer:
        writer.write(index, SurveyLabels(survey, bin_survey(survey))(index), data)
    with opened(tmp_path / name) as file:
        np.testing.assert_allclose([position(file, Field.SourceX), position(file, Field.GroupX)], [S, G])
        np.testing.assert_array_equal(file.attributes(Field.offset)[:], G - S)
        assert file.samples[0] == 100
    np.testing.assert_allclose(read(tmp_path / name).elevation[5], [1500.25, 1510])


def test_failure_leaves_the_old_file(tmp_path):
    path = tmp_path / "out.sgy"
    path.write_text("old")
    with pytest.raises(FloatingPointError), writing(path, TIME, Frame(), "") as writer:
        writer.write(np.arange(1), np.zeros((1, 240), np.uint8), np.full((1, 100), np.nan))
    assert [(entry, entry.read_text()) for entry in tmp_path.iterdir()] == [(path, "old")]


def test_su_on_standard_output(tmp_path, capsysbinary):
    section(tmp_path / "out.su")
    section(type(tmp_path)("-"))
    assert capsysbinary.readouterr().out == (tmp_path / "out.su").read_bytes()


def test_outputs_do_not_replace_inputs(tmp_path):
    path = write(tmp_path / "in", noise(2))
    with pytest.raises(InputError, match="already exists"):
        check_outputs([path], [], overwrite=False)
    with pytest.raises(InputError, match="is an input"):
        check_outputs([path], [path], overwrite=True)


def test_an_output_among_the_shots_of_a_folder_is_not_read_as_one(tmp_path):
    write(tmp_path / "shots.sgy", noise(640), **coordinates(*end_on()))
    commands.precondition(tmp_path, tmp_path / "clean.sgy", agc=0.1)
    with pytest.raises(InputError, match=r"output of jaxcrs, clean\.sgy, with other traces, such as shots\.sgy"):
        read(tmp_path)
    (tmp_path / "shots.sgy").unlink()
    assert len(read(tmp_path)) == 640
