"""Bins that hold far more traces than the others."""

from dataclasses import replace

import numpy as np
import pytest

import jaxcrs
from jaxcrs import commands
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.binning import bin_survey
from jaxcrs.survey.crowding import Turn, fold_limit
from jaxcrs.synthetic import Earth, Plane, line_geometry, record, volume_geometry

EARTH = Earth(2000, (Plane(300), Plane(600, amplitude=-1.0)))
SETTINGS = {"v0": 2000, "velocity": "1800:2400", "max_angle": 30, "frequency": 25, "clean": "none"}


def with_heap(ends, centre, half_offsets):
    return np.r_[ends[0], centre + half_offsets], np.r_[ends[1], centre - half_offsets]


@pytest.mark.parametrize("volume", [False, True])
def test_a_crowded_bin_is_averaged_into_quieter_traces_at_their_own_offsets(volume, rng):
    ends = volume_geometry(9, 9, 20, max_offset=600) if volume else line_geometry(60, 24)
    half_offsets = rng.uniform(40, 300, 900) * (np.exp(2j * np.pi * rng.random(900)) if volume else 1)
    ends = with_heap(ends, 100 + 100j if volume else 500, half_offsets)
    gathers = jaxcrs.prepare(record(EARTH, *ends, samples=200, noise=0.5), **SETTINGS)[0]
    assert gathers.fold <= 25
    heap = gathers.trace >= len(ends[0]) - 900
    truth = record(EARTH, *(end[gathers.trace[heap]] for end in ends), samples=200).traces
    late = np.s_[:, 60:]
    assert (gathers.samples[heap] - truth)[late].std() < 0.5 / 3
    assert (gathers.samples[heap] * truth).sum() / (truth**2).sum() == pytest.approx(1, abs=0.1)


def test_max_fold_keeps_the_traces_apart():
    ends = with_heap(line_geometry(60, 24), 500, np.linspace(40, 300, 100))
    gathers = jaxcrs.prepare(record(EARTH, *ends, samples=100), max_fold=500, **SETTINGS)[0]
    assert gathers.live.sum() == len(ends[0])


def test_the_fold_of_a_fixed_spread_is_not_crowded():
    source, receiver = (end.ravel() for end in np.meshgrid(25.0 * np.arange(80), 25.0 * np.arange(80)))
    assert fold_limit(bin_survey(record(EARTH, source, receiver, samples=10, noise=1))) is None


def test_turns_give_every_trace_once_and_each_spans_the_offsets(rng):
    ends = with_heap(line_geometry(20, 8), 250, rng.uniform(40, 300, 100))
    binning = bin_survey(record(EARTH, *ends, samples=10, noise=1))
    first, bins = Turn.first(binning, 16), np.arange(binning.grid.size)
    turns = [replace(first, number=k).slots(bins[first.turns(bins) > k]) for k in range(first.turns(bins).max())]
    assert len(turns) == 7 and {slots.shape[1] for slots in turns} == {16}
    assert sorted(np.concatenate([slots[slots >= 0] for slots in turns])) == list(range(len(ends[0])))
    assert all(np.ptp(np.abs(binning.half_offset[slots[slots >= 0]])) > 200 for slots in turns)


@pytest.fixture
def folds(monkeypatch):
    """The folds of all the gathers that are read."""
    seen, read = set(), Binned.gathers

    def watched(binned, bins, **options):
        gathers = read(binned, bins, **options)
        seen.update([gathers.fold] * bool(gathers.samples.size))
        return gathers

    monkeypatch.setattr(Binned, "gathers", watched)
    return seen


@pytest.mark.slow
def test_products_take_a_crowded_bin_at_the_usual_fold(tmp_path, rng, folds):
    ends = with_heap(line_geometry(40, 24), 500, rng.uniform(40, 300, 100))
    jaxcrs.write(tmp_path / "line.sgy", record(EARTH, *ends, samples=200, noise=0.5))
    run = commands.stack(tmp_path / "line.sgy", tmp_path / "run", **SETTINGS)
    folds.clear()
    commands.enhance(run, tmp_path / "enhanced.sgy")
    commands.statics(run, tmp_path / "statics.sgy")
    assert folds == {16}
    heap, truth = np.arange(len(ends[0]))[-100:], record(EARTH, *ends, samples=200).traces[-100:, 60:]
    enhanced = jaxcrs.read(tmp_path / "enhanced.sgy").traces[heap][:, 60:]
    assert (enhanced - truth).std(1).max() < 0.5 / 3
    assert (enhanced * truth).sum() / (truth**2).sum() == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_oct_takes_a_crowded_bin_at_the_usual_fold(tmp_path, rng, folds):
    ends = with_heap(line_geometry(40, 24), 500, rng.uniform(60, 300, 100))
    jaxcrs.write(tmp_path / "line.sgy", record(EARTH, *ends, samples=200, noise=0.5))
    run = commands.oct(tmp_path / "line.sgy", tmp_path / "run", offset=300, **SETTINGS)
    commands.crp(run, tmp_path / "crp.sgy")
    assert folds == {16}
    near = np.abs(run.centres - 500) < 50
    truth = record(EARTH, run.centres[near] - 150, run.centres[near] + 150, samples=200).traces
    assert (run.section("stack")[near] - truth)[:, 60:].std() < 0.5 / 3
