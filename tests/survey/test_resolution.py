"""Whitening and deconvolution, against known wavelets."""

import numpy as np
import pytest
from scipy.signal import lfilter, welch

import jaxcrs
from jaxcrs.survey.resolution import deconvolved, whitened

STEP = 0.004


@pytest.fixture
def reflectivity(rng):
    return (rng.normal(size=(20, 1000)) * (rng.random((20, 1000)) < 0.2)).astype(np.float32)


def likeness(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1]


def test_spiking_undoes_a_minimum_phase_wavelet(reflectivity):
    traces = lfilter([1], [1, -1.3, 0.7], reflectivity).astype(np.float32)
    assert likeness(traces, reflectivity) < 0.5 and likeness(deconvolved(traces, STEP, 0.06), reflectivity) > 0.97


def test_a_gap_keeps_the_wavelet_and_removes_its_reverberations(reflectivity):
    primaries = lfilter([0.5, 1, -0.8, -0.3], [1], reflectivity)
    traces = lfilter([1], [1, *[0] * 19, 0.7], primaries).astype(np.float32)
    assert likeness(traces, primaries) < 0.75 and likeness(deconvolved(traces, STEP, 0.1, 0.04), primaries) > 0.96


def test_whitening_levels_the_band_with_no_delay_and_a_second_time_changes_little(reflectivity):
    frequency = np.fft.rfftfreq(1000, STEP)
    traces = np.fft.irfft(np.fft.rfft(reflectivity) * np.exp(-frequency / 30)).astype(np.float32)
    white = whitened(traces, STEP, (15, 80))
    at, power = welch(white, 1 / STEP, nperseg=64)
    level = 10 * np.log10(power.mean(0))
    assert np.ptp(level[(at > 20) & (at < 75)]) < 3 and level[at > 100].max() < level.max() - 30
    band = np.fft.irfft(np.fft.rfft(reflectivity) * ((frequency > 15) & (frequency < 80)))
    assert likeness(white, band) > 0.85 and likeness(whitened(white, STEP, (15, 80)), white) > 0.97


def test_dead_traces_stay_zero_and_the_scale_does_not_matter(reflectivity):
    reflectivity[3] = 0
    assert not whitened(reflectivity, STEP, (15, 80))[3].any() and not deconvolved(reflectivity, STEP, 0.1)[3].any()
    np.testing.assert_allclose(
        whitened(1e30 * reflectivity, STEP, (15, 80)), whitened(reflectivity, STEP, (15, 80)), atol=1e-3
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"whiten": "20:300"}, "within 0 to 125 Hz"),
        ({"decon": 5}, "in seconds"),
        ({"decon_gap": 0.02}, "needs a --decon"),
    ],
)
def test_wrong_settings_are_refused(reflectivity, settings, message):
    survey = jaxcrs.Survey.from_arrays(reflectivity, np.zeros(20), 25.0 * np.arange(20), STEP)
    with pytest.raises(jaxcrs.InputError, match=message):
        jaxcrs.precondition(survey, **settings)


def test_the_options_reach_the_traces(reflectivity):
    traces = lfilter([1], [1, -1.3, 0.7], reflectivity).astype(np.float32)
    survey, every = jaxcrs.Survey.from_arrays(traces, np.zeros(20), 25.0 * np.arange(20), STEP), np.arange(20)
    assert likeness(jaxcrs.precondition(survey, decon=0.06).traces[every], reflectivity) > 0.97
    np.testing.assert_array_equal(
        jaxcrs.precondition(survey, whiten=(15, 80)).traces[every], whitened(traces, STEP, (15, 80))
    )
