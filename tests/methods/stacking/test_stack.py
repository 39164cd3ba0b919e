"""The stacks, against the modelled zero-offset section."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from small_lines import (
    APERTURE,
    CROSSING,
    FREQUENCY,
    HALF_OFFSETS,
    INNER,
    PLANE,
    POINT,
    SPACE,
    TIMES,
    V0,
    X,
    everywhere,
    line,
    on_event,
    rms,
    truth,
)

from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.axes import Profile
from jaxcrs.inversion.crs.find import find_events
from jaxcrs.inversion.strategy import Strategy
from jaxcrs.methods.stacking.conflicting_dips import stack_events
from jaxcrs.methods.stacking.stack import fresnel_half_width, stack
from jaxcrs.synthetic import Diffractor, Earth, Plane, ricker

FLAT = everywhere(Attributes(0.0, 0.0, 4 / V0**2))
CONFLICTING = Strategy(dips=3, denoise=True)


def section(*events):
    return sum(e.amplitude * ricker(FREQUENCY * (TIMES - truth(e, np.arange(len(X)))[0].t0[:, None])) for e in events)


def misfit(samples, *events):
    return rms((samples - section(*events))[INNER]) / rms(section(*events)[INNER])


def searched(gathers, strategy):
    events = find_events(gathers, APERTURE, SPACE, strategy=strategy)
    return np.asarray(stack_events(gathers, events, APERTURE).section.samples)


def test_true_attributes_keep_the_amplitude():
    result = stack(line(PLANE), everywhere(Attributes(*(v[0] for v in jax.tree.leaves(truth(PLANE)[1])))), APERTURE)
    np.testing.assert_allclose(on_event(result.section.samples, PLANE), on_event(section(PLANE), PLANE), atol=0.02)
    assert on_event(result.coherence, PLANE).min() > 0.97


@pytest.mark.parametrize("event", [PLANE, POINT])
@pytest.mark.slow
def test_one_event_keeps_its_wavelet_and_does_not_count_twice(event):
    assert misfit(searched(line(event, noise=0.1), CONFLICTING), event) < 0.1


@pytest.mark.slow
def test_crossing_events_add():
    samples = searched(line(*CROSSING, noise=0.1), CONFLICTING)
    assert misfit(samples, *CROSSING) < 0.2
    assert samples[15].max() == pytest.approx(section(*CROSSING)[15].max(), rel=0.1)


@pytest.mark.slow
def test_denoised_noise_is_no_stronger_than_a_plain_average():
    noise = line(noise=1.0)
    assert rms(searched(noise, CONFLICTING)) < rms(stack(noise, FLAT, APERTURE).section.samples)


def test_the_stack_is_linear_and_passes_a_dot_test():
    gathers, random = line(PLANE), np.random.default_rng(0)
    attributes = replace(FLAT, slope=random.uniform(-5e-4, 5e-4, FLAT.slope.shape).astype(np.float32))

    def forward(samples):
        return stack(replace(gathers, samples=samples), attributes, APERTURE).section.samples

    first, second = random.standard_normal((2, *gathers.samples.shape), np.float32)
    np.testing.assert_allclose(forward(3 * first - second), 3 * forward(first) - forward(second), atol=1e-5)
    image = random.standard_normal(FLAT.slope.shape, np.float32)
    (adjoint,) = jax.vjp(forward, second)[1](image)
    assert np.vdot(first, adjoint) == pytest.approx(np.vdot(forward(first), image), rel=1e-3)


def test_apertures_vary_with_time_and_the_mute_limits_stretch():
    gathers = line(PLANE)
    aperture = Aperture(Profile((0.3, 0.5), (20, 100)), 1000.0, mute_velocity=V0, max_stretch=0.3)

    def reached(bins=slice(None), slots=slice(None)):
        samples = np.zeros_like(gathers.samples)
        samples[bins, slots] = 1
        return np.abs(stack(replace(gathers, samples=samples), FLAT, aperture).section.samples[15]) > 1e-4

    # The bin 80 m away comes in when the half-width plus half a bin passes 80 m.
    assert TIMES[reached(bins=19).argmax()] == pytest.approx(0.3 + 0.2 * 50 / 80, abs=0.008)
    assert not reached(bins=21).any()
    farthest = np.abs(gathers.half_offset[15]).argmax()
    t0 = TIMES[reached(slots=farthest).argmax()]
    assert np.hypot(t0, 2 * HALF_OFFSETS[-1] / V0) / t0 - 1 == pytest.approx(0.3, abs=0.01)


def test_reflection_and_diffraction_part_by_half_a_period_at_the_fresnel_half_width():
    earth = Earth(V0, ())
    t0, plane = earth.attributes(Plane(1500), 0.0)
    width = float(fresnel_half_width(plane, t0, FREQUENCY))
    assert earth.traveltime(Diffractor(0, 1500), width, width) - t0 == pytest.approx(0.5 / FREQUENCY, rel=0.02)
    assert fresnel_half_width(earth.attributes(Diffractor(0, 1500), 0.0)[1], t0, FREQUENCY, 400.0) == 400


def test_a_half_width_for_each_sample_narrows_the_stack():
    result = stack(line(PLANE), FLAT, APERTURE, half_width=np.where(TIMES < 0.4, 40.0, 1e4))
    assert result.fold[15, 75] == pytest.approx(5 * len(HALF_OFFSETS))
    assert 10 * len(HALF_OFFSETS) < result.fold[15, 125] <= 11 * len(HALF_OFFSETS)
