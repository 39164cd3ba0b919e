"""The derivative of a refined peak, against exact values and against finding the peak again."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxcrs
from jaxcrs import Aperture, Attributes, Bounds, Points, hyperbolic, refine
from jaxcrs.synthetic import Earth, Plane, line_geometry, record

pytestmark = pytest.mark.slow
LINE = record(Earth(2000, (Plane(400),)), *line_geometry(20, 24), samples=150, noise=0.3)
GATHERS = jax.device_put(jaxcrs.to_gathers(LINE))
APERTURE, AT, START = Aperture(50.0, 500.0), Points(30, 0.4), Attributes(0.0, 0.0, 1.04e-6)


def stretched(scale):
    """No offset reaches the aperture's taper, so the best C goes exactly as the inverse square of this scale."""
    return replace(GATHERS, half_offset=GATHERS.half_offset * scale)


@pytest.mark.parametrize("optimizer", [None, optax.lbfgs()], ids=["Gauss-Newton", "L-BFGS"])
def test_the_derivative_is_that_of_the_peak_wherever_the_start_is(optimizer):
    @jax.jit
    def fit(scale, start):
        picks = refine(stretched(scale), start, APERTURE, hyperbolic, at=AT, optimizer=optimizer, steps=8)
        return jnp.log(picks.attributes.nip_curvature), picks

    start = START
    for _ in range(2):
        (by_scale, by_start), picks = jax.grad(fit, (0, 1), has_aux=True)(1.0, start)
        assert picks.converged and by_scale == pytest.approx(-2, rel=0.01)
        assert abs(by_start.nip_curvature * start.nip_curvature) < 1e-3
        start = picks.attributes


def test_the_second_derivative_is_right_too():
    def fit(scale):
        return refine(stretched(scale), START, APERTURE, hyperbolic, at=AT, steps=8).attributes.nip_curvature

    assert jax.jit(jax.jacfwd(jax.jacfwd(fit)))(1.0) / fit(1.0) == pytest.approx(6, rel=0.02)


@pytest.mark.parametrize("anchored", [False, True])
def test_gradients_match_finite_differences_of_the_peak(anchored, rng):
    with jax.enable_x64(True):
        noise = rng.normal(size=GATHERS.samples.shape)

        def fit(change):
            """The peak for other samples, another aperture, and an operator that closes over a value."""
            gathers = replace(GATHERS, samples=GATHERS.samples + change[0] * noise)

            def operator(attributes, t0, displacement, half_offset):
                return hyperbolic(attributes, t0, displacement + 100 * change[1], half_offset)

            aperture, start = (
                replace(APERTURE, half_offset=243 * (1 + change[2])),
                replace(START, nip_curvature=1.01e-6 * (1 + change[3])),
            )
            picks = refine(
                gathers, start, aperture, operator, at=AT, optimizer=optax.lbfgs(), steps=25, anchored=anchored
            )
            return jnp.stack([*jax.tree.leaves(picks.attributes), picks.coherence]) / np.array([1e-4, 1e-6, 1e-7, 1])

        step, zero = 2.0**-10, jnp.zeros(4)
        values = jax.jit(fit)
        differences = np.transpose([(values(one) - values(-one)) / (2 * step) for one in step * np.eye(4)])
        np.testing.assert_allclose(jax.jit(jax.jacrev(fit))(zero), differences, rtol=0.005, atol=1e-3)


def test_an_attribute_follows_its_bound_and_one_that_is_ignored_follows_the_start():
    def fit(least, normal):
        bounds = Bounds(Attributes(-1.0, -1.0, least), Attributes(1.0, 1.0, 1.0))
        start, operator = replace(START, normal_curvature=normal), jaxcrs.Diffraction(hyperbolic)
        picks = refine(GATHERS, start, replace(APERTURE, midpoint=25.0), operator, at=AT, bounds=bounds, steps=8)
        return jnp.stack([picks.attributes.nip_curvature, picks.attributes.normal_curvature])

    np.testing.assert_allclose(jax.jit(jax.jacrev(fit, (0, 1)))(1.03e-6, 1e-7), np.eye(2), atol=1e-5)


def test_a_point_has_converged_only_near_its_peak():
    starts = Attributes(0.0, 0.0, np.float32([1.2e-6, 1.2e-6, 1.2e-6]))
    at, where = Points(np.array([30, 30, 30]), 0.4), np.array([True, True, False])
    few, many = (
        refine(GATHERS, starts, APERTURE, at=at, optimizer=optax.sgd(0.1), steps=n, where=where) for n in (1, 60)
    )
    assert few.converged.tolist() == [False] * 3 and many.converged.tolist() == [True, True, False]
    np.testing.assert_allclose(many.attributes.nip_curvature[:2], 1e-6, rtol=0.01)
