"""Standard errors against the scatter of many noise realisations, and smoothing against the truth."""

import jax
import numpy as np
import pytest
from small_lines import (
    APERTURE,
    CROSSING,
    DOME,
    FREQUENCY,
    PLANE,
    POINT,
    SPACE,
    V0,
    X,
    everywhere,
    line,
    on_event,
    rms,
    truth,
)

from jaxcrs.core.attributes import Attributes
from jaxcrs.core.gathers import Section
from jaxcrs.core.pytrees import take
from jaxcrs.core.wavefield import to_wavefield
from jaxcrs.inversion.crs.find import find_events
from jaxcrs.inversion.crs.smoothing import smooth_attributes
from jaxcrs.inversion.strategy import Strategy
from jaxcrs.inversion.uncertainty import wavefield_errors
from jaxcrs.methods.stacking.stack import stack

pytestmark = pytest.mark.slow

WITH_ERRORS = Strategy(errors=True)


def misses(attributes, event):
    """(3, bins): the errors in angle, V_NMO and K_N."""
    at, true = truth(event)
    found, true = (to_wavefield(values, at.t0, V0) for values in (on_event(attributes, event), true))
    return np.array([found.angle - true.angle, found.v_nmo - true.v_nmo, found.k_n - true.k_n])


@pytest.mark.parametrize(("event", "noise"), [(PLANE, 0.5), (PLANE, 1.2), (POINT, 0.8)])
def test_one_sigma_covers_the_truth_two_times_in_three(event, noise):
    covered = []
    for seed in range(60):
        events = take(find_events(line(event, noise=noise, seed=seed), APERTURE, SPACE, strategy=WITH_ERRORS), 0)
        sigma = wavefield_errors(*on_event((events.attributes, events.errors), event), truth(event)[0].t0, V0)
        covered.append(np.abs(misses(events.attributes, event)) < np.array([sigma.angle, sigma.v_nmo, sigma.k_n]))
    coverage = np.mean(covered, axis=(0, 2))
    print(f"coverage of angle, V_NMO and K_N: {coverage.round(2)}")
    np.testing.assert_allclose(coverage, 0.68, atol=0.1)


@pytest.mark.parametrize(("method", "limits"), [("filter", [0.9, 0.9, 0.5]), ("inversion", [0.9, 0.95, 0.8])])
def test_smoothing_lowers_the_errors(method, limits):
    before, after = [], []
    for seed in range(10):
        gathers = line(DOME, noise=1.2, seed=seed)
        rough = take(find_events(gathers, APERTURE, SPACE, strategy=WITH_ERRORS).attributes, 0)
        if method == "filter":
            smooth = smoothed(rough, stack(gathers, rough, APERTURE).coherence)
        else:
            smooth = take(find_events(gathers, APERTURE, SPACE, strategy=Strategy(regularize=3)).attributes, 0)
        before.append(misses(rough, DOME))
        after.append(misses(smooth, DOME))
    ratio = [rms(np.array(after)[:, k]) / rms(np.array(before)[:, k]) for k in range(3)]
    print(f"RMS errors of angle, V_NMO and K_N, after over before: {np.round(ratio, 2)}")
    np.testing.assert_array_less(ratio, limits)


def smoothed(attributes, coherence):
    gathers = line(PLANE)
    section = Section(gathers.samples[:, 0], gathers.time, gathers.spacing)
    return smooth_attributes(section, attributes, np.float32(coherence), APERTURE, frequency=FREQUENCY, reach=120.0)


def test_smoothing_stops_at_a_fault():
    right = (X > 300)[:, None]
    attributes = everywhere(Attributes(0.0, 0.0, np.where(right, 1.02e-6, 1e-6)))
    blurred = smoothed(attributes, 0.8).nip_curvature
    assert (blurred[14, 100:] > 1.004e-6).all()
    kept = smoothed(attributes, np.where(X == 300, 0.2, 0.8)[:, None]).nip_curvature
    np.testing.assert_allclose(kept[X != 300, 5:], attributes.nip_curvature[X != 300, 5:], rtol=1e-4)


def test_smoothing_stops_at_a_crossing():
    first, second = (everywhere(take(truth(event)[1], 0)) for event in CROSSING)
    attributes = jax.tree.map(lambda a, b: np.where((np.abs(X - 300) < 50)[:, None], a, b), first, second)
    np.testing.assert_allclose(smoothed(attributes, 0.8).slope[:, 100:150], attributes.slope[:, 100:150], rtol=1e-3)
