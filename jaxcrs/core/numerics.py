"""Elementary functions whose values and gradients stay finite."""

from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.core.shapes import Array, Real

# Floors that keep divisions finite at time zero and in an aperture of no width. They are far below any real time, s,
# or length, m, even for ultrasound.
TINY_TIME, TINY_LENGTH = 1e-7, 1e-7
NEARLY_ZERO = 1e-3  # a time that is this share of the others in a formula counts as no smaller


def array_module(*values: object) -> ModuleType:
    """``jax.numpy`` if any value is a JAX array, and otherwise NumPy, whose results can set shapes."""
    return jnp if any(isinstance(value, jax.Array) for value in values) else np


def at_least(x: Real, floor: Real) -> jax.Array:
    """``jnp.maximum``, with a cheaper derivative: at a tie it is that of ``x``, and not the mean of the two."""
    return jnp.where(x < floor, floor, x)


def root(x: Real, floor: float = 1e-24) -> jax.Array:
    """A square root whose value and gradient are finite at and below zero."""
    return jnp.sqrt(at_least(x, floor))


def reciprocal(x: Real, floor: float = 1e-18) -> jax.Array:
    """1 / x where x exceeds ``floor``, and zero with a zero gradient elsewhere."""
    return jnp.where(x > floor, 1 / jnp.where(x > floor, x, 1), 0)


def ramp(x: Real) -> jax.Array:
    """The smoothstep taper: zero below 0, one above 1, and a cubic between."""
    x = jnp.clip(x, 0, 1)
    return x * x * (3 - 2 * x)


def matmul(a: Array, b: Array) -> jax.Array:
    """A matrix product at full float32 precision, which accelerators do not give by default."""
    return jnp.matmul(a, b, precision=jax.lax.Precision.HIGHEST)
