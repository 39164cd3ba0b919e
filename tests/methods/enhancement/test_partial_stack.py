"""The partial stack of events whose traveltimes and attributes are known exactly."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from lines import snr

from jaxcrs import Aperture, Attributes, Events, Gathers, TimeAxis, hyperbolic, partial_stack

FREQUENCY, SPACING, REACH = 25.0, 12.5, 150.0
TIME = TimeAxis(0.0, 0.004, 300)
X, HALF_OFFSETS = SPACING * np.arange(-12, 13), 25.0 * np.arange(1, 33)
APERTURE, INNER = Aperture(100.0, 1000.0), slice(8, 17)
# Zero-offset time at x = 0, slope, NMO velocity and amplitude. SLOW and FAST cross at a half-offset of 470 m.
SLOW, FAST, DIPPING = (0.4, 0.0, 1500.0, 1.0), (0.68, 0.0, 3000.0, -0.5), (0.4, 4e-4, 1500.0, 0.6)


def traces(*events, half_offsets=HALF_OFFSETS):
    """Ricker wavelets on the hyperbolas of plane reflectors: (bins, offsets, samples)."""
    total = 0.0
    for t0, slope, velocity, amplitude in events:
        time = np.hypot(t0 + slope * X[:, None], 2 * half_offsets / velocity)
        phase = (np.pi * FREQUENCY * (TIME.values - time[..., None])) ** 2
        total = total + amplitude * (1 - 2 * phase) * np.exp(-phase)
    return np.float32(total)


def gathers_of(samples):
    zero = np.zeros(samples.shape[:2], np.float32)
    return Gathers(samples, zero, zero + np.float32(HALF_OFFSETS), zero + 1, zero, TIME, (SPACING,), FREQUENCY, 30.0)


def nearest(*events):
    """The attributes of the event nearest to each zero-offset sample, and a coherence that falls away from it."""
    t0, slope, velocity, _ = np.array(events).T
    apart = abs(t0[:, None, None] + slope[:, None, None] * X[:, None] - TIME.values)
    which = apart.argmin(0)
    return slope[which], 0 * which, 4 / velocity[which] ** 2, 0.01 + 0.8 * np.exp(-((apart.min(0) / 0.05) ** 4))


def stacked(samples, first, second=None, weights=(1.0, 0.0), half_offsets=HALF_OFFSETS, reach=REACH):
    *attributes, coherence = np.stack([first, first if second is None else second], 1).astype(np.float32)
    events = Events(Attributes(*attributes), np.float32(weights)[:, None, None] * np.ones_like(coherence))
    wanted = {"half_offset": np.float32(half_offsets)[None], "half_offset_reach": reach}
    return partial_stack(gathers_of(samples), events, coherence, APERTURE, hyperbolic, **wanted)


def amplitudes(got, *events):
    """(offsets, events): the least-squares factor of each event in the inner gathers."""
    got, parts = np.asarray(got)[INNER], np.stack([traces(event)[INNER] for event in events], -1)
    fits = (np.linalg.lstsq(parts[:, k].reshape(-1, len(events)), got[:, k].ravel())[0] for k in range(got.shape[1]))
    return np.array(list(fits))


def test_a_wavelet_keeps_its_shape_where_moveout_crowds_its_windows_together():
    got = stacked(traces(SLOW), nearest(SLOW))
    assert amplitudes(got, SLOW) == pytest.approx(1, abs=0.05)
    assert snr(got[INNER], traces(SLOW)[INNER]) > 25


def test_events_that_cross_only_at_finite_offset_are_both_kept():
    got, crossing = stacked(traces(SLOW, FAST), nearest(SLOW, FAST)), slice(15, 22)
    assert amplitudes(got, SLOW, FAST) == pytest.approx(1, abs=0.1)
    assert snr(got[INNER, crossing], traces(SLOW, FAST)[INNER, crossing]) > 18


def test_events_that_cross_at_zero_offset_are_weighted_and_added():
    got = stacked(traces(SLOW, DIPPING), nearest(SLOW), nearest(DIPPING), (1.0, 0.5))
    assert np.median(amplitudes(got, SLOW, DIPPING), 0) == pytest.approx([1, 0.5], abs=0.1)


@pytest.mark.parametrize(("weights", "amplitude"), [((1, 1), 1), ((1, 0.5), 1), ((0.5, 0), 0.5), ((0, 0), 0)])
def test_two_events_on_one_operator_count_once(weights, amplitude):
    got = stacked(traces(SLOW), nearest(SLOW), weights=weights)
    assert amplitudes(got, SLOW) == pytest.approx(amplitude, abs=0.05)


def test_operators_that_jump_from_sample_to_sample_do_not_tear_the_traces(rng):
    shape = (len(X), TIME.count)
    spectrum = np.fft.rfft(rng.standard_normal((len(X), len(HALF_OFFSETS), TIME.count)))
    frequency = np.fft.rfftfreq(TIME.count, TIME.step)
    noise = np.fft.irfft(spectrum * (frequency > 10) * (frequency < 45)).astype(np.float32)
    erratic = rng.uniform(-3e-4, 3e-4, shape), np.zeros(shape), rng.uniform(4e-7, 2e-6, shape), rng.random(shape) / 20
    got = np.asarray(stacked(noise, erratic))[INNER]
    power = abs(np.fft.rfft(got * np.hanning(TIME.count))) ** 2
    assert 10 * np.log10(power[..., frequency > 80].sum() / power.sum()) < -35
    assert got.std() < noise.std() / np.sqrt(17 * 9)  # a plain average of the traces in the aperture


@pytest.mark.parametrize("reach", [20.0, 60.0])
def test_no_trace_beyond_the_reach_is_used(reach):
    alone = np.arange(len(HALF_OFFSETS)) == 20
    got = amplitudes(stacked(traces(SLOW) * alone[:, None], nearest(SLOW), reach=reach), SLOW)[:, 0]
    assert not got[abs(HALF_OFFSETS - HALF_OFFSETS[20]) >= reach].any()
    assert got.sum() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_the_units_of_the_samples_do_not_matter(scale):
    samples, attributes = traces(SLOW, FAST), nearest(SLOW, FAST)
    assert np.allclose(stacked(samples * scale, attributes) / scale, stacked(samples, attributes), atol=1e-3)


@pytest.mark.slow
def test_gradients_are_those_of_finite_differences_under_jit_and_vmap():
    slope, normal, nip, coherence = np.float32(nearest(SLOW, FAST))[:, None, 11:14]
    gathers = gathers_of(traces(SLOW, FAST))

    def power(scale):
        events = Events(Attributes(slope, normal, nip * scale), jnp.ones_like(nip))
        wanted = {"half_offset": gathers.half_offset[11:14] * scale, "half_offset_reach": REACH}
        gathers_here = replace(gathers, samples=gathers.samples * scale)
        return (partial_stack(gathers_here, events, coherence, APERTURE, region=(range(11, 14),), **wanted) ** 2).sum()

    with jax.numpy_rank_promotion("raise"):
        values, gradients = jax.jit(jax.vmap(jax.value_and_grad(power)))(jnp.array([1.049, 1.05, 1.051]))
    assert float(gradients[1]) == pytest.approx(float(values[2] - values[0]) / 0.002, rel=0.05)
