"""Standard errors of attributes, from the curvature of the objective."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxcrs.coherence.batching import map_points
from jaxcrs.coherence.semblance import POINT_SIZE
from jaxcrs.core.aperture import Selection
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.checks import checked
from jaxcrs.core.gathers import Gathers, Points
from jaxcrs.core.numerics import matmul, root
from jaxcrs.core.pytrees import broadcast
from jaxcrs.core.shapes import Real, RealTree
from jaxcrs.core.tracing import compiled
from jaxcrs.core.wavefield import Wavefield, to_wavefield
from jaxcrs.search.objective import Objective, Problem
from jaxcrs.search.refine import as_floats
from jaxcrs.traveltime.crs import Operator, nonhyperbolic

FLATTEST = 0.05  # floor on the Hessian's eigenvalues in whitened coordinates, so that errors stay finite


@compiled("aperture", "operator")
def standard_errors(
    gathers: Gathers,
    attributes: RealTree,
    aperture: Selection,
    operator: Operator = nonhyperbolic,
    *,
    at: Points | None = None,
) -> Any:
    """The standard error of each refined attribute.

    The covariance is ``H^-1 G H^-1``, where H is the Hessian of -log(semblance) and G the sum over traces of the outer
    products of each trace's part of its gradient. It assumes only that noise is independent between traces. It leaves
    out the bias of an operator that does not fit the event, and is zero for an attribute that the operator ignores.

    The arguments are those of :func:`semblance`.

    Returns:
        A pytree like ``attributes``, in the same units. Its arrays have the broadcast shape of ``at`` and the
        attributes: (*bins, samples) by default.
    """
    objective = Objective.of(gathers, aperture, operator)

    def one(point: Points, values: Any) -> Any:
        problem = Problem(objective, point, values)
        to_values, _ = problem.whitening(jnp.full_like(problem.start, jnp.inf))
        jacobian = matmul(to_values.T, problem.jacobian())
        jacobian -= matmul(jacobian, problem.share)[:, None]  # a shift of all traces alike changes no attribute
        score, second = jax.linearize(jax.grad(lambda times: problem.loss_at(times)[0]), problem.times(problem.start))
        curvature, axes = jnp.linalg.eigh(matmul(jax.vmap(second)(jacobian), jacobian.T))
        inverse = matmul(axes / jnp.maximum(curvature, FLATTEST)[None], axes.T)
        influence = matmul(matmul(to_values, inverse), jacobian * score[None])
        size = jnp.abs(influence).max(1, keepdims=True) + 1e-30  # scale first: the squares could underflow
        return problem.unravel(size[:, 0] * root(((influence / size) ** 2).sum(1)))

    arguments, shape = broadcast((Points.everywhere(gathers) if at is None else at, as_floats(attributes)))
    return map_points(one, arguments, shape, 4 * POINT_SIZE)


@checked
def wavefield_errors(attributes: Attributes, errors: Attributes, t0: Real, v0: float) -> Wavefield:
    """Propagate the standard errors of a line's (a, B, C), taken as independent, to its wavefront attributes.

    Args:
        attributes: (a, B, C) of a line.
        errors: their standard errors, as :func:`standard_errors` gives.
        t0: zero-offset time, s.
        v0: near-surface velocity, m/s.

    Returns:
        The standard errors of the angle (radians), R_NIP (m), K_N (1/m) and V_NMO (m/s), in the broadcast shape of the
        attributes and ``t0``.
    """
    zero, parts = jax.tree.map(jnp.zeros_like, errors), []
    for name, error in vars(errors).items():
        tangent = Attributes(**{**vars(zero), name: error})
        parts.append(jax.jvp(lambda values: to_wavefield(values, t0, v0), (attributes,), (tangent,))[1])
    return jax.tree.map(lambda *leaves: jnp.hypot(jnp.hypot(leaves[0], leaves[1]), leaves[2]), *parts)
