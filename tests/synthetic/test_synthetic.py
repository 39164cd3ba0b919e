"""The modelling, against closed forms."""

import numpy as np
import pytest

from jaxcrs.errors import InputError
from jaxcrs.synthetic import Diffractor, Dome, Earth, Layers, Plane, gabor, line_geometry, record, ricker

SOURCE, RECEIVER = np.array([0.0, -300, 200, 900]), np.array([0.0, 500, 1400, -100])


def mirrored_time(plane, source, receiver, velocity):
    normal = np.array([-plane.slope, -plane.crossline_slope, 1])
    start, end = (np.stack([np.real(p), np.imag(p), 0 * np.real(p)], -1) for p in (source, receiver))
    image = start + 2 * (plane.depth - start @ normal)[:, None] * normal / (normal @ normal)
    return np.linalg.norm(image - end, axis=1) / velocity


@pytest.mark.parametrize(("plane", "aside"), [(Plane(600, 0.4), 0), (Plane(600, -0.2, 0.3), 250j)])
def test_a_plane_is_a_mirror(plane, aside):
    times = Earth(2000, ()).traveltime(plane, SOURCE, RECEIVER + aside)
    np.testing.assert_allclose(times, mirrored_time(plane, SOURCE, RECEIVER + aside, 2000), atol=1e-8)


@pytest.mark.parametrize("radius", [700, -3000])
def test_normal_rays_pass_through_the_centre_of_a_dome(radius):
    t0, attributes = Earth(2000, ()).attributes(Dome(100, 500, radius), SOURCE)
    distance = np.sign(radius) * np.hypot(SOURCE - 100, 500 + radius)
    sine = (SOURCE - 100) / distance
    np.testing.assert_allclose(t0, (distance - radius) / 1000, atol=1e-8)
    np.testing.assert_allclose(attributes.slope, sine / 1000, atol=1e-8)
    np.testing.assert_allclose(attributes.normal_curvature, t0 * (1 - sine**2) / distance / 1000, rtol=1e-3)
    np.testing.assert_allclose(attributes.nip_curvature, 1e-6 * (1 - sine**2), rtol=1e-3)


def test_rays_are_circles_in_a_gradient():
    def leg(aside):
        return np.arccosh(1 + 0.6**2 * (aside**2 + 800**2) / (2 * 1500 * (1500 + 0.6 * 800))) / 0.6

    earth = Earth(1500, (), gradient=0.6)
    np.testing.assert_allclose(
        earth.traveltime(Diffractor(50, 800), SOURCE, RECEIVER), leg(SOURCE - 50) + leg(RECEIVER - 50)
    )
    np.testing.assert_allclose(earth.traveltime(Plane(800), SOURCE, RECEIVER), 2 * leg((RECEIVER - SOURCE) / 2))


def test_flat_layers_obey_snell():
    velocity, thickness = np.array([2000, 3000]), np.array([400, 600])
    angle = np.arcsin(np.linspace(0, 3e-4, 6)[:, None] * velocity)
    offset, time = 2 * np.tan(angle) @ thickness, 2 / np.cos(angle) @ (thickness / velocity)
    layers = Layers((2000, 3000, 4000), (lambda x: 0 * x + 400, lambda x: 0 * x + 1000))
    np.testing.assert_allclose(layers.traveltime(1, 0 * offset, offset), time, atol=1e-7)
    assert [amplitude for _, amplitude in layers.arrivals(offset, offset)] == pytest.approx([1 / 5, 1 / 7])


def test_an_interface_with_no_contrast_bends_no_ray():
    layers = Layers((2000, 2000, 3000), (lambda x: 200 + 50 * np.sin(x / 300), lambda x: 900 + 0.3 * x))
    expected = mirrored_time(Plane(900, 0.3), SOURCE, RECEIVER, 2000)
    np.testing.assert_allclose(layers.traveltime(1, SOURCE, RECEIVER), expected, atol=1e-7)


def test_layers_need_a_velocity_each():
    with pytest.raises(InputError, match="need 2 velocities"):
        Layers((2000,), (np.cos,))


def test_a_record_holds_the_wavelet_at_the_exact_time():
    plane = Plane(600, 0.1, amplitude=-2.0)
    survey = record(Earth(2000, (plane, Plane(9000))), SOURCE, RECEIVER, samples=230, shift=0.003)
    lag = 0.004 * np.arange(230) - mirrored_time(plane, SOURCE, RECEIVER, 2000)[:, None] - 0.003
    np.testing.assert_allclose(survey.traces[np.arange(4)], -2 * ricker(25 * lag), atol=1e-5)


@pytest.mark.parametrize("wavelet", [ricker, gabor])
def test_noise_has_its_level_at_all_times_and_follows_its_seed(wavelet):
    first, again, other = (
        record(Earth(2000, ()), *line_geometry(40, 50), samples=100, wavelet=wavelet, noise=0.7, seed=seed).traces
        for seed in (1, 1, 2)
    )
    np.testing.assert_allclose(np.std(first, axis=0), 0.7, rtol=0.07)
    np.testing.assert_array_equal(first, again)
    assert abs(np.mean(first * other)) < 0.01
