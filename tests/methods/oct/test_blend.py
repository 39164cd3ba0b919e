"""OCT sections blended from the nodes' wavelets."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest
from lines import EARTH, FULL, RECEIVER, SAMPLES, SETTINGS, SOURCE, STEP, TIMES, X, ideal, snr

import jaxcrs
from jaxcrs import commands
from jaxcrs.survey.tiling import Tiling
from jaxcrs.synthetic import Earth, Plane, line_geometry, record

OCT = {name: value for name, value in SETTINGS.items() if name != "midpoint_aperture"}
SPACE = jaxcrs.SearchSpace(2000, 1700, 2800)


def out_of_band(section):
    """The share of a section's energy that is above the band of the modelled wavelet, dB."""
    power = np.abs(np.fft.rfft(section * np.hanning(SAMPLES))) ** 2
    return 10 * np.log10(power[:, np.fft.rfftfreq(SAMPLES, STEP) > 90].sum() / power.sum())


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"denoise": True}, {"multipath": 1}], ids=["plain", "denoise", "multipath"])
def test_a_far_offset_section_is_true_and_does_not_tear(line, tmp_path, options):
    section = commands.oct(line, tmp_path / "run", offset=400, **OCT, **options).section()[FULL]
    assert out_of_band(section) < -45
    assert snr(section, ideal(EARTH, X, 400)[FULL]) > 8


@pytest.mark.slow
def test_the_section_does_not_depend_on_the_blocks(line, tmp_path, monkeypatch):
    options = {"offset": 200, "node_stride": 3, **OCT}
    first = commands.oct(line, tmp_path / "first", **options)
    monkeypatch.setattr(Tiling, "covering", partial(Tiling.covering, largest=15))
    second = commands.oct(line, tmp_path / "second", **options)
    for name in ("stack", "coherence", "fold"):
        assert snr(second.section(name) + 1e-9, first.section(name)) > 50


@pytest.mark.parametrize("stride", [1, 3])
def test_a_dipping_plane_keeps_its_wavelet_and_its_coherence(stride):
    earth = Earth(2000, (Plane(450, 0.3),))
    gathers = jaxcrs.to_gathers(record(earth, SOURCE, RECEIVER, samples=SAMPLES))
    window = jaxcrs.DipWindow.fitting(gathers, jaxcrs.Aperture(0, 250), SPACE)
    attributes = jaxcrs.OctAttributes(np.sin(np.arctan(0.3)) / 1000, 2000.0)
    stack, want = jaxcrs.oct_stack(gathers, attributes, window, stride=stride), ideal(earth)[FULL]
    assert snr(np.asarray(stack.section.samples)[FULL], want) > 22
    peak = want > 0.8
    assert np.asarray(stack.coherence)[FULL][peak].min() > 0.95
    at = jaxcrs.Points(np.arange(len(stack.fold))[FULL], np.float32(TIMES[want.argmax(1)]))
    fold = jaxcrs.refine(gathers, attributes, window, at=at, steps=0).fold
    np.testing.assert_allclose(np.asarray(stack.fold)[at.bin, want.argmax(1)], fold, rtol=0.1)


@pytest.mark.slow
def test_gradients_match_finite_differences_under_vmap():
    gathers = jaxcrs.to_gathers(record(Earth(2000, (Plane(150),)), *line_geometry(12, 8), samples=64))
    window = jaxcrs.DipWindow.fitting(gathers, jaxcrs.Aperture(0, 250), SPACE)

    def power(velocity, gain):
        scaled = replace(gathers, samples=gathers.samples * gain)
        one = jaxcrs.oct_stack(scaled, jaxcrs.OctAttributes(0.0, velocity), window, stride=2).section
        return (one.samples**2).sum() + (jaxcrs.multipath_stack(scaled, velocity, window, stride=2).samples ** 2).sum()

    with jax.numpy_rank_promotion("raise"):
        both = jax.jit(jax.vmap(jax.value_and_grad(power, (0, 1)), (0, None)))
        values, (by_velocity, by_gain) = jax.device_get(both(np.float32([2099, 2100, 2101]), 1.0))
    assert by_velocity[1] == pytest.approx((values[2] - values[0]) / 2, rel=0.05)
    assert by_gain[1] == pytest.approx(2 * values[1], rel=0.01)
