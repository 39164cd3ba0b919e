"""Residual statics, the first-break mute and the whole workflow."""

import csv
import logging
from dataclasses import replace

import numpy as np
import pytest
from lines import FULL, RECEIVER, SAMPLES, SETTINGS, SOURCE, STEP, TIMES, F, X, field, load, modelled, save, snr

import jaxcrs
from jaxcrs import InputError, commands
from jaxcrs.imaging.statics import pilot_correlations
from jaxcrs.survey.first_breaks import first_break_mute
from jaxcrs.synthetic import Earth, Plane, line_geometry, record, ricker

LAYERS = Earth(2000, (Plane(300), Plane(480, 0.05, amplitude=-1.0), Plane(750, -0.05)))


def statics_of(path):
    with path.open() as file:
        return {(row["kind"], float(row["x"])): float(row["static_ms"]) for row in csv.DictReader(file)}


def test_statics_are_recovered_and_written_everywhere(tmp_path, rng):
    ends = [np.unique(end, return_inverse=True) for end in (SOURCE, RECEIVER)]
    delays = [rng.uniform(-0.008, 0.008, len(places))[index] for places, index in ends]
    path = save(tmp_path / "l.sgy", modelled(LAYERS, noise=0.2, shift=sum(delays)))
    commands.statics(commands.stack(path, tmp_path / "run", **SETTINGS), tmp_path / "s.sgy")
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
    assert np.sqrt(np.mean(np.square(list(statics_of(tmp_path / "s.csv").values())))) < 0.5
    assert "not settled" not in caplog.text


def test_statics_of_pure_noise_come_with_a_warning(tmp_path, caplog):
    path = save(tmp_path / "l.sgy", modelled(Earth(2000, ()), noise=1))
    commands.statics(commands.stack(path, tmp_path / "run", **SETTINGS), tmp_path / "s.sgy", power_steps=0)
    assert "not settled" in caplog.text


def test_a_trace_that_sees_only_the_edge_of_the_pilot_counts_for_little():
    gathers = jaxcrs.to_gathers(record(Earth(2000, ()), SOURCE[:64], RECEIVER[:64], samples=SAMPLES, noise=1))
    gathers = replace(gathers, onset=0 * gathers.onset + 0.43)  # just after the pilot's one event
    pilot = np.tile(np.float32(ricker(25 * (TIMES - 0.38))), (len(gathers.live), 1))
    flat = jaxcrs.Attributes(*[0 * pilot] * 3)
    correlations = pilot_correlations(gathers, flat, pilot, jaxcrs.Aperture(0, 300), lags=12)
    assert 0 < np.abs(correlations).max() < 0.5


def test_refractions_are_muted_and_a_sea_floor_is_not():
    source, receiver = line_geometry(20, 48)
    offset, floor = receiver - source, Earth(1500, (Plane(450),))
    breaks = 0.06 + offset / 2200 + source / 2e4
    noise = record(Earth(1500, ()), source, receiver, samples=400, noise=0.02).traces
    land = jaxcrs.Survey.from_arrays(
        noise + ricker(25 * (STEP * np.arange(400) - breaks[:, None])), source, receiver, STEP
    )
    assert (first_break_mute(land, None) - breaks)[offset > 100] == pytest.approx(0.02, abs=0.02)
    mute = first_break_mute(record(floor, source, receiver, samples=400, noise=0.02), None)
    assert mute is None or np.all((mute < floor.traveltime(floor.events[0], source, receiver) - 0.03)[offset < 400])


def test_the_flow_keeps_a_fault_sharp_and_redoes_only_what_changed(tmp_path, caplog):
    left, right = (modelled(Earth(2000, (Plane(250), Plane(depth), Plane(800)))) for depth in (500, 520))
    faulted = np.where((SOURCE + RECEIVER)[:, None] / 2 < 680, left, right)  # a throw of half a period
    path, folder = save(tmp_path / "l.sgy", faulted + modelled(Earth(2000, ()), noise=0.3)), tmp_path / "flow"
    (tmp_path / "flow.toml").write_text(
        'v0 = 2000\nvelocity = "1700:2800"\n[stack]\nmax-angle = 50\nmidpoint_aperture = 125\nfrequency = 26\n'
    )
    commands.flow(path, folder, config=tmp_path / "flow.toml")
    picks = TIMES[115 + load(folder / "stack.sgy")[:, 115:142].argmax(1)]
    misplaced = np.abs(picks - np.where(X < 680, 0.5, 0.52)) > 0.005
    assert misplaced[FULL].sum() <= 4
    assert load(folder / "migrated.sgy").shape == (len(X), SAMPLES)

    caplog.clear()
    with caplog.at_level(logging.INFO, "jaxcrs"):
        commands.flow(path, folder, config=tmp_path / "flow.toml", skip="spread,migrate")
    assert [line for line in caplog.messages if line.startswith("Making")] == ["Making stack.sgy"]
    assert not (folder / "migrated.sgy").exists()
    assert np.array_equal(load(folder / "stack.sgy"), load(folder / "second-stack" / "stack.sgy"))


def test_a_misspelt_key_is_named_with_the_right_one(line, tmp_path):
    (tmp_path / "flow.toml").write_text("midpoint_apperture = 100\n")
    with pytest.raises(InputError, match=r"'midpoint_apperture'\. Did you mean 'midpoint_aperture'"):
        commands.flow(line, tmp_path / "flow", config=tmp_path / "flow.toml")
