"""The land and marine 3D surveys that `model` writes, read back with segyio."""

import tracemalloc

import numpy as np
import pytest
import segyio

from jaxcrs import commands
from jaxcrs.commands._model import field_records, job
from jaxcrs.errors import InputError
from jaxcrs.synthetic import orthogonal_geometry, streamer_geometry


def read(path):
    """A file's traces, its header words by byte, and a function that gives the position at a byte."""
    with segyio.open(path, ignore_geometry=True) as file:
        words = {byte: file.attributes(byte)[:] for byte in (9, 13, 37, 41, 45, 71, 73, 77, 81, 85, 181, 185, 189, 193)}
        return file.trace.raw[:], words, lambda byte: (words[byte] + 1j * words[byte + 4]) / -words[71]


def fold_of(source, receiver, bins):
    midpoint = (source + receiver) / 50
    return np.histogram2d(midpoint.imag, midpoint.real, np.arange(bins + 1) - 0.5)[0]


def test_an_orthogonal_survey_has_full_fold_and_all_azimuths_away_from_its_edges():
    source, receiver = orthogonal_geometry(48, 48, 16)
    fold = fold_of(source, receiver, 48)
    assert (fold[18:30, 18:30] == 16).all() and fold.min() >= 1 and fold.max() == 16
    assert set(np.diff(np.unique(source.real))) == set(np.diff(np.unique(receiver.imag))) == {200}
    assert np.histogram(np.angle(receiver - source), 8)[0].min() > len(source) / 12


def test_streamers_cover_every_bin_equally_from_both_directions():
    source, receiver = streamer_geometry(24, 24, 10)
    assert (fold_of(source, receiver, 24) == 10).all()
    offset = receiver - source
    assert np.abs(offset.imag).max() == 275 and (offset.real > 0).mean() == 0.5


@pytest.mark.parametrize("layout", ["orthogonal", "streamers"])
def test_field_records_have_headers_that_agree(tmp_path, layout):
    commands.model(tmp_path / "survey.sgy", layout=layout, bins=14, fold=4, samples=64)
    _, words, position = read(tmp_path / "survey.sgy")
    source, receiver, centre = position(73), position(81), position(181)
    assert (np.diff(1000 * words[9] + words[13]) > 0).all()
    assert len(set(zip(words[9], source, strict=True))) == words[9].max()
    np.testing.assert_allclose(words[37], np.abs(receiver - source), atol=0.6)
    along = np.exp(1j * np.radians(20))
    first = 500_000 + 6_000_000j
    np.testing.assert_allclose(centre, first + 25 * along * (words[193] - 1 + 1j * (words[189] - 1)), rtol=0, atol=0.02)
    stray = ((source + receiver) / 2 - centre) / along
    assert np.abs([stray.real, stray.imag]).max() < 12.52
    assert "3D volume" in (text := commands.info(tmp_path / "survey.sgy")) and "14 x 14 bins" in text


def test_anisotropy_is_fast_at_its_azimuth(tmp_path):
    plain = {"noise": 0, "gradient": 0, "v0": 1500}
    commands.model(tmp_path / "land.sgy", layout="orthogonal", bins=14, anisotropy=20, **plain)
    traces, _, position = read(tmp_path / "land.sgy")
    offset = (position(81) - position(73)) / np.exp(1j * np.radians(60))
    time = np.sqrt((675**2 + offset.imag**2) / 1500**2 + (offset.real / 1800) ** 2)
    assert traces[np.arange(len(traces)), np.rint(time / 0.004).astype(int)].min() > 0.9


def test_a_volume_is_the_same_however_many_traces_are_modelled_at_once(tmp_path, monkeypatch):
    commands.model(tmp_path / "whole.sgy", bins=4, fold=6, statics=0.004)
    monkeypatch.setattr(job, "CHUNK", 7 * 500)
    commands.model(tmp_path / "parts.sgy", bins=4, fold=6, statics=0.004)
    np.testing.assert_allclose(read(tmp_path / "whole.sgy")[0], read(tmp_path / "parts.sgy")[0], atol=1e-5)


@pytest.mark.parametrize("layout", [None, "orthogonal"])
def test_samples_are_not_all_held_in_memory(tmp_path, monkeypatch, layout):
    for module in (job, field_records):
        monkeypatch.setattr(module, "CHUNK", 400_000)
    tracemalloc.start()
    commands.model(tmp_path / "survey.sgy", layout=layout, bins=20, fold=4, samples=10_000, noise=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "survey.sgy").stat().st_size / 2


@pytest.mark.parametrize("layout", [None, "orthogonal", "streamers"])
def test_a_survey_too_large_for_the_disk_is_refused(tmp_path, layout):
    with pytest.raises(InputError, match="Make room"):
        commands.model(tmp_path / "survey.sgy", layout=layout, bins=2000, fold=500, samples=10_000)
    assert not list(tmp_path.iterdir())
