"""Residual statics."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from lines import RECEIVER, SAMPLES, SETTINGS, SOURCE, TIMES, F, field, load, modelled, save, snr

import jaxcrs
from jaxcrs import commands
from jaxcrs.commands._statics import solver
from jaxcrs.io.stamps import STAMPS
from jaxcrs.methods.statics.correlation import pilot_correlations
from jaxcrs.synthetic import Earth, Plane, record, ricker

pytestmark = pytest.mark.slow

LAYERS = Earth(2000, (Plane(300), Plane(480, 0.05, amplitude=-1.0), Plane(750, -0.05)))


def statics_of(path):
    with path.open() as file:
        return {(row["kind"], float(row["x"])): float(row["static_ms"]) for row in csv.DictReader(file)}


def test_statics_are_recovered_and_written_everywhere_after_a_kill(tmp_path, rng, monkeypatch):
    ends = [np.unique(end, return_inverse=True) for end in (SOURCE, RECEIVER)]
    delays = [rng.uniform(-0.008, 0.008, len(places))[index] for places, index in ends]
    path = save(tmp_path / "l.sgy", modelled(LAYERS, noise=0.2, shift=sum(delays)))
    run = commands.stack(path, tmp_path / "run", **SETTINGS)

    def kill(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(solver.Solver, "_power", kill)
        commands.statics(run, tmp_path / "s.sgy", power_steps=2)
    with monkeypatch.context() as patch:
        patch.setattr(solver, "_correlations", kill)  # every round's blocks were saved
        commands.statics(run, tmp_path / "s.sgy", power_steps=2)
    assert not list((tmp_path / STAMPS).glob("*.blocks"))
    table = statics_of(tmp_path / "s.csv")
    found = np.array([table["source", s] + table["receiver", r] for s, r in zip(SOURCE, RECEIVER, strict=True)])
    slow = np.hstack([np.vander(end / 1e3, 6) for end in (SOURCE, RECEIVER)])  # looks like structure
    error = found + 1e3 * sum(delays)
    assert np.std(error - slow @ np.linalg.lstsq(slow, error)[0]) < 1
    assert field(tmp_path / "s.sgy", F.TotalStaticApplied) == pytest.approx(found, abs=0.51)
    assert snr(load(tmp_path / "s.sgy"), modelled(LAYERS, shift=sum(delays) + found / 1e3)) > -0.5


def test_no_statics_are_found_where_there_are_none(tmp_path, caplog):
    path = save(tmp_path / "l.sgy", modelled(LAYERS, noise=0.2))
    commands.statics(commands.stack(path, tmp_path / "run", **SETTINGS), tmp_path / "s.sgy")
    assert not any(statics_of(tmp_path / "s.csv").values()) and np.array_equal(load(tmp_path / "s.sgy"), load(path))
    assert "No statics were applied" in caplog.text and "not settled" not in caplog.text


def test_statics_of_pure_noise_are_applied_only_by_force_and_with_a_warning(tmp_path, caplog):
    caplog.set_level("INFO", "jaxcrs")
    path = save(tmp_path / "l.sgy", modelled(Earth(2000, ()), noise=1, seed=3))
    commands.statics(run := commands.stack(path, tmp_path / "run", **SETTINGS), tmp_path / "none.sgy")
    assert not any(statics_of(tmp_path / "none.csv").values())
    commands.statics(run, tmp_path / "s.sgy", iterations=2, power_steps=0, force=True)
    assert any(statics_of(tmp_path / "s.csv").values())
    assert "only by --force" in caplog.text


def test_a_trace_that_sees_only_the_edge_of_the_pilot_counts_for_little():
    gathers = jaxcrs.to_gathers(record(Earth(2000, ()), SOURCE[:64], RECEIVER[:64], samples=SAMPLES, noise=1))
    gathers = replace(gathers, onset=0 * gathers.onset + 0.43)  # just after the pilot's one event
    pilot = np.tile(np.float32(ricker(25 * (TIMES - 0.38))), (len(gathers.live), 1))
    flat = jaxcrs.Attributes(*[0 * pilot] * 3)
    correlations = pilot_correlations(gathers, flat, pilot, jaxcrs.Aperture(0, 300), lags=12)
    assert 0 < np.abs(correlations).max() < 0.5
