"""What a search needs on rough ground: bounds that follow the datum's tilt, and a start that allows for ray angles."""

from dataclasses import replace

import jax
import jax.numpy as jnp

from jaxcrs.core.attributes import Attributes
from jaxcrs.core.batching import map_points
from jaxcrs.core.gathers import Gathers, Points
from jaxcrs.core.loops import when
from jaxcrs.core.pytrees import broadcast, take
from jaxcrs.core.shapes import Array, BinNumbers, Real, RealTree
from jaxcrs.core.vectors import dot
from jaxcrs.inversion.nodes import Picks
from jaxcrs.inversion.objective import Objective, Problem
from jaxcrs.inversion.space import Bounds
from jaxcrs.traveltime.relief import levelled, ray_cosine, slope_along


def _datum_at(gathers: Gathers, bin: Real) -> tuple[jax.Array, Array]:
    """The datum's tilt and the replacement velocity at these bins."""
    assert gathers.relief is not None
    return take(gathers.flat((gathers.relief.tilt, gathers.relief.velocity)), bin)


def off_datum(attributes: Attributes, gathers: Gathers, bin: Real) -> Attributes:
    """The attributes at these bins with horizontal slopes, from those with slopes along the datum."""
    return attributes if gathers.relief is None else levelled(attributes, *_datum_at(gathers, bin))


def along_datum(attributes: Attributes, gathers: Gathers, bin: Real) -> Attributes:
    """The inverse of :func:`off_datum`."""
    if gathers.relief is None:
        return attributes
    return replace(attributes, slope=slope_along(attributes.slope, *_datum_at(gathers, bin)))


def datum_bend(
    attributes: Attributes, gathers: Gathers, bin: BinNumbers, others: jax.Array, displacement: RealTree
) -> jax.Array:
    """(others, nodes): how much a bin's events are delayed at other bins, where the datum leaves its tangent plane."""
    assert gathers.relief is not None
    (tilt, velocity), level = _datum_at(gathers, bin), gathers.flat(gathers.relief.datum)
    above = level[others] - level[bin] - dot(tilt, displacement)
    cosine = ray_cosine(levelled(attributes, tilt, velocity).slope * 0.5, velocity)
    return 2 * above[:, None] * cosine[None] / velocity


def tilted(bounds: Bounds, gathers: Gathers, bin: Real) -> Bounds:
    """Bounds on the slope along the datum at these bins, from bounds on the horizontal slope."""
    if gathers.relief is None:
        return bounds
    tilt, velocity = _datum_at(gathers, bin)
    steepest = jax.tree.leaves(bounds.upper.slope)[0]
    shift = tilt * (2 * ray_cosine(steepest / 2, velocity) / velocity)
    return Bounds(*(replace(limit, slope=limit.slope + shift) for limit in (bounds.lower, bounds.upper)))


def along_rays(objective: Objective, picks: Picks, bounds: Bounds, where: jax.Array) -> Picks:
    """Correct the picks of a grid search, whose trials have vertical statics alone, to the same times along rays.

    The statics' errors mimic moveout, which the grid has fitted. One least-squares step takes that out again, so that
    refinement starts on the right cycle. The picks that are not ``where`` stay as they are.
    """

    def one(point: Points, attributes: RealTree, limits: Bounds, wanted: jax.Array) -> Attributes:
        def corrected() -> Attributes:
            problem = Problem(objective, point, attributes)
            traces, spans = problem.traces, jax.tree.map(jnp.subtract, limits.upper, limits.lower)
            to_values, _ = problem.whitening(jnp.stack(jax.tree.leaves(spans)))
            fitted = objective.operator(attributes, point.t0, traces.displacement, traces.half_offset)
            step = problem.fitting_step(to_values, fitted - problem.times(problem.start))
            return limits.clip(problem.unravel(problem.start + step))

        return when(wanted, corrected, attributes)

    arguments, shape = broadcast((picks.at, picks.attributes, bounds, where))
    return replace(picks, attributes=map_points(one, arguments, shape))
