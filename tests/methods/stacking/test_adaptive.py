"""The adaptive stack, against exact traveltimes and the wave equation."""

from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pytest
import waves
from lines import DIPPING, FLAT, FULL, POINT, RECEIVER, SOURCE, STEP, TIMES, X, ideal, modelled, on, snr

import jaxcrs
from jaxcrs import Aperture, Attributes, Events, InputError, SearchSpace, Survey, adaptive_stack
from jaxcrs.synthetic import Earth, Plane

pytestmark = pytest.mark.slow

APERTURE, SPACE = Aperture(125, 240, 1700), SearchSpace(2000, 1700, 2800, np.radians(50))
NOISE = modelled(Earth(2000, ()), noise=1)
PLAIN = 1 / np.sqrt(21 * 8)  # the noise in a plain average of a full supergather


def gathered(traces):
    return jaxcrs.to_gathers(Survey.from_arrays(traces, SOURCE, RECEIVER, STEP), frequency=26, bandwidth=30)


def stacked(traces, **options):
    gathers = gathered(traces)
    events = jaxcrs.find_events(gathers, APERTURE, SPACE)
    return jax.device_get(adaptive_stack(gathers, events, APERTURE, SPACE, **options))


@cache
def faulted():
    return waves.scattered(SOURCE, RECEIVER), waves.scattered(X, X)


def test_clean_data_get_no_false_event_and_crossing_events_add():
    earth = Earth(2000, (FLAT, DIPPING, POINT, Plane(700, -0.2, amplitude=0.6)))
    section = stacked(modelled(earth) + 0.01 * NOISE).stack.section.samples
    empty = np.all([np.abs(earth.traveltime(event, X, X)[:, None] - TIMES) > 0.07 for event in earth.events], 0)
    assert np.abs(section * empty)[2:-2].max() < 0.04  # the end bins hold one trace each
    assert snr(section[FULL], ideal(earth)[FULL]) > 18


def test_noise_is_not_lined_up_and_does_not_tear_the_section():
    section = stacked(NOISE).stack.section.samples[FULL, 75:-15]
    assert section.std() < 1.05 * PLAIN  # a stack that lines up noise gives about 1.8
    power = np.abs(np.fft.rfft(section * np.hanning(section.shape[1]))) ** 2
    assert power[:, np.fft.rfftfreq(section.shape[1], STEP) > 85].sum() < 1e-4 * power.sum()


def test_a_bed_too_faint_to_search_for_keeps_its_amplitude_between_stronger_ones():
    faint = Plane(550, 0.05, amplitude=4 * PLAIN)
    earth = Earth(2000, (Plane(350, 0.05), faint, Plane(750, 0.05)))
    section = stacked(modelled(earth) + NOISE).stack.section.samples
    assert on(faint, section, earth)[FULL].mean() > 0.75 * on(faint, ideal(earth), earth)[FULL].mean()


def test_a_faint_event_under_strong_bedding_is_found_in_the_residual():
    beds = tuple(Plane(depth, amplitude=(-1) ** k) for k, depth in enumerate(range(300, 900, 55)))
    steep = Earth(2000, (Plane(330, 0.45, amplitude=0.2),))
    result = stacked(modelled(Earth(2000, beds)) + modelled(steep) + 0.2 * NOISE)
    later, want = result.stack.parts.section.samples[1:].sum(0)[FULL], ideal(steep)[FULL]
    assert (later * want).sum() / (want**2).sum() == pytest.approx(1, abs=0.25)
    slope = on(steep.events[0], result.events.attributes.slope[1], steep)[FULL]
    assert np.median(slope) == pytest.approx(np.sin(np.arctan(0.45)) / 1000, rel=0.03)


def test_a_fault_stays_sharp_and_the_midpoint_aperture_shrinks_there():
    traces, truth = faulted()
    result, at_fault = stacked(traces + waves.noise(len(traces), 0.05)), slice(44, 61)
    assert snr(result.stack.section.samples[FULL], truth[FULL]) > 18
    assert snr(result.stack.section.samples[at_fault], truth[at_fault]) > 15
    assert np.median(result.half_width[at_fault, 70:200]) < 60


def test_a_gap_wider_than_the_aperture_has_no_dip_and_no_stack():
    earth, outside = Earth(2000, (FLAT, DIPPING)), np.abs(np.arange(len(X)) - 55) > 17
    whole = gathered(modelled(earth))
    gathers = replace(whole, samples=whole.samples * outside[:, None, None], live=whole.live * outside[:, None])
    events = jaxcrs.find_events(gathers, APERTURE, SPACE)
    result = jax.device_get(adaptive_stack(gathers, events, APERTURE, SPACE))
    for section in (result.stack.section.samples, result.half_width, result.events.attributes.slope[0]):
        assert not section[52:57].any()
    beside = np.r_[20:38, 73:90]
    assert snr(result.stack.section.samples[beside], ideal(earth)[beside]) > 20


def test_apertures_widen_with_the_noise():
    traces, truth = faulted()
    quiet, noisy = (stacked(traces + waves.noise(len(traces), rms)) for rms in (0.02, 1.0))
    assert np.median(noisy.half_width[FULL, 70:200]) > 1.25 * np.median(quiet.half_width[FULL, 70:200])
    assert np.quantile(noisy.half_offset[FULL, 70:200], 0.25) > 1.2 * np.quantile(quiet.half_offset[FULL, 70:200], 0.25)
    # Adapting costs under 1 dB where the widest aperture is best. That holds 21 bins, and so gains at most 13.2 dB.
    fixed = stacked(traces + waves.noise(len(traces), 1.0), adapt="none")
    sections = noisy.stack.section.samples, fixed.stack.section.samples, noisy.cmp
    adapted, widest, one_bin = (snr(section[FULL], truth[FULL]) for section in sections)
    assert adapted > widest - 1 and adapted > one_bin + 10


def test_energy_at_far_offsets_alone_is_left_out_and_shown():
    bed, ghost = Earth(2000, (Plane(350), Plane(800))), Earth(2400, (Plane(690),))
    far = (RECEIVER - SOURCE > 280)[:, None]
    result = stacked(modelled(bed) + far * modelled(ghost) + 0.05 * NOISE)
    assert np.abs(result.stack.section.samples[FULL, 130:160]).max() < 0.1
    assert 2 / np.sqrt(result.events.first.nip_curvature[FULL, 144]) == pytest.approx(2000, rel=0.05)
    assert np.abs(result.left_out[FULL]).max() < 0.25


def test_what_a_wrong_operator_loses_shows_in_what_was_left_out():
    earth = Earth(2000, (DIPPING,))
    gathers = gathered(modelled(earth) + 0.01 * NOISE)
    events = Events(Attributes(-5e-4, 0.0, 1e-6), np.ones((1, 1, 1), np.float32))
    result = adaptive_stack(gathers, events, APERTURE, SPACE, dips=1, adapt="none")
    assert snr(np.asarray(result.left_out)[FULL], ideal(earth)[FULL]) > 10


def test_gradients_match_finite_differences(rng):
    gathers = jax.tree.map(lambda leaf: leaf[30:51], gathered(modelled(Earth(2000, (FLAT, POINT))) + 0.3 * NOISE))
    direction = gathers.samples * rng.uniform(0, 1, gathers.samples.shape[:2])[..., None].astype(np.float32)

    @jax.jit
    def power(change):
        events = Events(Attributes(0.0, 0.0, 0.9e-6 * (1 + change[0])), np.ones((1, 1, 1), np.float32))
        changed = replace(gathers, samples=gathers.samples + change[1] * direction)
        return (adaptive_stack(changed, events, APERTURE, SPACE, dips=1).stack.section.samples ** 2).sum()

    differences = [(power(step) - power(-step)) / 0.02 for step in 0.01 * np.eye(2, dtype=np.float32)]
    np.testing.assert_allclose(jax.grad(power)(np.zeros(2, np.float32)), differences, rtol=0.03)


@pytest.mark.parametrize(("options", "message"), [({"adapt": "offsets"}, "'offset'"), ({"dips": 1}, "raise dips")])
def test_impossible_options_are_refused(options, message):
    events = Events(Attributes(0.0, 0.0, 1e-6), np.ones((2, 1, 1), np.float32))
    with pytest.raises(InputError, match=message):
        adaptive_stack(gathered(NOISE), events, APERTURE, SPACE, **options)
