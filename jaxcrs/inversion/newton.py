"""Gauss-Newton as an optax optimizer, and the whitened coordinates in which its Hessian is a scalar."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax

from jaxcrs.core.numerics import reciprocal, root
from jaxcrs.core.storing import stored

# Damping added to the attributes' correlation matrix. It holds still any combination of attributes whose effects on the
# traveltimes almost cancel.
RIDGE = 1e-3
MAX_STEP = 1.0  # the longest step, in radians of RMS phase change
# An attribute is unresolved, and is held still, if its whole range changes the RMS phase by less than this many
# radians.
RESOLVED = 0.03
# This share of an attribute's mean square phase derivative is added to its variance, so that an attribute that shifts
# all traces alike still has a finite scale. The value is empirical.
COMMON_SHIFT_WEIGHT = 1e-4


def _cholesky(matrix: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The lower Cholesky factor of a small positive definite matrix, and its inverse.

    Elimination is written out, since a call to LAPACK at every point costs more than the arithmetic.
    """
    size = len(matrix)
    rows, done = jnp.concatenate([matrix, jnp.eye(size, dtype=matrix.dtype)], 1), []
    for k in range(size):
        done.append(rows[0] * jax.lax.rsqrt(rows[0, k]))
        rows = rows[1:] - done[-1][k + 1 : size, None] * done[-1][None]
    eliminated = jnp.stack(done)
    return jnp.triu(eliminated[:, :size]).T, eliminated[:, size:]


def whitening(jacobian: jax.Array, weight: jax.Array, span: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The matrix from whitened coordinates to attributes, and its inverse.

    A unit step in any whitened direction changes the traces' phases by one radian RMS about their mean. The Hessian
    of -log(semblance) is then close to twice the identity. Unresolved attributes are damped, and hardly move.

    Args:
        jacobian: (attributes, traces): the derivatives of each trace's phase, radians.
        weight: (traces,).
        span: (attributes,): the width of each attribute's bounds.
    """
    weight = (weight * reciprocal(weight.sum()))[None]
    centred = jacobian - (weight * jacobian).sum(1, keepdims=True)
    prior = (RESOLVED * reciprocal(span)) ** 2
    variance = (weight * centred**2).sum(1) + COMMON_SHIFT_WEIGHT * (weight * jacobian**2).sum(1) + prior
    scale = jnp.where(span > 0, reciprocal(root(variance), 1e-9), 0)
    unit = stored(centred * scale[:, None])
    ridge = jnp.where(scale > 0, RIDGE + prior * scale**2, 1)
    factor, inverse = _cholesky(stored(((unit * weight)[:, None] * unit[None]).sum(-1)) + jnp.diag(ridge))
    return inverse.T * scale[:, None], factor.T * reciprocal(scale, 1e-30)[None]


class NewtonState(NamedTuple):
    """The lowest loss so far, and the step taken from there."""

    loss: jax.Array
    step: jax.Array


def gauss_newton() -> optax.GradientTransformationExtraArgs:
    """The default optimizer of :func:`refine`: a Newton step, halved whenever it fails to lower the loss.

    In whitened coordinates the Hessian is a multiple of the identity, which the refiner passes as ``curvature``.
    """

    def init(params: jax.Array) -> NewtonState:
        return NewtonState(jnp.full((), jnp.inf, params.dtype), jnp.zeros_like(params))

    def update(
        updates: jax.Array,
        state: NewtonState,
        params: jax.Array | None = None,
        *,
        value: jax.Array,
        curvature: jax.Array,
        **_: object,
    ) -> tuple[jax.Array, NewtonState]:
        newton = -updates / curvature
        newton *= MAX_STEP / jnp.maximum(root((newton**2).sum()), MAX_STEP)
        better = value <= state.loss
        step = jnp.where(better, newton, state.step / 2)
        # After a failed step, go half of it back towards the best point.
        return jnp.where(better, step, -step), NewtonState(jnp.minimum(value, state.loss), step)

    return optax.GradientTransformationExtraArgs(init, update)
