"""The traveltime operators and the conversions of attributes, against exact times."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

from jaxcrs.core.attributes import Attributes
from jaxcrs.core.ellipses import VolumeWavefield
from jaxcrs.core.vectors import Matrix, Vector
from jaxcrs.core.wavefield import Wavefield, from_wavefield, to_wavefield
from jaxcrs.synthetic import Diffractor, Dome, Earth, Plane
from jaxcrs.traveltime.crs import Diffraction, FourthOrder, along_event, apex, hyperbolic, nonhyperbolic
from jaxcrs.traveltime.oco import OctAttributes, OffsetContinuation, oco_trajectory

EARTH = Earth(2000, ())
D, H = (a.ravel() for a in np.meshgrid(np.linspace(-200, 200, 5), np.linspace(0, 600, 4)))
VOLUME = Attributes(Vector(2e-4, -3e-4), Matrix(3e-7, 1e-7, -2e-7), Matrix(9e-7, 1e-7, 7e-7))
seeded = settings(derandomize=True, deadline=None, max_examples=40, database=None)


def vector(z):
    return Vector(np.real(z), np.imag(z))


def assert_same(first, second, **tolerance):
    np.testing.assert_allclose(jax.tree.leaves(first), jax.tree.leaves(second), **tolerance)


@pytest.mark.parametrize(
    ("operator", "event"),
    [
        (hyperbolic, Plane(700, 0.4)),
        (nonhyperbolic, Plane(700, 0.4)),
        (nonhyperbolic, Diffractor(-300, 700)),
        (Diffraction(nonhyperbolic), Diffractor(400, 500)),
    ],
)
def test_exact_on_a_line(operator, event):
    t0, attributes = EARTH.attributes(event, 0.0)
    np.testing.assert_allclose(operator(attributes, t0, D, H), EARTH.traveltime(event, D - H, D + H), atol=5e-6)


@pytest.mark.parametrize(
    ("operator", "event"),
    [
        (hyperbolic, Plane(700, 0.3, -0.2)),
        (nonhyperbolic, Plane(700, 0.3, -0.2)),
        (Diffraction(nonhyperbolic), Diffractor(-300, 700, 200)),
    ],
)
def test_exact_in_a_volume(operator, event):
    t0, attributes = EARTH.attributes(event, 0j)
    d, h = D * np.exp(0.7j), H * np.exp(2j)
    times = operator(attributes, t0, vector(d), vector(h))
    np.testing.assert_allclose(times, EARTH.traveltime(event, d - h, d + h), atol=5e-6)


def test_fourth_order_coefficients():
    expected = [-1.09727298, 0.329181895, 0.0395621249, -0.338998, 0.18812625]
    np.testing.assert_allclose(FourthOrder(2.0).coefficients(np.sin(0.35), 1 / 2.5, 1.0, 1.0), expected, rtol=1e-6)


@pytest.mark.parametrize(("d", "h"), [(1, 0.3), (1, 1), (-0.5, 1), (0, 1)])
@pytest.mark.parametrize("radius", [1500, 0])
def test_fourth_order_error_falls_at_fifth_order(radius, d, h):
    r_n, size = 1000 + radius, np.array([40.0, 20.0])
    x, depth = -r_n * np.sin(0.35), r_n * np.cos(0.35) - radius
    exact = EARTH.traveltime(Dome(x, depth, radius) if radius else Diffractor(x, depth), (d - h) * size, (d + h) * size)
    with jax.enable_x64():
        # The diffraction form is given a wrong K_N, which it must ignore.
        attributes = from_wavefield(Wavefield(0.35, 1000, 1 / r_n if radius else 0, 2000 / np.cos(0.35)), 1.0, 2000)
        operator = FourthOrder(2000) if radius else Diffraction(FourthOrder(2000))
        error = np.asarray(operator(attributes, 1.0, d * size, h * size)) - exact
    assert np.log2(error[0] / error[1]) == pytest.approx(5 if d else 6, abs=0.3)


@pytest.mark.parametrize("operator", [hyperbolic, nonhyperbolic, FourthOrder(2000)])
def test_gradients_are_finite_at_time_zero_and_where_no_time_exists(operator):
    gradient = jax.jit(jax.grad(lambda *args: operator(*args).sum(), (0, 1, 2, 3)))
    for t0 in (0.0, 1e-3, 0.1):
        assert all(
            np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient(Attributes(8e-4, -1e-6, 1e-6), t0, D, H))
        )


@seeded
@given(st.floats(-1.2, 1.2), st.floats(-1e-2, 1e-2), st.floats(300, 8000), st.floats(0.05, 8), st.floats(300, 5000))
def test_conversions_round_trip(angle, k_n, v_nmo, t0, v0):
    wavefield = Wavefield(angle, v_nmo**2 * t0 * np.cos(angle) ** 2 / (2 * v0), k_n, v_nmo)
    assert_same(to_wavefield(from_wavefield(wavefield, t0, v0), t0, v0), wavefield, rtol=1e-4, atol=1e-9)


@seeded
@given(st.floats(0.01, 1.1), *[st.floats(-1.5, 1.5)] * 3, st.floats(1.05, 2), st.floats(-1e-3, 1e-3), st.floats(0.1, 5))
def test_volume_conversions_round_trip(dip, azimuth, fast_azimuth, k_azimuth, ratio, k, t0):
    wavefield = VolumeWavefield(dip, 2 * azimuth, 2000 * ratio, 2000, fast_azimuth, k + 4e-4, k, k_azimuth)
    found = to_wavefield(from_wavefield(wavefield, t0, 1800), t0, 1800)
    assert_same((found.v_fast, found.v_slow), (2000 * ratio, 2000), rtol=1e-5)
    assert_same((found.k_max, found.k_min), (k + 4e-4, k), atol=1e-8)
    assert_same((found.dip, found.azimuth, found.k_azimuth), (dip, 2 * azimuth, k_azimuth), atol=1e-4)
    assert abs(np.sin(found.fast_azimuth - fast_azimuth)) < 1e-4


def test_wavefronts_of_a_dome():
    dome, centre = Dome(-600, 500, 700), np.hypot(600, 1200)
    t0, attributes = EARTH.attributes(dome, 0.0)
    dip = np.arctan(0.5)
    assert_same(to_wavefield(attributes, t0, 2000), (dip, centre - 700, 1 / centre, 2000 / np.cos(dip)), rtol=1e-4)
    t0, attributes = EARTH.attributes(dome, -600 + 600 * np.exp(1j))
    found = to_wavefield(attributes, t0, 2000)
    expected = (dip, 1, 2000 / np.cos(dip), 2000, 1, 1 / centre, 1 / centre)
    assert_same(jax.tree.leaves(found)[:7], expected, rtol=1e-3)


@pytest.mark.parametrize(("midpoint", "y"), [(0.0, 0), (0j, -200)])
def test_the_apex_is_above_the_diffractor(midpoint, y):
    t0, attributes = EARTH.attributes(Diffractor(350, 600, y), midpoint)
    assert_same(apex(attributes, t0), (350, y, 0.6) if y else (350, 0.6), rtol=1e-4)


@pytest.mark.parametrize("event", [Plane(600, 0.3), Diffractor(350, 600)])
def test_attributes_are_carried_along_their_event(event):
    t0, attributes = EARTH.attributes(event, 0.0)
    assert_same(along_event(attributes, t0, 150.0), EARTH.attributes(event, 150.0), rtol=1e-4, atol=1e-11)


@pytest.mark.parametrize("operator", [hyperbolic, nonhyperbolic, Diffraction(nonhyperbolic)])
def test_volume_operators_reduce_to_a_line_and_turn_with_azimuth(operator):
    along_x = operator(VOLUME, 0.8, vector(D + 0j), vector(H + 0j))
    np.testing.assert_allclose(along_x, operator(Attributes(2e-4, 3e-7, 9e-7), 0.8, D, H), atol=1e-6)

    turn = np.exp(0.9j)
    rotation = np.array([[turn.real, -turn.imag], [turn.imag, turn.real]])
    normal, nip = (
        Matrix(*(rotation @ [[m.xx, m.xy], [m.xy, m.yy]] @ rotation.T)[np.triu_indices(2)])
        for m in (VOLUME.normal_curvature, VOLUME.nip_curvature)
    )
    turned, d, h = Attributes(vector((2e-4 - 3e-4j) * turn), normal, nip), D * np.exp(0.3j), H * np.exp(2j)
    expected = operator(VOLUME, 0.8, vector(d), vector(h))
    np.testing.assert_allclose(operator(turned, 0.8, vector(d * turn), vector(h * turn)), expected, atol=1e-6)


def reflection_point_ray(dip, half_offset):
    """Midpoint, time and common-offset slope of the ray reflected at (0, 800 m) by a plane of this dip."""

    def ends(opening):
        return 800 * np.tan(dip + np.array([-opening, opening]))

    opening = brentq(lambda angle: np.ptp(ends(angle)) / 2 - half_offset, 0, np.pi / 2 - abs(dip) - 1e-6, xtol=1e-14)
    legs = np.hypot(ends(opening), 800)
    return ends(opening).mean(), legs.sum() / 2000, (ends(opening) / legs).sum() / 2000


@pytest.mark.parametrize("dip", [0.0, 0.5, -0.3])
@pytest.mark.parametrize(("start", "end"), [(200, 900), (900, 200), (0, 600), (600, 0), (400, 400), (0, 0)])
def test_a_trajectory_follows_one_reflection_point(dip, start, end):
    (origin, time, slope), (midpoint, *expected) = (reflection_point_ray(dip, h) for h in (start, end))
    point = oco_trajectory(OctAttributes(slope, 2000.0), time, start, end)
    assert point.exists
    assert point.displacement == pytest.approx(midpoint - origin, abs=1e-3)
    assert_same((point.time, point.slope), expected, rtol=1e-5, atol=1e-12)
    on_operator = OffsetContinuation(start)(OctAttributes(slope, 2000.0), time, midpoint - origin + 10, end)
    assert on_operator == pytest.approx(expected[0] + 10 * expected[1], abs=1e-6)


@pytest.mark.parametrize(("h0", "h"), [(200, 900), (900, 200), (0, 600)])
def test_a_trajectory_obeys_the_published_equations(h0, h):
    time, slope, velocity = 1.3, 3e-4, 2200.0
    tn2, upsilon, eta2 = time**2 - 4 * h0**2 / velocity**2, time * slope, 4 * (h**2 + h0**2)
    inner = np.sqrt(tn2**4 + upsilon**2 * tn2**2 * eta2 + 16 * upsilon**4 * h**2 * h0**2)
    shift = 2 * upsilon * (h**2 - h0**2) / np.sqrt(upsilon**2 * eta2 + 2 * tn2**2 + 2 * inner)
    u = np.sqrt((h + h0) ** 2 - shift**2) + np.sign(h - h0) * np.sqrt((h - h0) ** 2 - shift**2)
    point = oco_trajectory(OctAttributes(slope, velocity), time, h0, h)
    assert_same((point.displacement, point.time), (shift, 2 * h * np.sqrt(1 / velocity**2 + tn2 / u**2)), rtol=1e-5)


@pytest.mark.parametrize(
    ("time", "start", "end", "exists"),
    [(1.0, 300.0, 300.0, True), (1.0, 0.0, 0.0, True), (0.3, 300.0, 0.0, False), (0.0, 0.0, 100.0, False)],
)
def test_a_trajectory_has_finite_gradients(time, start, end, exists):
    def total(*args):
        point = oco_trajectory(*args)
        return point.displacement + point.time + point.slope

    args = (OctAttributes(3e-4, 2000.0), time, start, end)
    assert np.isfinite(jax.tree.leaves(jax.value_and_grad(total, (0, 1, 2, 3))(*args))).all()
    assert oco_trajectory(*args).exists == exists
