"""How a peak of semblance moves when the traces, the aperture or the operator change.

At the peak the loss has no gradient: ``g(x, p) = 0`` for attributes x and anything else p. By the implicit function
theorem, ``dx = -H^-1 (dg/dp) dp``, where H is the Hessian in x. How the peak was found does not matter.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from jaxcrs.core.numerics import matmul
from jaxcrs.core.shapes import RealTree
from jaxcrs.inversion.objective import Problem
from jaxcrs.inversion.space import Bounds

FLATTEST = 0.05  # floor on the Hessian's eigenvalues in whitened coordinates, where they are about 2 on an event


def inverse_hessian(hessian: jax.Array) -> jax.Array:
    """The inverse of the loss's Hessian in whitened coordinates. It stays finite where the loss is flat."""
    curvature, axes = jnp.linalg.eigh(hessian)
    return matmul(axes / jnp.maximum(curvature, FLATTEST)[None], axes.T)


def moving_peak(problem: Problem, bounds: Bounds, peak: RealTree) -> jax.Array:
    """The attributes at a ``peak`` that is already known, as a flat vector that has the peak's derivative."""
    peak, lower, upper = (ravel_pytree(tree)[0] for tree in (peak, bounds.lower, bounds.upper))
    free = (lower < peak) & (peak < upper)
    # The start moves the peak too. Wherever the loss is curved, the root below takes that movement out again.
    carried = peak + (problem.start - jax.lax.stop_gradient(problem.start))
    origin = jnp.where(free, carried, jnp.where(peak <= lower, lower, upper))
    to_values = jax.lax.stop_gradient(problem.whitening(jnp.where(free, upper - lower, 0))[0])

    def loss(position: jax.Array) -> jax.Array:
        return problem.loss_at(problem.times(origin + matmul(to_values, position)))[0]

    def solve(hessian_times: Callable[[jax.Array], jax.Array], change: jax.Array) -> jax.Array:
        hessian = jax.vmap(hessian_times)(jnp.eye(len(peak), dtype=peak.dtype))
        return matmul(inverse_hessian(hessian), change)

    position = jax.lax.custom_root(jax.grad(loss), 0 * peak, lambda _, known: known, solve)
    return origin + matmul(to_values, position)
