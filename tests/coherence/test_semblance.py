"""The interpolator and semblance, against analytic values, NumPy and finite differences."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from small_lines import APERTURE, FREQUENCY, HALF_OFFSETS, PLANE, POINT, STEP, TIMES, V0, X, line, truth

from jaxcrs.coherence.semblance import semblance
from jaxcrs.coherence.spline import Spline, deposit
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.gathers import Points
from jaxcrs.methods.spectra import velocity_spectrum
from jaxcrs.synthetic import Plane, ricker
from jaxcrs.traveltime.crs import nonhyperbolic

AT, TRUE = truth(PLANE, np.array([0, 10, 20]))
OFF = Attributes(TRUE.slope + 4e-5, TRUE.normal_curvature + 2e-7, TRUE.nip_curvature * 1.04)


@jax.jit
@jax.value_and_grad
def total(inputs, at=AT):
    return semblance(*inputs, APERTURE, at=at).sum()


@pytest.fixture(scope="module")
def noisy():
    return line(PLANE, noise=0.5)


def test_the_spline_reads_a_wavelet_between_its_samples():
    axis = TimeAxis(0.1, STEP, 100)
    spline = Spline.through(ricker(FREQUENCY * (axis.values - 0.3))[None], axis)
    times = np.linspace(-1, 1.5, 4001)
    np.testing.assert_allclose(spline.at(times[None])[0], ricker(FREQUENCY * (times - 0.3)), atol=3e-3)
    np.testing.assert_allclose(spline.of_traces(0, axis.values), ricker(FREQUENCY * (axis.values - 0.3)), atol=2e-4)


def test_deposit_is_the_adjoint_of_reading():
    random, axis = np.random.default_rng(0), TimeAxis(0.1, STEP, 50)
    samples, values = random.normal(size=(3, 50)), random.normal(size=200)
    trace, times = random.integers(3, size=200), random.uniform(0, 0.4, 200)
    forward = np.vdot(Spline.through(samples, axis).of_traces(trace, times), values)
    assert np.vdot(samples, deposit(values, trace, times, 3, axis)) == pytest.approx(forward, rel=1e-5)


@pytest.mark.parametrize("attributes", [TRUE, OFF])
def test_semblance_is_that_of_plain_numpy(noisy, attributes):
    lags = np.linspace(-1, 1, 81) / FREQUENCY
    taper, expected = np.cos(np.pi * lags * FREQUENCY / 2) ** 2, []
    half = np.abs(noisy.half_offset).ravel()
    for k, (bin, t0) in enumerate(zip(AT.bin, AT.t0, strict=True)):
        away = np.repeat(X - X[bin], len(HALF_OFFSETS))
        weight = np.asarray(APERTURE.midpoint_weight(away, 100.0, (20.0,)) * APERTURE.offset_weight(half, t0))
        times = np.asarray(nonhyperbolic(jax.tree.map(lambda leaf, k=k: leaf[k], attributes), t0, away, half))
        sinc = np.sinc((times[:, None, None] + lags[:, None] - TIMES) / STEP)
        u = np.einsum("nlt,nt->nl", sinc, noisy.samples.reshape(len(away), -1))
        expected.append((weight @ u) ** 2 @ taper / (weight.sum() * weight @ u**2 @ taper))
    np.testing.assert_allclose(semblance(noisy, attributes, APERTURE, at=AT), expected, rtol=0.05)


def test_an_exact_operator_has_a_semblance_of_one():
    at, attributes = truth(POINT, AT.bin)
    np.testing.assert_allclose(semblance(line(POINT), attributes, APERTURE, at=at), 1, atol=5e-3)


@pytest.mark.parametrize(
    ("part", "name", "step"),
    [
        (1, "slope", 2e-6),
        (1, "normal_curvature", 2e-8),
        (1, "nip_curvature", 3e-9),
        (0, "samples", 0.05),
        (0, "displacement", 0.2),
        (0, "half_offset", 0.2),
    ],
)
def test_gradients_match_finite_differences(noisy, part, name, step):
    inputs = (noisy, OFF)
    gradient = np.asarray(getattr(total(inputs, AT)[1][part], name))
    change = (step * np.sign(gradient) * np.random.default_rng(0).random(gradient.shape)).astype(np.float32)

    def moved(by):
        changed = list(inputs)
        changed[part] = replace(inputs[part], **{name: getattr(inputs[part], name) + by})
        return float(total(tuple(changed), AT)[0])

    assert np.vdot(gradient, change) > 1e-4
    assert (moved(change) - moved(-change)) / 2 == pytest.approx(np.vdot(gradient, change), rel=0.02)


@pytest.mark.parametrize("case", ["silent", "dead", "time zero", "past the end", "fold one"])
def test_value_and_gradient_are_finite(noisy, case):
    alone = np.zeros_like(noisy.live)
    alone[AT.bin, 0] = 1
    gathers, t0, expected = {
        "silent": (replace(noisy, samples=0 * noisy.samples), AT.t0, 0),
        "dead": (replace(noisy, live=0 * noisy.live), AT.t0, 0),
        "time zero": (noisy, 0 * AT.t0, pytest.approx(0, abs=0.3)),
        "past the end": (noisy, AT.t0 + 5, pytest.approx(0, abs=1e-6)),
        "fold one": (replace(noisy, live=alone), AT.t0, pytest.approx(3, abs=0.03)),
    }[case]
    value, gradient = total((gathers, TRUE), Points(AT.bin, t0))
    assert float(value) == expected
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))


@pytest.mark.parametrize("scale", [1e-22, 1e12])
def test_the_scale_of_the_samples_does_not_matter(noisy, scale):
    value, (by_trace, by_attribute) = total((noisy, OFF), AT)
    scaled, gradient = total((replace(noisy, samples=noisy.samples * np.float32(scale)), OFF), AT)
    np.testing.assert_allclose(scaled, value, rtol=1e-5)
    np.testing.assert_allclose(jax.tree.leaves(gradient[1]), jax.tree.leaves(by_attribute), rtol=1e-3)
    np.testing.assert_allclose(gradient[0].samples * scale, by_trace.samples, atol=1e-6)


def test_a_velocity_spectrum_peaks_at_the_nmo_velocity():
    plane, velocities = Plane(300, 0.3), np.arange(1700, 2500, 10.0)
    at, _ = truth(plane, np.array([5, 20]))
    spectrum = velocity_spectrum(line(plane, noise=0.02), at.bin, velocities)
    assert spectrum.shape == (2, len(velocities), len(TIMES))
    peaks = np.asarray(spectrum)[[0, 1], :, np.rint(at.t0 / STEP).astype(int)].argmax(1)
    np.testing.assert_allclose(velocities[peaks], V0 * np.hypot(1, 0.3), atol=30)


def test_the_ringing_of_a_spline_in_a_mute_is_no_event():
    gathers, first = line(noise=1.0), 100 + 3 * np.arange(len(X) * len(HALF_OFFSETS)).reshape(len(X), -1, 1) % 40
    muted = replace(gathers, samples=gathers.samples * (np.arange(len(TIMES)) >= first))
    above = Points(15, np.linspace(0.25, 0.45, 400, dtype=np.float32))
    # Of the 120 traces in the aperture, a few reach these windows, and they hold only noise.
    assert semblance(muted, Attributes(0.0, 0.0, 0.0), APERTURE, at=above).max() < 0.1
