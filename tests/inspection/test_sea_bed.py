"""Recognising the sea bed's multiples, in records and in a run, against the times and velocities that made them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import segyio

import jaxcrs
from jaxcrs import Survey, commands
from jaxcrs.inspection.inspecting import inspect
from jaxcrs.inspection.stack_plan import planned
from jaxcrs.inspection.stack_settings import StackSettings
from jaxcrs.methods.multiples.recognition import are_multiples, sea_bed_of
from jaxcrs.runs.reopening import stacked_line
from jaxcrs.runs.stored import StoredRun
from jaxcrs.runs.velocity_export import VELOCITY_EXPORTS
from jaxcrs.synthetic import Earth, Plane, Sea, record

TIMES, BED, WATER = 0.004 * np.arange(450), 0.4, 1500.0
SOURCE, OFFSET = np.repeat(50.0 * np.arange(40), 32), np.tile(100.0 + 50 * np.arange(32), 40)
PRIMARIES = ((0.62, 1700.0, 0.4), (1.12, 2000.0, -0.4), (1.5, 2250.0, 0.4))  # time, velocity and amplitude


def ricker(times):
    phase = np.minimum((np.pi * 25 * times) ** 2, 40)
    return (1 - 2 * phase) * np.exp(-phase)


def bounced(time, velocity, amplitude):
    """An event after one more round trip through the water."""
    return time + BED, np.sqrt((velocity**2 * time + WATER**2 * BED) / (time + BED)), -0.5 * amplitude


def with_multiples(primaries):
    first = [bounced(*event) for event in ((BED, WATER, 1.0), *primaries)]
    return [(BED, WATER, 1.0), *primaries, *first, bounced(*first[0])]


def plan(events, metre=1.0, **typed):
    traces = sum(size * ricker(TIMES - np.hypot(time, OFFSET / speed)[:, None]) for time, speed, size in events)
    traces += 0.1 * np.random.default_rng(0).normal(size=traces.shape)
    survey = Survey.from_arrays(traces, SOURCE * metre, (SOURCE - OFFSET) * metre, 0.004)
    return planned(inspect(survey, StackSettings(**typed)))


@pytest.mark.parametrize("metre", [1, 0.02])
def test_the_corridor_passes_between_primaries_and_multiples(metre):
    events = with_multiples(PRIMARIES)
    binned, settings = plan(events, metre)
    slowest = settings.velocity_limits()[0]
    assert settings.first_multiple == pytest.approx(0.8, abs=0.01) and settings.adapt == "both"
    assert all(slowest(time) < 0.98 * speed * metre for time, speed, _ in events[:4])
    assert all(slowest(time) > speed * metre for time, speed, _ in events[4:] if time < TIMES[-1])
    assert any("has multiples" in note for note in binned.survey.notes)


def test_a_primary_from_under_a_slow_layer_survives():
    # It has the time and the velocity of the first primary's peg-leg, but not the polarity.
    time, speed, _ = bounced(*PRIMARIES[0])
    _, settings = plan([*with_multiples(()), PRIMARIES[0], (time, speed, 0.4), PRIMARIES[2]])
    slowest = settings.velocity_limits()[0]
    assert slowest(0.8) > WATER and slowest(time) < 0.99 * speed


def test_a_slope_of_the_sea_bed_moves_the_edge_along_the_line():
    bed = Plane(330, 0.18)
    sea = Sea(Earth(2200, (Plane(520, 0.18, amplitude=0.5), Plane(1100, 0.18, amplitude=-0.5))), bed, bounces=1)
    binned, _ = planned(inspect(record(sea, SOURCE, SOURCE - OFFSET, samples=len(TIMES), noise=0.1), StackSettings()))
    bins = np.array(binned.local_slowest.bins)[2:-1]
    times = 2 * bed.depth_at(binned.binning.grid.centres[bins]) / np.hypot(1, bed.slope) / WATER
    for bin, time in zip(bins, times, strict=True):
        at_bed, at_multiple = binned.local_slowest.at(np.array([bin]), np.array([time, 2 * time]))[0]
        assert at_bed < WATER and at_multiple > 1.02 * WATER


@pytest.mark.parametrize(
    ("events", "typed"),
    [
        ([(0.4, WATER, 1.0), *PRIMARIES], {}),
        ([(0.4, WATER, 1.0), (0.8, WATER, 0.5), *PRIMARIES[1:]], {}),
        ([(0.4, WATER, 1.0), (0.8, 1800.0, -0.5), *PRIMARIES[1:]], {}),
        (with_multiples(PRIMARIES), {"first_multiple": "none"}),
    ],
    ids=["no multiple", "the wrong polarity", "the wrong velocity", "switched off"],
)
def test_nothing_changes_without_a_multiple(events, typed):
    binned, settings = plan(events, **typed)
    assert not settings.multiples_begin and settings.adapt == "both" and settings.velocity_limits()[0](0.8) <= WATER
    assert not any("sea bed" in note for note in binned.survey.notes)


def run_of(events, folder, **settings):
    """A run whose sections hold these flat events."""
    shutil.copytree(Path(__file__).parents[1] / "data" / "format-2", folder)
    described = json.loads((folder / "run.json").read_text())
    described["settings"] |= {"frequency": 25, "velocity": [1300, 3000], "corridor": None, **settings}
    described["time"] = {"start": 0.0, "step": 0.004, "count": len(TIMES)}
    described["sections"] = ["stack", "vnmo", "coherence", "fold", "angle", "kn", "weight"]
    (folder / "run.json").write_text(json.dumps(described))
    time, speed, size = np.transpose(events)
    apart = np.abs(TIMES - time[:, None])
    traces = [size @ ricker(apart), speed[apart.argmin(0)], apart.min(0) < 0.03, 100, 0, 0, 1]
    shape = len(range(*described["grid"]["numbers"][0])), len(TIMES)
    for name, trace in zip(described["sections"], traces, strict=True):
        segyio.tools.from_array2D(str(folder / f"{name}.sgy"), np.full(shape, trace, np.float32), format=5)
    return StoredRun.open(folder)


def test_a_run_gives_its_sea_bed_and_its_multiples(tmp_path):
    slow = (*bounced(*PRIMARIES[1])[:2], -0.4)  # as slow as a peg-leg, with the polarity of a primary
    primaries = [(0.4, WATER, 1.0), *PRIMARIES[:2], slow]
    multiples = [bounced(*primaries[0]), bounced(*primaries[1]), bounced(*bounced(*primaries[0]))]
    run = run_of(primaries + multiples, tmp_path / "run", first_multiple=0.8)
    sea_bed = sea_bed_of(stacked_line(run))
    assert sea_bed.velocity == pytest.approx(WATER, rel=1e-6) and sea_bed.time == pytest.approx(0.4, abs=0.001)
    found = are_multiples(stacked_line(run), sea_bed, np.arange(1))[0, 0]
    assert [found[round(time / 0.004)] for time, *_ in primaries + multiples] == [False] * 4 + [True] * 3
    picks = VELOCITY_EXPORTS["vnmo.par"](run).split("tnmo=")[1].split()[0]
    assert np.array(picks.split(","), float) == pytest.approx([time for time, *_ in primaries], abs=0.004)
    assert sea_bed_of(stacked_line(run_of(PRIMARIES, tmp_path / "land"))) is None


def test_a_reversed_bed_just_after_twice_the_time_is_no_multiple():
    _, settings = plan([(BED, WATER, 1.0), (0.818, WATER, -0.6), *PRIMARIES[1:]])
    assert not settings.multiples_begin


@pytest.mark.parametrize("options", [{"channels": 120}, {"channels": 60, "frequency": 15}])
def test_cyclic_shales_are_no_sea(options, tmp_path):
    commands.model(output=tmp_path / "shales.sgy", eta=0.14, avo=True, shots=40, **options)
    assert jaxcrs.prepare(tmp_path / "shales.sgy")[2].first_multiple is None
