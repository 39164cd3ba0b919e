"""The stack over all angles, against zero-offset sections with exact traveltimes."""

from dataclasses import replace

import numpy as np
import pytest

import jaxcrs
from jaxcrs import Aperture, InputError, SearchSpace, all_angles_stack
from jaxcrs.synthetic import Diffractor, Earth, Plane, record, volume_geometry

SAMPLES, STEP = 250, 0.004
X, HALF_OFFSETS = 12.5 * np.arange(57), 25.0 * np.arange(1, 13)
INNER = slice(17, 40)
SPACE = SearchSpace(2000, 1700, 2800, float(np.radians(50)))
EARTHS = {
    "flat": (Plane(250), Plane(500), Plane(850)),
    "dipping": (Plane(250, 0.2), Plane(500, 0.5)),
    "diffractors": (Diffractor(350, 300), Diffractor(200, 700)),
    "crossing": (Plane(500), Plane(385, 0.5, amplitude=0.7)),
}


def gathers_of(events, noise=0.0):
    midpoint, half = (a.ravel() for a in np.meshgrid(X, HALF_OFFSETS, indexing="ij"))
    survey = record(Earth(2000, events), midpoint - half, midpoint + half, samples=SAMPLES, noise=noise, seed=3)
    return replace(jaxcrs.to_gathers(survey, cmp_spacing=12.5, frequency=25), bandwidth=30.0)


def stacked(gathers, half_width=100.0):
    return np.asarray(all_angles_stack(gathers, Aperture(half_width, 350, 1700), SPACE).samples)[INNER]


def gains(samples, events):
    """The least-squares amplitude of each event in a section, relative to its true one."""
    parts = [record(Earth(2000, (event,)), X, X, samples=SAMPLES).traces[INNER].ravel() for event in events]
    return np.linalg.lstsq(np.stack(parts, 1), samples.ravel())[0]


@pytest.mark.slow
@pytest.mark.parametrize("half_width", [100.0, 150.0])
@pytest.mark.parametrize("name", EARTHS)
def test_events_keep_their_amplitudes(name, half_width):
    events = EARTHS[name]
    np.testing.assert_allclose(gains(stacked(gathers_of(events), half_width), events), 1, atol=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("name", EARTHS)
def test_noise_neither_changes_amplitudes_nor_tears_the_section(name):
    samples = stacked(gathers_of(EARTHS[name], noise=0.2))
    np.testing.assert_allclose(gains(samples, EARTHS[name]), 1, atol=0.1)
    power = np.abs(np.fft.rfft(samples * np.hanning(SAMPLES))) ** 2
    assert power[:, np.fft.rfftfreq(SAMPLES, STEP) > 90].sum() < 1e-5 * power.sum()


@pytest.mark.slow
def test_empty_bins_do_not_dim_events():
    events, alive = (Plane(500),), np.float32(np.arange(len(X)) % 2)[:, None]
    gathers = gathers_of(events)
    gathers = replace(gathers, samples=gathers.samples * alive[..., None], live=gathers.live * alive)
    np.testing.assert_allclose(gains(stacked(gathers), events), 1, atol=0.05)


def test_a_volume_is_refused():
    gathers = jaxcrs.to_gathers(record(Earth(2000, (Plane(100),)), *volume_geometry(6, 6, 3), samples=64))
    with pytest.raises(InputError, match="lines only"):
        all_angles_stack(gathers, Aperture(50, 100), SPACE)
