"""From a run folder back to the library, and the commands' methods in memory."""

import jax
import numpy as np
import pytest
from lines import EARTH, FLAT, FULL, POINT, SETTINGS, X, ideal, load, on, snr

import jaxcrs
from jaxcrs.synthetic import Earth


def test_a_run_gives_its_settings_as_objects(run):
    assert run.space == jaxcrs.SearchSpace(2000, 1700, 2800, np.radians(50))
    assert (run.aperture.radius, run.operator) == (125, jaxcrs.nonhyperbolic)


def test_a_run_gives_the_events_of_the_earth(run):
    first = run.events().first
    np.testing.assert_allclose(np.median(on(FLAT, first.nip_curvature)[FULL]), 4 / 2000**2, rtol=0.02)
    flank = slice(64, 72)
    true = EARTH.attributes(POINT, X[flank])[1]
    np.testing.assert_allclose(on(POINT, first.slope)[flank], true.slope, atol=3e-5)
    np.testing.assert_array_equal(run.events(region=(range(5, 9),)).weight, run.events().weight[:, 5:9])


def test_a_run_gives_its_stack_in_parts(run):
    stack = run.stack()
    np.testing.assert_array_equal(stack.section.samples, load(run.folder / "stack.sgy"))
    np.testing.assert_allclose(stack.parts.section.samples.sum(0), run["stack"].samples, atol=1e-5)
    assert stack.parts.coherence.shape == run.events().weight.shape
    assert "vnmo" in run and "velocity" not in run


def test_prepare_and_a_run_give_the_gathers_of_the_file(run, line):
    gathers, aperture, space = jaxcrs.prepare(line, **SETTINGS)
    assert (aperture, space) == (run.aperture, run.space)
    np.testing.assert_array_equal(run.gathers().samples, gathers.samples)
    np.testing.assert_array_equal(run.gathers(region=(range(5, 9),)).samples, gathers.samples[5:9])
    with pytest.raises(jaxcrs.InputError, match="leaves the bins"):
        run.gathers(region=(range(500),))


def test_prepare_and_the_two_calls_give_the_commands_stack(run, line):
    gathers, aperture, space = jaxcrs.prepare(line, **SETTINGS)
    result = jaxcrs.adaptive_stack(gathers, jaxcrs.find_events(gathers, aperture, space), aperture, space)
    assert snr(result.stack.section.samples + 1e-12, run.section()) > 60


def test_diffractions_are_separated_under_jit_as_by_the_command(run, tmp_path):
    arrays, settings = (run.gathers(), run.stack(), run.events()), (run.aperture, run.space)
    found = jax.jit(lambda *arrays: jaxcrs.separate_diffractions(*arrays, *settings))(*arrays)
    assert snr(found.samples[FULL], ideal(Earth(2000, (POINT,)))[FULL]) > 12
    jaxcrs.commands.diffractions(run, tmp_path / "section.sgy")
    assert snr(found.samples + 1e-12, load(tmp_path / "section.sgy")) > 40
    gathers = jax.jit(lambda *arrays: jaxcrs.diffraction_gathers(*arrays, *settings))(*arrays)
    jaxcrs.commands.diffractions(run, tmp_path / "gathers.sgy", prestack=True)
    live = (gathers.live > 0) & (np.arange(len(X)) < FULL.stop)[:, None]  # a block has columns past the last bin
    assert snr(gathers.samples[live] + 1e-12, load(tmp_path / "gathers.sgy")[gathers.trace[live]]) > 40


def test_an_oct_stack_is_the_commands(line, tmp_path):
    search = {name: SETTINGS[name] for name in ("v0", "velocity", "max_angle", "frequency")}
    run = jaxcrs.commands.oct(line, tmp_path / "run", offset=200, **search)
    gathers = run.gathers()
    window = jaxcrs.DipWindow.fitting(gathers, run.aperture, run.space, start=100)
    events = jaxcrs.find_trajectories(gathers, window)
    section = jaxcrs.oct_stack(gathers, events.first, window, events.weight[0]).section
    assert snr(section.samples[FULL] + 1e-12, run.section()[FULL]) > 40
