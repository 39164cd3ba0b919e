"""Smoothing and error propagation in a volume, on the exact attributes of a plane with noise added."""

import jax
import numpy as np
import pytest

import jaxcrs
from jaxcrs import Attributes, Matrix, Vector

PLANE = Attributes(Vector(3e-4, -2e-4), Matrix(0.0, 0.0, 0.0), Matrix(0.91e-6, 0.06e-6, 0.96e-6))
ERRORS = Attributes(Vector(4e-6, 6e-6), Matrix(1e-8, 1e-8, 2e-8), Matrix(3e-9, 2e-9, 4e-9))


def scattered(rng, shape):
    return jax.tree.map(lambda true, error: np.float32(rng.normal(true, error, shape)), PLANE, ERRORS)


def test_propagated_errors_are_the_scatter_of_the_wavefield(rng):
    scatter = jax.tree.map(np.std, jaxcrs.to_wavefield(scattered(rng, 20000), 0.5, 2000))
    errors = jaxcrs.wavefield_errors(PLANE, ERRORS, 0.5, 2000)
    for name in ("dip", "azimuth", "v_fast", "v_slow", "fast_azimuth"):
        assert float(getattr(errors, name)) == pytest.approx(float(getattr(scatter, name)), rel=0.05)


def test_a_flat_event_has_finite_errors_and_no_azimuth():
    flat = Attributes(Vector(0.0, 0.0), PLANE.normal_curvature, Matrix(1e-6, 0.0, 1e-6))
    errors = jaxcrs.wavefield_errors(flat, ERRORS, 0.5, 2000)
    assert np.isfinite(jax.tree.leaves(errors)).all() and errors.azimuth == errors.fast_azimuth == np.float32(np.pi)


def test_smoothing_averages_along_both_axes(rng):
    noisy, ones = scattered(rng, (9, 9, 80)), np.ones((9, 9, 80), np.float32)
    section = jaxcrs.Section(ones, jaxcrs.TimeAxis(0.5, 0.004, 80), (25.0, 25.0))
    smooth = jaxcrs.smooth_attributes(section, noisy, ones, jaxcrs.Aperture(100, 300), frequency=25, reach=50)
    for got, true, error in zip(*map(jax.tree.leaves, (smooth, PLANE, ERRORS)), strict=True):
        # One axis alone would leave 1 / sqrt(5) of the noise.
        assert np.sqrt(np.mean((got[2:-2, 2:-2, 20:-20] - true) ** 2)) < 0.3 * error
