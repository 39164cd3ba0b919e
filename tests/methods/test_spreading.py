"""Spreading."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from lines import DIPPING, EARTH, FLAT, FULL, SAMPLES, SETTINGS, STEP, TIMES, X, ideal, load, modelled, on, save, snr

import jaxcrs
from jaxcrs import Aperture, Attributes, InputError, Section, TimeAxis, commands
from jaxcrs.core.vectors import isotropic
from jaxcrs.methods.spreading import crossing_gain
from jaxcrs.synthetic import Earth


def section(samples):
    return Section(jnp.asarray(samples, jnp.float32), TimeAxis(0.0, STEP, SAMPLES), (12.5,))


def test_spreading_passes_a_dot_test(rng):
    shape = (20, SAMPLES)
    attributes = Attributes(rng.uniform(-5e-4, 5e-4, shape), rng.uniform(-1e-6, 1e-6, shape), 1e-6)
    x, y = rng.normal(size=(2, *shape)).astype(np.float32)

    def forward(samples):
        return jaxcrs.spread(section(samples), attributes, Aperture(50, 0)).samples

    (adjoint,) = jax.vjp(forward, 0 * x)[1](y)
    assert np.vdot(forward(x), y) == pytest.approx(np.vdot(x, adjoint), rel=1e-3)


def test_spreading_keeps_amplitude_and_restores_a_crossing():
    events = ((0.5 + 4e-4 * (X - 700), 4e-4), (0.5 - 4e-4 * (X - 700), -4e-4))
    strong, weak = (jaxcrs.synthetic.ricker(25 * (TIMES - time[:, None])) for time, _ in events)
    wins = np.abs(TIMES - events[0][0][:, None]) < 0.03
    stack, slope = np.where(wins, strong, 0.6 * weak), np.where(wins, 4e-4, -4e-4)
    spread = np.asarray(jaxcrs.spread(section(stack), Attributes(slope, 0.0, 1e-6), Aperture(180, 0)).samples)
    assert snr(spread[:30], stack[:30]) > 25  # the ends of the line too
    assert stack[56, 125] == pytest.approx(1) and spread[56, 125] > 1.4

    attributes = Attributes(slope, 0 * slope, 0 * slope + 1e-6)
    present = (wins | (np.abs(TIMES - events[1][0][:, None]) < 0.03)).astype(np.float32)
    gain = crossing_gain(section(stack), attributes, present, Aperture(180, 0), 25.0)
    whole = np.asarray(jaxcrs.spread(section(stack * gain), attributes, Aperture(180, 0)).samples)
    assert snr(whole, strong + 0.6 * weak) > snr(spread, strong + 0.6 * weak) + 2
    assert np.all(gain[:20] == 1)


def test_a_crossing_is_restored_in_a_volume():
    east, north = np.meshgrid(*[12.5 * np.arange(-20, 21)] * 2, indexing="ij")
    apart = 4e-4 * (0.6 * east + 0.8 * north)[..., None]
    lags = (TIMES[75:175] - 0.5)[None, None] - apart, (TIMES[75:175] - 0.5)[None, None] + apart
    strong, weak = (jaxcrs.synthetic.ricker(25 * lag) for lag in lags)
    wins, present = np.abs(lags[0]) < 0.03, (np.minimum(*np.abs(lags)) < 0.03).astype(np.float32)
    stack, slope = np.where(wins, strong, 0.6 * weak), np.where(wins, 4e-4, -4e-4)
    flat = isotropic(0 * slope, 2)
    attributes, aperture = Attributes(jaxcrs.Vector(0.6 * slope, 0.8 * slope), flat, flat), Aperture(180, 0)
    volume = jaxcrs.Section(stack.astype(np.float32), jaxcrs.TimeAxis(0.3, 0.004, 100), (12.5, 12.5))
    gain = crossing_gain(volume, attributes, present, aperture, 25.0)
    middle = (range(12, 29),) * 2
    plain, whole = (
        snr(
            np.asarray(jaxcrs.spread(one, attributes, aperture, region=middle).samples),
            (strong + 0.6 * weak)[12:29, 12:29],
        )
        for one in (volume, replace(volume, samples=stack * gain))
    )
    assert whole > plain + 2 > snr(stack[12:29, 12:29], (strong + 0.6 * weak)[12:29, 12:29]) + 4


def test_spread_command_gains_and_both_kinds_add_to_the_same(run, tmp_path):
    commands.spread(run, tmp_path / "r.sgy")
    commands.spread(run, tmp_path / "b.sgy", events="both")
    before, want = snr(run.section()[FULL], ideal(EARTH)[FULL]), ideal(EARTH)[FULL]
    assert min(snr(load(tmp_path / name)[FULL], want) for name in ("r.sgy", "b.sgy")) > before + 1
    assert (tmp_path / "r.png").read_bytes()[1:4] == b"PNG"


@pytest.mark.slow
def test_a_stacked_section_gives_slopes_and_can_be_spread(tmp_path):
    clean = ideal(Earth(2000, (FLAT, DIPPING)))
    noisy = clean + modelled(Earth(2000, ()), noise=0.25)[: len(X)]
    run = commands.stack(save(tmp_path / "s.sgy", noisy, X, X), tmp_path / "run", **SETTINGS)
    assert "only slope and curvature" in " ".join(run.notes) and "vnmo" not in run.names
    assert np.median(on(DIPPING, run.section("angle"))) == pytest.approx(np.degrees(np.arctan(0.15)), abs=0.4)
    commands.spread(run, tmp_path / "spread.sgy")
    assert snr(load(tmp_path / "spread.sgy"), clean) > snr(noisy, clean) + 10
    for product in (commands.enhance, commands.diffractions, commands.migrate, commands.statics):
        with pytest.raises(InputError, match="made from a stacked section"):
            product(run, tmp_path / "no.sgy")
