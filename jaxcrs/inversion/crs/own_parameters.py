"""The last stage of the grid search, for an operator with parameters of its own.

The grid of (a, B, C) has found the hyperbola that fits each event best. For each trial of the operator's parameters,
a, B and C are moved so that the operator keeps as near to that hyperbola as it can. The most coherent trial wins.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp

from jaxcrs.core.attributes import Attributes
from jaxcrs.core.batching import map_where
from jaxcrs.core.gathers import Points
from jaxcrs.core.loops import scan
from jaxcrs.core.pytrees import broadcast, choose
from jaxcrs.inversion.nodes import Picks
from jaxcrs.inversion.objective import Objective, Problem
from jaxcrs.inversion.refine import as_floats
from jaxcrs.inversion.space import Bounds
from jaxcrs.traveltime.crs import nonhyperbolic
from jaxcrs.traveltime.extended import Extended
from jaxcrs.traveltime.relief import on_ground

FITS = 2  # least-squares steps that bring a trial to the hyperbola


def scan_own(objective: Objective, picks: Picks, bounds: Bounds, extended: Extended, where: jax.Array) -> Picks:
    """Picks of (a, B, C) with the operator's best parameters added. Those that are not ``where`` get neutral ones."""

    def best_trial(point: Points, found: Attributes, limits: Bounds) -> tuple[Attributes, jax.Array]:
        problem = Problem(objective, point, found)
        traces = problem.traces
        hyperbola = on_ground(nonhyperbolic, traces.ground)(found, point.t0, traces.displacement, traces.half_offset)
        to_values, _ = problem.whitening(
            jnp.stack(jax.tree.leaves(jax.tree.map(jnp.subtract, limits.upper, limits.lower)))
        )

        def times(attributes: Attributes) -> jax.Array:
            return problem.crossing.times(objective.operator, attributes, point.t0)

        def attempt(
            best: tuple[Attributes, jax.Array], own: dict[str, jax.Array]
        ) -> tuple[tuple[Attributes, jax.Array], None]:
            values = problem.start
            for _ in range(FITS):
                values += problem.fitting_step(to_values, hyperbola - times(replace(problem.unravel(values), own=own)))
            trial = replace(limits.clip(problem.unravel(values)), own=own)
            semblance = objective.coherence.measure(traces, times(trial))[0]
            return choose(semblance > best[1], (trial, semblance), best), None

        own = as_floats(extended.neutral)
        return scan(attempt, (replace(found, own=own), -jnp.ones(())), as_floats(extended.grid))[0]

    (at, found, bounds, where), _ = broadcast((picks.at, picks.attributes, bounds, where))
    neutral = broadcast(replace(found, own=as_floats(extended.neutral)))[0]
    like = jax.tree.map(lambda _: jnp.zeros(()), (neutral, 0))
    attributes, coherence = choose(
        where, map_where(best_trial, (at, found, bounds), where, like), (neutral, picks.coherence)
    )
    return replace(picks, attributes=attributes, coherence=jnp.clip(coherence, 0, 1))
