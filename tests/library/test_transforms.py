"""The kernels under JAX's transformations, and in 64-bit mode."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from calls import APERTURE, CALLS, GATHERS, LINEAR, PLANE, SHAPE, SMOOTH

import jaxcrs

pytestmark = pytest.mark.slow
ROUNDING = 0 if jax.default_backend() == "cpu" else 1e-13  # a GPU's sums differ in their last bits from call to call


def of_samples(name):
    return lambda samples: CALLS[name](replace(GATHERS, samples=samples), PLANE)


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.filterwarnings("error")
def test_in_64_bit_mode(name):
    with jax.enable_x64(True):
        assert jax.eval_shape(of_samples(name), GATHERS.samples).dtype == np.float64


@pytest.mark.parametrize("name", LINEAR)
def test_the_transpose_is_the_adjoint(name):
    x = jnp.asarray(GATHERS.samples)
    y = of_samples(name)(x)
    (back,) = jax.linear_transpose(of_samples(name), x)(y)
    np.testing.assert_allclose((back * x).sum(), (y * y).sum(), rtol=1e-4)


def test_a_kernel_that_is_not_linear_has_no_transpose():
    with pytest.raises((NotImplementedError, AssertionError, RuntimeError)):
        jax.linear_transpose(of_samples("semblance"), GATHERS.samples)(jnp.ones(SHAPE))


# The adaptive stack holds its later events fixed, and refinement has the derivative of its peak and not of its steps.
# Each has tests of its own.
@pytest.mark.parametrize("name", sorted({*SMOOTH} - {"adaptive_stack", "refine"}))
def test_gradients_match_finite_differences(name, rng):
    with jax.enable_x64(True):
        gathers = jax.tree.map(np.copy, GATHERS)  # JAX remembers the precision that it has given an array
        start = GATHERS.samples.astype(float), *map(np.float64, jax.tree.leaves(PLANE))

        def values(samples, *attributes):
            return SMOOTH[name](replace(gathers, samples=samples), jaxcrs.Attributes(*attributes))

        weight = rng.normal(size=jax.eval_shape(values, *start).shape)
        total = jax.jit(jax.value_and_grad(lambda point: (values(*point) * weight).sum()))
        # A migration's anti-alias filters change in steps with its velocity, and none may do so between the two sides.
        nip = 1e-14 if name.startswith(("migrate", "image")) else 1e-12
        steps = 1e-7 * rng.normal(size=start[0].shape) * GATHERS.live[..., None], 1e-10, 1e-11, nip
        for k, (step, gradient) in enumerate(zip(steps, total(start)[1], strict=True)):
            after, before = (total((*start[:k], start[k] + sign * step, *start[k + 1 :]))[0] for sign in (1, -1))
            np.testing.assert_allclose((gradient * step).sum(), (after - before) / 2, rtol=0.005, atol=ROUNDING)


def test_the_gradient_in_b_has_no_spike_where_a_steep_plane_reaches_the_surface():
    t0, h = np.linspace(0.05, 0.3, 2001), 150.0

    def time(b):
        return jaxcrs.nonhyperbolic(jaxcrs.Attributes(8.66e-4, b, 2.5e-7), t0, 0.0, h)

    # With the bare root, the derivative has a pole at t0 = 0.13 s. The scale is that of a flat event, h^2 / t.
    assert np.abs(jax.jvp(time, (0.0,), (1.0,))[1] * time(0.0) / h**2).max() < 3


@pytest.mark.parametrize("bins", [(5,), (5, 4)])
def test_the_first_event_of_a_batch(bins, rng):
    def found(slope):
        return jaxcrs.Events(
            jaxcrs.Attributes(jaxcrs.Vector(slope, slope) if len(bins) == 2 else slope, slope, slope), slope
        )

    batch = rng.normal(size=(3, 2, *bins, 7)).astype(np.float32)
    np.testing.assert_array_equal(jax.vmap(found)(batch).first.nip_curvature, batch[:, 0])
    np.testing.assert_array_equal(found(batch[1]).first.nip_curvature, batch[1, 0])


def test_a_traced_bin_outside_the_grid_has_no_traces():
    measure = jax.jit(lambda bins: jaxcrs.semblance(GATHERS, PLANE, APERTURE, at=jaxcrs.Points(bins, 0.22)))
    inside, *outside = measure(np.array([16, 16 + SHAPE[0], 16 - SHAPE[0], -1]))
    assert inside > 0.5
    np.testing.assert_array_equal(outside, 0)


def test_another_value_of_a_setting_is_not_traced_again():
    traced = []

    def operator(*arguments):
        traced.append(1)
        return jaxcrs.hyperbolic(*arguments)

    def measure(half_offset):
        aperture = replace(APERTURE, half_offset=half_offset)
        return jaxcrs.semblance(GATHERS, PLANE, aperture, operator, at=jaxcrs.Points(16, 0.22))

    assert measure(170) != measure(100)
    assert len(traced) == 1
    with pytest.raises(jaxcrs.InputError, match="needs a bound"):
        jax.vmap(lambda width: jaxcrs.Aperture(width, 170).half_width(0.2))(jnp.ones(2))


@pytest.mark.parametrize("what", ["shapes", "adam", "gradient"])
def test_a_batch_on_a_mesh(what):
    environment = os.environ | {
        "JAX_PLATFORMS": "cpu",
        "JAX_NUM_CPU_DEVICES": "2",
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    words = [sys.executable, Path(__file__).with_name("on_mesh.py"), what]
    done = subprocess.run(words, env=environment, capture_output=True, text=True)
    assert not done.returncode, done.stdout[-80:] + done.stderr
