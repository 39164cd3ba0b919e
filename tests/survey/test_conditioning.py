"""Each step of preconditioning does what its name says, by the right amount."""

import numpy as np
import pytest
from segy import end_on, noise

from jaxcrs.core.axes import TimeAxis
from jaxcrs.errors import InputError
from jaxcrs.inspection.preconditioning import condition
from jaxcrs.survey.conditioning import Conditioning, Shifted, is_unbalanced
from jaxcrs.survey.survey import Survey

pytestmark = pytest.mark.filterwarnings("error")

S, G = end_on(20, 16)
T = 0.004 * np.arange(500)


def ricker(time, frequency=25):
    square = (np.pi * frequency * (T - np.reshape(time, (-1, 1)))) ** 2
    return (1 - 2 * square) * np.exp(-square)


def line(data, source=S, receiver=G, **more):
    return Survey.from_arrays(np.broadcast_to(data, (len(source), len(T))), source, receiver, 0.004, **more)


def conditioned(survey, **options):
    return condition(survey, Conditioning(**options)).traces[np.arange(len(survey))]


def decibels(part, whole):
    return 10 * np.log10((part**2).sum() / (whole**2).sum())


@pytest.mark.parametrize(("frequency", "gain"), [(5, 0), (15, 0.5), (30, 1), (60, 0.5), (90, 0)])
def test_bandpass_has_zero_phase_and_half_amplitude_corners(frequency, gain):
    wave = np.cos(2 * np.pi * frequency * T)
    np.testing.assert_allclose(conditioned(line(wave), bandpass="15:60")[0, 150:350], gain * wave[150:350], atol=0.01)


@pytest.mark.parametrize("scale", [1e-22, 1, 1e12])
@pytest.mark.parametrize("bandpass", [None, "5:90"])
def test_agc_levels_any_amplitude(scale, bandpass):
    samples = conditioned(line(scale * noise(len(S), 500) * np.exp(-3 * T)), agc=0.2, bandpass=bandpass)
    np.testing.assert_allclose(np.sqrt((samples**2).mean(0))[30:-30], 1, atol=0.2)


def test_agc_keeps_silence_silent():
    samples = conditioned(line(noise(len(S), 500) * ((T > 0.5) & (T < 1))), agc=0.1)
    assert not samples[:, T > 1].any()
    assert np.abs(samples).max() <= 5.01


def test_gain_counts_time_from_the_shot():
    np.testing.assert_allclose(conditioned(line(1.0, delay=0.5), gain_power=2)[3], (T + 0.5) ** 2, rtol=1e-5)


def test_top_mute_follows_offset():
    survey, start = condition(line(1.0), Conditioning(top_mute="100:0.2,500:0.6")), (0.1 + (G - S) / 1e3)[:, None]
    samples = survey.traces[np.arange(len(S))]
    assert not samples[start - 1e-4 > T].any()
    assert (samples[start + 0.033 < T] == 1).all()
    np.testing.assert_allclose(survey.onset, start[:, 0] + 0.016, atol=1e-6)


def test_amplitudes_that_fall_with_offset_are_unbalanced():
    data = noise(len(S), 500) * (100 / (G - S)[:, None]) ** 2
    assert is_unbalanced(line(data))
    assert not is_unbalanced(line(noise(len(S), 500)))


@pytest.mark.parametrize("datum", [1480, 1550])
def test_flat_datum_flattens_a_flat_reflector(datum):
    heights = 1500 + 20 * np.sin(np.column_stack([S, G]) / 90)
    survey = line(ricker((heights - 700).sum(1) / 2000), elevation=heights)
    samples = conditioned(survey, datum=datum, replacement_velocity=2000)
    assert np.abs(samples - ricker(2 * (datum - 700) / 2000)).max() < 1e-3


@pytest.mark.parametrize("bearing", [1, 1j, np.exp(0.7j)])
def test_floating_datum_removes_bumps_and_keeps_the_slope(bearing):
    s, g = end_on(120, 16)
    ends = np.column_stack([s, g])
    heights, inner = 1500 + 0.03 * ends + 10 * np.sin(ends / 20), (s > 500) & (g < 2900)
    survey = line(ricker((heights - 700).sum(1) / 2000), s * bearing, g * bearing, elevation=heights)
    samples = conditioned(survey, datum="floating", replacement_velocity=2000)
    assert np.abs(samples - ricker((1600 + 0.03 * (s + g)) / 2000))[inner].max() < 0.1


@pytest.mark.parametrize("spread", ["end-on", "split", "uneven"])
@pytest.mark.parametrize("bearing", [1, np.exp(2j)])
def test_fan_filter_removes_ground_roll_and_keeps_the_reflection(spread, bearing):
    rng = np.random.default_rng(0)
    offset = 10.0 * (np.arange(96) + (3 if spread == "end-on" else -47.5))
    offset = rng.permutation(offset + rng.uniform(-1, 1, 96) * (spread == "uneven"))
    source = np.repeat([0.0, 50.0], 96) * bearing
    roll, reflection = ricker(0.1 + np.abs(offset) / 600, 10), ricker(np.hypot(0.7, offset / 2500))

    def filtered(data):
        return conditioned(line(np.tile(data, (2, 1)), source, source + np.tile(offset, 2) * bearing), fan_filter=900)

    assert decibels(filtered(roll)[96:], roll) < -14
    assert decibels(filtered(reflection)[96:] - reflection, reflection) < -18


def test_traces_do_not_depend_on_how_they_are_asked_for():
    options = Conditioning(bandpass="10:60", agc=0.3, fan_filter=900, top_mute="0:0.1,500:0.3")
    traces, some = condition(line(noise(len(S), 500)), options).traces, np.array([200, 3, 17, 3])
    np.testing.assert_allclose(traces[some], traces[np.arange(len(S))][some], atol=1e-5)
    assert traces[some[:0]].shape == (0, 500)


@pytest.mark.parametrize(
    ("options", "elevation", "message"),
    [
        ({"bandpass": "130:200"}, None, "125 Hz"),
        ({"agc": 0.004}, None, "--agc is in seconds"),
        ({"datum": 0, "replacement_velocity": 2000}, None, "no elevations"),
        ({"datum": 0}, 1500, "--replacement-velocity"),
        ({"datum": 0, "replacement_velocity": 2000}, 1500, "near the surface"),
    ],
)
def test_refusal(options, elevation, message):
    with pytest.raises(InputError, match=message):
        condition(line(1.0, elevation=elevation), Conditioning(**options))


def test_a_shift_keeps_the_mute_clean():
    traces = np.float32(np.arange(100) >= np.array([[20], [20], [0]]))
    shifted = Shifted(traces, TimeAxis(0, 0.004, 100), np.array([0.009, -0.009, 0.009]))[np.arange(3)]
    assert (shifted != 0).argmax(1).tolist() == [22, 17, 0]
