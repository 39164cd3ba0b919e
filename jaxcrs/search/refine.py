"""Refinement for every method: gradient ascent of semblance at each point, with any operator and optax optimizer."""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree

from jaxcrs.coherence.batching import map_where, stored
from jaxcrs.coherence.semblance import POINT_SIZE
from jaxcrs.core.aperture import Selection
from jaxcrs.core.gathers import Gathers, Points
from jaxcrs.core.loops import scan, when
from jaxcrs.core.numerics import matmul, reciprocal, root
from jaxcrs.core.pytrees import broadcast, choose
from jaxcrs.core.shapes import Mask, RealTree
from jaxcrs.core.tracing import compiled
from jaxcrs.search.newton import gauss_newton
from jaxcrs.search.node_interpolation import SIDE_LOBE
from jaxcrs.search.nodes import Picks
from jaxcrs.search.objective import Objective, Problem
from jaxcrs.search.space import Bounds
from jaxcrs.search.strategy import STEPS, Strategy
from jaxcrs.traveltime.crs import Operator, nonhyperbolic

# The default optimizer stops when its step is shorter than a tolerance that grows with the noise. These are the
# tolerance's limits, in radians of phase: the first for clean data, the second for noisy data.
CONVERGED = (0.001, 0.02)
TOLERANCE_SHARE = 0.25  # between those limits, the tolerance is this share of the phase's scatter; empirical
# A Newton step leaves about a fifth of the distance to go. An anchored refinement therefore ends with the first step
# that is shorter than this many tolerances, and does not measure the semblance again.
LAST_STEP = 5


def _ascend(
    problem: Problem, bounds: Bounds, optimizer: optax.GradientTransformation | None, steps: int
) -> tuple[Any, jax.Array]:
    """The best attributes that the optimizer visits, and their semblance."""
    lower = ravel_pytree(bounds.lower)[0]
    upper = ravel_pytree(bounds.upper)[0]
    to_values, to_whitened = problem.whitening(upper - lower)
    fold = problem.traces.weight.sum()
    method = gauss_newton() if optimizer is None else optax.with_extra_args_support(optimizer)

    def loss(position: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        return problem.loss_at(problem.times(problem.start + matmul(to_values, position)))

    def slope(position: jax.Array) -> tuple[Any, jax.Array]:
        """The result of ``loss``, and its gradient."""
        if optimizer:
            return jax.value_and_grad(loss, has_aux=True)(position)
        # Over the few steps of Gauss-Newton the times are nearly linear, so their first derivatives serve throughout.
        times = stored(problem.times(problem.start + matmul(to_values, position)))
        result, by_time = jax.value_and_grad(problem.loss_at, has_aux=True)(times)
        return result, matmul((problem.jacobian * by_time[None]).sum(1), to_values)

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        position, values, state, best, _ = carry
        (value, (semblance, curvature)), gradient = slope(position)
        rose = (semblance > best[1]) & (best[1] >= 0)
        best = choose(semblance > best[1], (values, semblance), best)
        extra = {"value": value, "grad": gradient, "value_fn": lambda at: loss(at)[0]}
        update, state = method.update(
            gradient, state, position, **extra, **({} if optimizer else {"curvature": curvature})
        )
        values = jnp.clip(problem.start + matmul(to_values, position + update), lower, upper)
        moved = matmul(to_whitened, values - problem.start)
        scatter = root((1 - semblance) * reciprocal(semblance * fold))  # about twice the phase's standard error
        tolerance = jnp.clip(TOLERANCE_SHARE * scatter, *CONVERGED) if optimizer is None else -1.0
        distance = jnp.abs(moved - position).max()
        last = rose & (distance < LAST_STEP * tolerance) & problem.objective.anchored
        return moved, values, state, (jnp.where(last, values, best[0]), best[1]), (distance > tolerance) & ~last

    origin = jnp.zeros_like(problem.start)
    carry = (origin, problem.start, method.init(origin), (problem.start, -jnp.ones((), origin.dtype)), jnp.array(True))
    # Each pass evaluates the loss before it moves, so one more pass is needed to judge the last step.
    carry = scan(lambda now, _: (when(now[-1], lambda: step(now), now), None), carry, length=steps + 1)[0]
    values, semblance = carry[3]
    return problem.unravel(values), jnp.clip(semblance, 0, 1)


def unbounded(attributes: Any) -> Bounds:
    """Bounds that allow everything."""
    return Bounds(*(jax.tree.map(lambda _, limit=limit: limit, attributes) for limit in (-jnp.inf, jnp.inf)))


def as_floats(attributes: Any) -> Any:
    """A pytree of float32 arrays, or of float64 ones in 64-bit mode."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), attributes)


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

    Args:
        gathers: the traces.
        attributes: where to start: any pytree that ``operator`` takes. Its arrays broadcast against ``at``.
        aperture: which traces take part.
        operator: a traveltime operator.
        at: the points; by default every sample.
        bounds: limits on the attributes, such as ``space.bounds(at.t0)``. The start is clipped to them first.
        optimizer: any optax optimizer; by default Gauss-Newton.
        steps: how many steps to take.
        anchored: keep the operator's mean time over the traces at its starting value. A point just above or below an
            event then cannot gain coherence by bending its operator towards it, which would bias the attributes.
        where: which points to refine. The others cost nothing, and come back with zero coherence and fold.

    Returns:
        :class:`Picks` with the refined attributes, in the units of the start, their semblance (0 to 1) and their fold.
        These have the broadcast shape of ``at`` and the attributes: (*bins, samples) by default.
    """
    objective = Objective.of(gathers, aperture, operator, anchored=anchored)
    at = Points.everywhere(gathers) if at is None else at
    attributes, bounds = as_floats((attributes, unbounded(attributes) if bounds is None else bounds))
    return refine_points(objective, at, attributes, bounds, optimizer, steps, where)


def refine_points(
    objective: Objective,
    at: Points,
    attributes: Any,
    bounds: Bounds,
    optimizer: optax.GradientTransformation | None,
    steps: int,
    where: Any,
) -> Picks:
    """:func:`refine`, for traces that are already prepared."""

    def one(point: Points, start: Any, limits: Bounds) -> tuple[Any, jax.Array, jax.Array]:
        problem = Problem(objective, point, start)
        return *_ascend(problem, limits, optimizer, steps), problem.traces.weight.sum()

    (points, attributes, bounds, where), _ = broadcast((at, attributes, bounds, where))
    start = bounds.clip(attributes)
    like = jax.tree.map(lambda _: jnp.zeros(()), (start, 0, 0))
    refined, semblance, fold = map_where(one, (points, start, bounds), where, like, POINT_SIZE)
    return Picks(at, choose(where, refined, start), semblance, fold)


WORTH_REFINING = 0.8  # picks below this share of the noise level are not refined, and keep the grid's values
# Picks above this semblance are always refined, since at low fold even a clear event cannot reach the noise level. The
# value is empirical.
ALWAYS_REFINED = 0.5


def polish(objective: Objective, picks: Picks, bounds: Bounds, strategy: Strategy, level: float) -> Picks:
    """Refine those (dips, ...) picks that may be events, and keep the others as they are."""
    if not strategy.steps:
        return picks
    wanted = (picks.significance > WORTH_REFINING * level) & (picks.coherence > SIDE_LOBE / 2 * picks.coherence[:1])
    wanted |= picks.coherence > ALWAYS_REFINED
    start, bounds = as_floats((picks.attributes, bounds))
    refined = refine_points(objective, picks.at, start, bounds, strategy.optimizer, strategy.steps, wanted)
    kept = choose(wanted, (refined.coherence, refined.fold), (picks.coherence, picks.fold))
    return Picks(picks.at, refined.attributes, *kept)
