"""Operators continued to stations above and below the datum, against straight legs in constant velocity."""

import jax
import numpy as np
import pytest
from hills import VELOCITY, attributes, diffraction, ground, reflection, station

from jaxcrs import Attributes, Matrix, Vector, nonhyperbolic
from jaxcrs.core.relief import Ground
from jaxcrs.traveltime.relief import level_slope, on_ground, slope_along

D, H = np.meshgrid(np.linspace(-120, 120, 9), np.linspace(0, 500, 11))
POINT, PLANE = diffraction([100, 0, 400]), reflection([600, 0, 400], [0.5, 0, 1])


@pytest.mark.parametrize("event", [POINT, PLANE])
@pytest.mark.parametrize("tilt", [0.0, 0.1])
def test_times_at_the_stations(event, tilt):
    t0, slope, normal, nip = attributes(event, 600.0, 1000.0)
    behind, ahead = (ground(600 + D + side * H) - 1000 for side in (-1, 1))
    exact = event(station(600 + D - H, 1000 + behind), station(600 + D + H, 1000 + ahead))
    operator = on_ground(nonhyperbolic, Ground(behind, ahead, 0.0, tilt, VELOCITY))
    times = operator(Attributes(slope_along(slope, tilt, VELOCITY), normal, nip), t0, D, H)
    vertical = nonhyperbolic(Attributes(slope, normal, nip), t0, D, H) + (behind + ahead) / VELOCITY
    assert np.abs(times - exact).max() < 2e-4
    assert np.abs(vertical - exact).max() > 8e-3


def test_a_diffraction_in_a_volume(rng):
    point = np.array([300, -200, -600])
    d, h = (rng.uniform(-size, size, (2, 50)) for size in (100, 400))
    heights = rng.uniform(-80, 80, (2, 50))
    exact = diffraction(point)(np.c_[(d - h).T, heights[0]], np.c_[(d + h).T, heights[1]])
    t0, (x, y) = 2 * np.linalg.norm(point) / VELOCITY, -2 * point[:2] / np.linalg.norm(point) / VELOCITY
    curvature, tilt = Matrix(4 / VELOCITY**2 - x * x, -x * y, 4 / VELOCITY**2 - y * y), Vector(0.1, -0.05)
    along = Attributes(slope_along(Vector(x, y), tilt, VELOCITY), curvature, curvature)
    times = on_ground(nonhyperbolic, Ground(*heights, 0.01, tilt, VELOCITY))(along, t0, Vector(*d), Vector(*h))
    assert np.abs(times - 0.01 - exact).max() < 2e-5


def test_an_operator_of_ones_own_and_its_gradient():
    def flat_layer(values, t0, displacement, half_offset):
        return (t0**2 + (2 * half_offset / values["velocity"]) ** 2) ** 0.5

    def exact(t0):
        return np.hypot(t0 + (50 - 20) / VELOCITY, 2 * 400 / VELOCITY)

    operator = on_ground(flat_layer, Ground(50.0, -20.0, 0.0, 0.0, VELOCITY))
    time, slope = jax.value_and_grad(lambda t0: operator({"velocity": VELOCITY}, t0, 0.0, 400.0))(0.6)
    assert time == pytest.approx(exact(0.6), abs=2e-5)
    assert slope == pytest.approx((exact(0.601) - exact(0.599)) / 0.002, rel=5e-3)


def test_the_slope_along_a_tilted_datum():
    _, slope, _, _ = attributes(POINT, 600.0, 1000.0)
    ahead, behind = (POINT(*[station(600 + d, 1000 + 0.2 * d)] * 2) for d in (1, -1))
    assert slope_along(slope, 0.2, VELOCITY) == pytest.approx((ahead - behind) / 2, rel=1e-4)
    assert level_slope((ahead - behind) / 2, 0.2, VELOCITY) == pytest.approx(slope, rel=1e-4)


def test_flat_ground_leaves_the_operator_alone():
    assert on_ground(nonhyperbolic, None) is nonhyperbolic
