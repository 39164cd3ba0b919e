"""Refinement for every method: gradient ascent of semblance at each point, with any operator and optax optimizer."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree

from jaxcrs.core.aperture import Selection
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.batching import map_where
from jaxcrs.core.derivatives import settled, with_derivative_of
from jaxcrs.core.gathers import Gathers, Points
from jaxcrs.core.loops import scan, when
from jaxcrs.core.numerics import matmul, reciprocal, root
from jaxcrs.core.pytrees import broadcast, choose
from jaxcrs.core.shapes import Mask, Real, RealTree, Tree
from jaxcrs.core.storing import stored
from jaxcrs.core.tracing import compiled
from jaxcrs.inversion.implicit import moving_peak
from jaxcrs.inversion.newton import gauss_newton
from jaxcrs.inversion.node_interpolation import SIDE_LOBE
from jaxcrs.inversion.nodes import Picks
from jaxcrs.inversion.objective import Objective, Problem
from jaxcrs.inversion.space import Bounds
from jaxcrs.inversion.strategy import STEPS, Strategy
from jaxcrs.traveltime.crs import Operator, nonhyperbolic
from jaxcrs.traveltime.extended import extension_of
from jaxcrs.traveltime.vector_form import takes_vectors

# The default optimizer stops when its step is shorter than a tolerance that grows with the noise. These are the
# tolerance's limits, in radians of phase: the first for clean data, the second for noisy data.
CONVERGED = (0.001, 0.02)
TOLERANCE_SHARE = 0.25  # between those limits, the tolerance is this share of the phase's scatter; empirical
# A Newton step leaves about a fifth of the distance to go. A point has therefore converged if that step is shorter than
# this many tolerances. An anchored refinement ends by taking it, and does not measure the semblance again.
LAST_STEP = 5


def _ascend(
    problem: Problem, bounds: Bounds, optimizer: optax.GradientTransformation | None, steps: int
) -> tuple[RealTree, jax.Array, jax.Array]:
    """The best attributes that the optimizer visits, their semblance, and 1 if they have converged or else 0."""
    lower = ravel_pytree(bounds.lower)[0]
    upper = ravel_pytree(bounds.upper)[0]
    to_values, to_whitened = problem.whitening(upper - lower)
    fold = problem.traces.weight.sum()
    method = gauss_newton() if optimizer is None else optax.with_extra_args_support(optimizer)

    def loss(position: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        return problem.loss_at(problem.times(problem.start + matmul(to_values, position)))

    def slope(position: jax.Array) -> tuple[tuple[jax.Array, tuple[jax.Array, ...]], jax.Array]:
        """The result of ``loss``, and its gradient."""
        if optimizer:
            return jax.value_and_grad(loss, has_aux=True)(position)
        # Over the few steps of Gauss-Newton the times are nearly linear, so their first derivatives serve throughout.
        times = stored(problem.times(problem.start + matmul(to_values, position)))
        result, by_time = jax.value_and_grad(problem.loss_at, has_aux=True)(times)
        return result, matmul((problem.jacobian * by_time[None]).sum(1), to_values)

    def bounded(position: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The attributes at a position, clipped to their bounds, and the position of those."""
        values = jnp.clip(problem.start + matmul(to_values, position), lower, upper)
        return values, matmul(to_whitened, values - problem.start)

    def step(carry: tuple[RealTree, ...]) -> tuple[RealTree, ...]:
        position, values, state, best, _ = carry
        (value, (semblance, curvature)), gradient = slope(position)
        scatter = root((1 - semblance) * reciprocal(semblance * fold))  # about twice the phase's standard error
        tolerance = jnp.clip(TOLERANCE_SHARE * scatter, *CONVERGED)
        near = jnp.abs(bounded(position - gradient / curvature)[1] - position).max() < LAST_STEP * tolerance
        rose = (semblance > best[1]) & (best[1] >= 0)
        best = choose(semblance > best[1], (values, semblance, near), best)
        extra = {"value": value, "grad": gradient, "value_fn": lambda at: loss(at)[0]}
        update, state = method.update(
            gradient, state, position, **extra, **({} if optimizer else {"curvature": curvature})
        )
        values, moved = bounded(position + update)
        if optimizer:  # a user's optimizer takes all its steps
            return moved, values, state, best, jnp.array(True)
        distance = jnp.abs(moved - position).max()
        last = rose & (distance < LAST_STEP * tolerance) & problem.objective.anchored
        return moved, values, state, (jnp.where(last, values, best[0]), *best[1:]), (distance > tolerance) & ~last

    origin = jnp.zeros_like(problem.start)
    unmeasured = problem.start, -jnp.ones((), origin.dtype), jnp.array(False)
    carry = (origin, problem.start, method.init(origin), unmeasured, jnp.array(True))
    # Each pass evaluates the loss before it moves, so one more pass is needed to judge the last step.
    carry = scan(lambda now, _: (when(now[-1], lambda: step(now), now), None), carry, length=steps + 1)[0]
    values, semblance, near = carry[3]
    return problem.unravel(values), jnp.clip(semblance, 0, 1), (near & (fold > 0)).astype(semblance.dtype)


def whole_bounds(attributes: RealTree, bounds: Bounds | None, operator: Operator) -> Bounds:
    """Bounds on every attribute: those given, the operator's ranges for its own parameters, and else none at all."""
    free = Bounds(*(jax.tree.map(lambda _, limit=limit: limit, attributes) for limit in (-jnp.inf, jnp.inf)))
    if not isinstance(attributes, Attributes) or attributes.own is None or (bounds and bounds.lower.own is not None):
        return bounds or free
    lower, upper, extended = free.lower.own, free.upper.own, extension_of(operator)
    if extended:
        lower, upper = lower | extended.named(extended.lower), upper | extended.named(extended.upper)
    bounds = bounds or free
    return Bounds(replace(bounds.lower, own=lower), replace(bounds.upper, own=upper))


def as_floats(attributes: Tree) -> Tree:
    """A pytree of float32 arrays, or of float64 ones in 64-bit mode."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), attributes)


@takes_vectors
@compiled("aperture", "operator", "optimizer", "steps", "anchored")
def refine(
    gathers: Gathers,
    attributes: RealTree,
    aperture: Selection,
    operator: Operator = nonhyperbolic,
    *,
    at: Points | None = None,
    bounds: Bounds | None = None,
    optimizer: optax.GradientTransformation | None = None,
    steps: int = STEPS,
    anchored: bool = False,
    where: Mask = True,
) -> Picks:
    """Raise the semblance at each point by gradient steps. The result is never less coherent than the start.

    The optimizer minimises -log(semblance) in whitened coordinates, where a unit step changes the traces' phases by
    one radian RMS. One learning rate, such as ``optax.adam(0.05)``, therefore suits every attribute and operator.

    The result's derivative is that of the peak itself, ``-H^-1 dg``, where g and H are the gradient and the Hessian of
    the loss. It does not depend on the optimizer or its steps, and means little where a point has not ``converged``.
    An attribute on a bound follows that bound, and one that the traces do not resolve follows the start.

    Args:
        gathers: the traces.
        attributes: where to start: any pytree that ``operator`` takes. Its arrays broadcast against ``at``. It may
            also be one array, whose first axis the operator indexes.
        aperture: which traces take part.
        operator: a traveltime operator. With a :class:`DipWindow` it is by default the trajectory from its offset.
        at: the points; by default every sample.
        bounds: limits on the attributes, such as ``space.bounds(at.t0)``. The start is clipped to them first.
        optimizer: any optax optimizer; by default Gauss-Newton.
        steps: how many steps to take.
        anchored: keep the operator's mean time over the traces at its starting value. A point just above or below an
            event then cannot gain coherence by bending its operator towards it, which would bias the attributes.
        where: which points to refine. The others cost nothing, and come back with zero coherence and fold.

    Returns:
        :class:`Picks` with the refined attributes, in the units of the start, their semblance (0 to 1), their fold,
        and whether they ``converged``: to within 0.005 radians of phase on clean traces, and up to 0.1 on noisy ones.
        These have the broadcast shape of ``at`` and the attributes: (*bins, samples) by default.
    """
    objective = Objective.of(gathers, aperture, operator, anchored=anchored)
    at = Points.everywhere(gathers) if at is None else at
    attributes, bounds = as_floats((attributes, whole_bounds(attributes, bounds, operator)))
    return refine_points(objective, at, attributes, bounds, optimizer, steps, where)


def refine_points(
    objective: Objective,
    at: Points,
    attributes: RealTree,
    bounds: Bounds,
    optimizer: optax.GradientTransformation | None,
    steps: int,
    where: Any,
    *,
    differentiable: bool = True,
) -> Picks:
    """:func:`refine`, for traces that are already prepared. A derivative that is not wanted need not be traced."""

    def climb(
        point: Points, start: RealTree, limits: Bounds
    ) -> tuple[tuple[RealTree, jax.Array, jax.Array], jax.Array]:
        problem = Problem(objective, point, start)
        values, semblance, converged = _ascend(problem, limits, optimizer, steps)
        return (values, semblance, problem.traces.weight.sum()), converged

    def follow(point: Points, start: RealTree, limits: Bounds, peak: RealTree) -> tuple[RealTree, jax.Array, jax.Array]:
        problem = Problem(objective, point, start)
        values = moving_peak(problem, limits, peak) if steps else problem.start
        semblance = problem.loss_at(problem.times(values))[1][0]
        return problem.unravel(values), jnp.minimum(semblance, 1), problem.traces.weight.sum()

    (points, attributes, bounds, where), _ = broadcast((at, attributes, bounds, where))
    start = bounds.clip(attributes)
    like = jax.tree.map(lambda _: jnp.zeros(()), (start, 0, 0))
    found, converged = settled(lambda: map_where(climb, (points, start, bounds), where, (like, jnp.zeros(()))))
    if differentiable:
        peaks = found[0]
        found = with_derivative_of(lambda: map_where(follow, (points, start, bounds, peaks), where, like), found)
    refined, semblance, fold = found
    return Picks(at, choose(where, refined, start), semblance, fold, converged > 0)


WORTH_REFINING = 0.8  # picks below this share of the noise level are not refined, and keep the grid's values
# Picks above this semblance are always refined, since at low fold even a clear event cannot reach the noise level. The
# value is empirical.
ALWAYS_REFINED = 0.5


def polish(
    objective: Objective, picks: Picks, bounds: Bounds, strategy: Strategy, level: Real, *, differentiable: bool = True
) -> Picks:
    """Refine those (dips, ...) picks that may be events, and keep the others as they are."""
    if not strategy.steps:
        return picks
    wanted = (picks.significance > WORTH_REFINING * level) & (picks.coherence > SIDE_LOBE / 2 * picks.coherence[:1])
    wanted |= picks.coherence > ALWAYS_REFINED
    start, bounds = as_floats((picks.attributes, bounds))
    refined = refine_points(
        objective, picks.at, start, bounds, strategy.optimizer, strategy.steps, wanted, differentiable=differentiable
    )
    kept = choose(wanted, (refined.coherence, refined.fold), (picks.coherence, picks.fold))
    return Picks(picks.at, refined.attributes, *kept)
