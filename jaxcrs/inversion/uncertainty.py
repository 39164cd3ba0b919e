"""Standard errors of attributes, from the curvature of the objective."""

from dataclasses import replace
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp

from jaxcrs.core.aperture import Selection
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.batching import map_points
from jaxcrs.core.checks import checked
from jaxcrs.core.gathers import Gathers, Points
from jaxcrs.core.numerics import matmul, root
from jaxcrs.core.pytrees import broadcast
from jaxcrs.core.shapes import Array, Real, RealTree
from jaxcrs.core.tracing import compiled
from jaxcrs.core.wavefield import to_wavefield
from jaxcrs.inversion.implicit import inverse_hessian
from jaxcrs.inversion.objective import Objective, Problem
from jaxcrs.inversion.refine import as_floats
from jaxcrs.traveltime.crs import Operator, nonhyperbolic
from jaxcrs.traveltime.vector_form import takes_vectors


@takes_vectors
@compiled("aperture", "operator")
def standard_errors(
    gathers: Gathers,
    attributes: RealTree,
    aperture: Selection,
    operator: Operator = nonhyperbolic,
    *,
    at: Points | None = None,
) -> Attributes:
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

    def one(point: Points, values: Array) -> Attributes:
        problem = Problem(objective, point, values)
        to_values, _ = problem.whitening(jnp.full_like(problem.start, jnp.inf))
        jacobian = matmul(to_values.T, problem.jacobian)
        jacobian -= matmul(jacobian, problem.share)[:, None]  # a shift of all traces alike changes no attribute
        score, second = jax.linearize(jax.grad(lambda times: problem.loss_at(times)[0]), problem.times(problem.start))
        inverse = inverse_hessian(matmul(jax.vmap(second)(jacobian), jacobian.T))
        influence = matmul(matmul(to_values, inverse), jacobian * score[None])
        size = jnp.abs(influence).max(1, keepdims=True) + 1e-30  # scale first: the squares could underflow
        return problem.unravel(size[:, 0] * root(((influence / size) ** 2).sum(1)))

    arguments, shape = broadcast((Points.everywhere(gathers) if at is None else at, as_floats(attributes)))
    return map_points(one, arguments, shape)


@checked
def wavefield_errors(attributes: Attributes, errors: Attributes, t0: Real, v0: Real) -> Any:
    """Propagate the standard errors of (a, B, C), taken as independent, to the wavefront attributes.

    Args:
        attributes: (a, B, C) of a line or a volume.
        errors: their standard errors, as :func:`standard_errors` gives.
        t0: zero-offset time, s.
        v0: near-surface velocity, m/s.

    Returns:
        The standard errors of what :func:`to_wavefield` gives, in the same form and units, in the broadcast shape of
        the attributes and ``t0``. An azimuth's is at most pi, which means that it is not known at all.
    """
    (attributes, errors), _ = broadcast(as_floats((attributes, errors)))
    leaves, tree = jax.tree.flatten(errors)
    _, linear = jax.linearize(lambda values: to_wavefield(values, t0, v0), attributes)

    def of_one(chosen: jax.Array) -> Any:
        return linear(jax.tree.unflatten(tree, [leaf * share for leaf, share in zip(leaves, chosen, strict=True)]))

    result = jax.tree.map(partial(reduce, jnp.hypot), jax.vmap(of_one)(jnp.eye(len(leaves))))
    azimuths = {name: jnp.fmin(error, jnp.pi) for name, error in vars(result).items() if name.endswith("azimuth")}
    return replace(result, **azimuths)
