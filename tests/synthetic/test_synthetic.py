"""The modelling, against closed forms."""

import numpy as np
import pytest
from scipy.optimize import minimize

from jaxcrs.errors import InputError
from jaxcrs.synthetic import Diffractor, Dome, Earth, Layers, Plane, Sea, gabor, line_geometry, record, ricker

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


def hills(position):
    return 70 * np.sin(position.real / 200) + 0.05 * position.imag


@pytest.mark.parametrize("aside", [0, 250j])
def test_rays_start_at_each_stations_own_elevation(aside):
    ends = SOURCE + 0j, RECEIVER + aside + 0j
    earth = Earth(2000, (Plane(600),), surface=hills)
    mirrored = np.hypot(abs(ends[1] - ends[0]), 1200 + hills(ends[0]) + hills(ends[1])) / 2000
    np.testing.assert_allclose(earth.traveltime(Plane(600), *ends), mirrored, atol=1e-8)
    np.testing.assert_array_equal(record(earth, *ends, samples=20).elevation, hills(np.column_stack(ends)))
    assert earth.attributes(Plane(600), SOURCE)[0] == pytest.approx(0.6)

    def leg(end):
        squared = abs(end - 50) ** 2 + (800 + hills(end)) ** 2
        return np.arccosh(1 + 0.6**2 * squared / (2 * (1500 - 0.6 * hills(end)) * (1500 + 0.6 * 800))) / 0.6

    graded = Earth(1500, (), 0.6, hills)
    np.testing.assert_allclose(graded.traveltime(Diffractor(50, 800), *ends), leg(ends[0]) + leg(ends[1]))


@pytest.mark.parametrize("azimuth", [1, np.exp(0.7j)])
@pytest.mark.parametrize("bounces", [(0, 0), (1, 0), (1, 2)])
def test_peg_legs_obey_snell(bounces, azimuth):
    velocity, thickness = np.array([1500, 2400]), np.array([200 * (1 + sum(bounces)), 700])
    angle = np.arcsin(np.linspace(0, 3.6e-4, 6)[:, None] * velocity)
    offset, time = 2 * np.tan(angle) @ thickness, 2 / np.cos(angle) @ (thickness / velocity)
    sea = Sea(Earth(2400, ()), Plane(200))
    np.testing.assert_allclose(sea.traveltime(Plane(900), 0, offset * azimuth, bounces), time, atol=1e-7)


def test_a_sloping_beds_multiples_come_from_planes_of_twice_and_three_times_its_dip():
    dip, shore = 0.1, -3000
    bed = Plane(-shore * np.tan(dip), np.tan(dip))
    for order, (time, amplitude) in enumerate(Sea(Earth(2000, ()), bed, reflectivity=0.4).arrivals(SOURCE, RECEIVER)):
        slope = np.tan((order + 1) * dip)
        np.testing.assert_allclose(time, mirrored_time(Plane(-shore * slope, slope), SOURCE, RECEIVER, 1500))
        assert amplitude == pytest.approx((-0.4) ** order)
    assert order == 2


@pytest.mark.parametrize("event", [Plane(900, -0.1, 0.1), Dome(300, 800, 900, 100), Diffractor(200, 700, -50)])
def test_a_peg_leg_is_the_quickest_path_by_way_of_the_surface(event):
    sea = Sea(Earth(1800, (), 0.5), Plane(250, 0.05, -0.03))
    source, receiver = -100 + 40j, 700 - 90j

    def by_way_of(xy):
        return sea.traveltime(sea.bed, source, complex(*xy)) + sea.traveltime(event, complex(*xy), receiver)

    quickest = minimize(by_way_of, [0, 0], method="Powell", options={"ftol": 1e-9}).fun
    assert sea.traveltime(event, source, receiver, (1, 0)) == pytest.approx(quickest, abs=1e-6)


def test_both_peg_legs_add_with_reversed_polarity():
    sea = Sea(Earth(2000, (Plane(550, amplitude=0.3),)), Plane(300), bounces=1)
    trace = record(sea, [0.0], [0.0], samples=600, interval=0.002).traces[0]
    assert trace[[200, 325, 400, 525]] == pytest.approx([1, 0.3, -0.5, -0.3], abs=1e-5)


def test_a_sea_that_cannot_be_is_refused():
    with pytest.raises(InputError, match="flat"):
        Sea(Earth(2000, (), surface=hills), Plane(300))
    with pytest.raises(InputError, match="reaches the surface"):
        Sea(Earth(2000, ()), Plane(20, 0.1)).arrivals(SOURCE, RECEIVER)
