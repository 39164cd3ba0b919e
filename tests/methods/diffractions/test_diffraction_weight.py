"""The weight that tells diffractions from reflections."""

from dataclasses import replace

import jax
import numpy as np
import pytest

from jaxcrs.core.attributes import Attributes
from jaxcrs.methods.diffractions.weight import diffraction_mask, diffraction_weight
from jaxcrs.synthetic import Diffractor, Earth, Plane

EARTH = Earth(2000, ())


def test_diffraction_weight():
    attributes = Attributes(0.0, np.array([1, 0, 0.5, 3, -1, 0]) * 1e-6, np.array([1, 1, 1, 1, 1, 0]) * 1e-6)
    np.testing.assert_allclose(diffraction_weight(attributes), [1, *np.exp([-1, -1 / 3, -1 / 2]), 0, 0], atol=1e-6)
    np.testing.assert_array_equal(diffraction_mask(attributes), [1, 0, 0, 0, 0, 0])
    for event, weight in [(Diffractor(200, 600, 300), 1), (Plane(600, 0.2, 0.1), np.exp(-1))]:
        assert diffraction_weight(EARTH.attributes(event, 0j)[1]) == pytest.approx(weight, abs=1e-3)


def test_a_steep_flank_is_a_diffraction_and_a_steep_plane_is_not():
    earth = Earth(1600, (), gradient=0.6)
    flank = earth.attributes(Diffractor(0, 650), 1500.0)[1]
    assert flank.nip_curvature < 0.15 * flank.slope**2
    assert diffraction_weight(replace(flank, normal_curvature=flank.normal_curvature / 2)) > 0.9  # as noise leaves it
    for degrees, weight in ((35, np.exp(-1)), (45, 0.61), (65, 0.9)):
        plane = EARTH.attributes(Plane(600, np.tan(np.radians(degrees))), 0.0)[1]
        assert diffraction_weight(plane) == pytest.approx(weight, abs=0.01)


def test_the_smooth_diffraction_weight_is_flat_at_a_diffractor():
    slope = jax.grad(lambda share: diffraction_weight(Attributes(0.0, share * 1e-6, 1e-6), 0.05))
    assert abs(slope(1.0)) < 1e-3
    assert slope(0.9) > 0.3
    assert slope(1.1) < -0.3
