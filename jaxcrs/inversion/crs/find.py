"""The whole search: a grid at the nodes, refinement there, and the results carried to every sample."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.semblance import semblance
from jaxcrs.coherence.significance import presence
from jaxcrs.coherence.windows import band_limited
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes, Events
from jaxcrs.core.compiling import is_traced
from jaxcrs.core.derivatives import settled
from jaxcrs.core.gathers import Gathers, Region, bin_numbers, whole, within
from jaxcrs.core.loops import scan
from jaxcrs.core.pytrees import broadcast, choose, take
from jaxcrs.core.shapes import Array, Real
from jaxcrs.core.tracing import ahead_of_time, compiled, with_fields
from jaxcrs.core.vectors import Vector, isotropic, mean, outer, quadratic
from jaxcrs.inversion.aperture_coverage import support
from jaxcrs.inversion.crs.filling import filled, without_flanks
from jaxcrs.inversion.crs.grid import crs_grid
from jaxcrs.inversion.crs.moveout_trend import on_trend
from jaxcrs.inversion.crs.own_parameters import scan_own
from jaxcrs.inversion.crs.regularised import regularised
from jaxcrs.inversion.kinematics import CrsKinematics
from jaxcrs.inversion.node_interpolation import Carrier, carried_span
from jaxcrs.inversion.nodes import Nodes, Picks, node_stride
from jaxcrs.inversion.objective import Objective
from jaxcrs.inversion.on_relief import along_datum, along_rays, off_datum, tilted
from jaxcrs.inversion.refine import WORTH_REFINING, polish, whole_bounds
from jaxcrs.inversion.space import Bounds, SearchSpace, shared_ranges
from jaxcrs.inversion.strategy import Strategy
from jaxcrs.inversion.trials import Trials, search_noise_level
from jaxcrs.inversion.uncertainty import standard_errors
from jaxcrs.traveltime.crs import Diffraction, Operator, nonhyperbolic, tied
from jaxcrs.traveltime.extended import anelliptic, extension_of

TREND_PREFERRED = 0.8  # an operator from the trend is kept if it has this share of the other one's semblance
USUAL_SPAN = 3  # nodes. On a line, gentler slopes are carried as far, so that they share the compiled code.


def _scan_normal(gathers: Gathers, picks: Picks, aperture: Aperture, shares: Real, operator: Operator) -> Picks:
    """The second stage of the biparametric search: scan B at each pick, with its slope and C fixed."""
    (at, _), _ = broadcast((picks.at, picks.coherence))

    def attempt(best: Picks, share: jax.Array) -> tuple[Picks, None]:
        normal = isotropic(share * mean(picks.attributes.nip_curvature), len(gathers.shape))
        trial = replace(picks.attributes, normal_curvature=normal)
        coherence = semblance(gathers, trial, aperture, operator, at=at) * (picks.coherence > 0)
        chosen = choose(coherence > best.coherence, (trial, coherence), (best.attributes, best.coherence))
        return replace(best, attributes=chosen[0], coherence=chosen[1]), None

    return scan(attempt, replace(picks, coherence=0 * picks.coherence), jnp.asarray(shares))[0]


def _isotropic_across(attributes: Attributes, azimuth: float) -> Attributes:
    """The attributes with the same C along ``azimuth``, and the same migration velocity in every direction."""
    along = Vector(math.cos(azimuth), math.sin(azimuth))
    dip = outer(attributes.slope)
    return replace(attributes, nip_curvature=isotropic(quadratic(dip + attributes.nip_curvature, along), 2) - dip)


def _events(picks: Picks, which: slice) -> Picks:
    """Some of the events of (dips, ...) picks."""
    return Picks(picks.at, *take(_values(picks), which))


def _joined(*parts: Picks) -> Picks:
    """The events of several picks at the same points, one after another."""
    return Picks(parts[0].at, *jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *map(_values, parts)))


@ahead_of_time("aperture", "space", "operator", "strategy", "region")
def find_events(
    gathers: Gathers,
    aperture: Aperture,
    space: SearchSpace,
    operator: Operator = nonhyperbolic,
    strategy: Strategy = Strategy(),
    *,
    region: Region | None = None,
) -> Events:
    """Find the CRS attributes of every sample, with no velocity picking.

    A grid search and refinement run on a lattice of nodes. Each node's event is then carried along its own operator
    to the samples around it. To take those steps yourself, use :func:`grid_search`, :func:`refine` and
    :func:`to_events`.

    Args:
        gathers: the traces, of a line or a volume.
        aperture: which traces take part.
        space: the range of attributes.
        operator: any operator of :class:`Attributes`. Wrap it in :class:`Diffraction` for a CDS search, or in
            :class:`Extended` to search parameters of its own too.
        strategy: conflicting dips, denoising and refinement.
        region: the bins to return, as a range for each bin axis; by default all.

    Returns:
        :class:`Events` of (dips, *bins, samples) arrays for the region, the most coherent event first: a (s/m), B and C
        (s^2/m^2), weights from 0 to 1, and standard errors if the strategy asks for them.
    """
    operator = searched_operator(operator, space)
    picks = crs_grid(gathers, aperture, space, operator, strategy, region)
    scans_normal = strategy.search == "biparametric" and not isinstance(operator, Diffraction)
    normal_shares = Trials.covering(gathers, aperture, space).normal if scans_normal else None
    plan = _plan(gathers, aperture, space, operator, strategy, region)
    return _refined_events(gathers, picks, normal_shares, differentiable=is_traced(gathers, operator, picks), **plan)


def searched_operator(operator: Operator, space: SearchSpace) -> Operator:
    """The operator, or the anelliptic one in place of the default if the space says that the offsets need it."""
    return anelliptic if space.long_offsets and operator is nonhyperbolic else operator


def crs_picks(
    gathers: Gathers,
    aperture: Aperture,
    space: SearchSpace,
    operator: Operator,
    strategy: Strategy,
    region: Region | None,
) -> Picks:
    """:func:`grid_search` of (a, B, C), and then of any parameters of the operator's own."""
    operator = searched_operator(operator, space)
    picks = crs_grid(gathers, aperture, space, operator, strategy, region)
    if not extension_of(operator):
        return picks
    level = np.asarray(search_noise_level(gathers, aperture, space), np.float32)
    return _with_own(gathers, picks, level, aperture, with_fields(space, local_slowest=None), operator)


@compiled("aperture", "space", "operator", fuse_sums=True, many_steps=True)
def _with_own(
    gathers: Gathers, picks: Picks, level: Array, aperture: Aperture, space: SearchSpace, operator: Operator
) -> Picks:
    objective, extended = Objective.of(band_limited(gathers), aperture, operator), extension_of(operator)
    assert extended
    bounds = tilted(space.bounds(picks.at.t0[None], picks.attributes.slope), gathers, picks.at.bin[None])
    return settled(lambda: scan_own(objective, picks, bounds, extended, picks.significance > WORTH_REFINING * level))


def _plan(
    gathers: Gathers,
    aperture: Aperture,
    space: SearchSpace,
    operator: Operator,
    strategy: Strategy,
    region: Region | None,
) -> dict[str, Any]:
    """What the steps after the grid search take. Of the gathers, only the time axis, bin size and spectrum are read."""
    stride = strategy.node_stride or node_stride(aperture, gathers.spacing)
    azimuth = gathers.azimuth if strategy.azimuth is None else strategy.azimuth
    span = carried_span(gathers, stride, (space.bound or space).max_slope)
    level = np.asarray(search_noise_level(gathers, aperture, space), np.float32)
    aperture, space = shared_ranges(aperture, space, gathers.spacing)
    return {
        "aperture": aperture,
        "space": with_fields(space, local_slowest=None, first_multiple=None),
        "level": level,
        "operator": operator,
        "strategy": replace(strategy, node_stride=stride, azimuth=azimuth),
        "span": max(span, USUAL_SPAN) if stride > 1 and len(gathers.spacing) == 1 else span,
        "region": region,
    }


def _constrained(picks: Picks, operator: Operator, azimuth: float | None) -> Picks:
    """The picks, with the attributes that the traces leave free set from the others."""
    found = picks.attributes
    if azimuth is not None and isinstance(found.slope, Vector):
        found = _isotropic_across(found, azimuth)
    return replace(picks, attributes=tied(found) if isinstance(operator, Diffraction) else found)


@compiled(
    "aperture", "space", "operator", "strategy", "span", "region", "differentiable", fuse_sums=True, many_steps=True
)
def _refined_events(
    gathers: Gathers,
    picks: Picks,
    normal_shares: Real | None,
    *,
    aperture: Aperture,
    space: SearchSpace,
    level: Real,
    operator: Operator,
    strategy: Strategy,
    span: int,
    region: Region | None,
    differentiable: bool,
) -> Events:
    """The second half of :func:`find_events`: from the grid's picks to refined events at every sample."""
    narrow = band_limited(gathers)
    objective = Objective.of(narrow, aperture, operator)
    if normal_shares is not None:
        picks = _scan_normal(narrow, picks, aperture, normal_shares, operator)
    if strategy.fill and strategy.dips == 1:
        picks = without_flanks(picks)
    # Only picks above the noise level get the wider velocity range that is allowed to steep events.
    bounds = space.bounds(picks.at.t0[None], picks.attributes.slope * (picks.significance > level))
    if gathers.relief is not None:
        bounds = tilted(bounds, gathers, picks.at.bin[None])
        worth = picks.significance > WORTH_REFINING * level
        picks = along_rays(objective, picks, bounds, worth)
    if extended := extension_of(operator):
        worth = picks.significance > WORTH_REFINING * level
        picks = settled(lambda: scan_own(objective, picks, bounds, extended, worth))
        bounds = whole_bounds(picks.attributes, bounds, operator)
    refined = partial(polish, objective, bounds=bounds, strategy=strategy, level=level, differentiable=differentiable)
    picks = _from_two_starts(refined, picks, bounds, level) if aperture.trend and strategy.steps else refined(picks)
    return _carried(gathers, objective, picks, aperture, space, level, strategy, span, region)


def _from_two_starts(refined: Callable[[Picks], Picks], picks: Picks, bounds: Bounds, level: Real) -> Picks:
    """Refine picks, and again from the trend of the results. The second result is kept unless it is clearly worse."""

    def attempt(carry: tuple[Picks, Picks], _: None) -> tuple[tuple[Picks, Picks], None]:
        found = refined(carry[1])
        best = choose(found.coherence >= TREND_PREFERRED * carry[0].coherence, *map(_values, (found, carry[0])))
        start = bounds.clip(on_trend(found.attributes, presence(found.significance, level)))
        return (Picks(picks.at, *best), replace(found, attributes=start)), None

    return replace(scan(attempt, (replace(picks, coherence=0 * picks.coherence), picks), length=2)[0][0], at=picks.at)


def _values(picks: Picks) -> tuple[Attributes, jax.Array, jax.Array]:
    return picks.attributes, picks.coherence, picks.fold


def crs_events(
    gathers: Gathers,
    picks: Picks,
    aperture: Aperture,
    space: SearchSpace,
    operator: Operator,
    strategy: Strategy,
    region: Region | None,
) -> Events:
    """:func:`to_events` for picks of :class:`Attributes`."""
    operator = searched_operator(operator, space)
    return _picked_events(gathers, picks, **_plan(gathers, aperture, space, operator, strategy, region))


@compiled("aperture", "space", "operator", "strategy", "span", "region", fuse_sums=True, many_steps=True)
def _picked_events(
    gathers: Gathers,
    picks: Picks,
    *,
    aperture: Aperture,
    space: SearchSpace,
    level: Real,
    operator: Operator,
    strategy: Strategy,
    span: int,
    region: Region | None,
) -> Events:
    objective = Objective.of(band_limited(gathers), aperture, operator)
    if strategy.fill and strategy.dips == 1:
        picks = without_flanks(picks)
    return _carried(gathers, objective, picks, aperture, space, level, strategy, span, region)


def _carried(
    gathers: Gathers,
    objective: Objective,
    picks: Picks,
    aperture: Aperture,
    space: SearchSpace,
    level: Real,
    strategy: Strategy,
    span: int,
    region: Region | None,
) -> Events:
    """From refined picks at the nodes to events at every sample."""
    region, operator, narrow = whole(gathers.shape, region), objective.operator, band_limited(gathers)
    nodes = Nodes.covering(gathers, aperture, strategy.node_stride, region)
    picks = _constrained(picks, operator, strategy.azimuth)
    if strategy.regularize:
        picks = regularised(narrow, picks, aperture, space, operator, nodes, strategy.regularize)
        picks = _constrained(picks, operator, strategy.azimuth)
    if strategy.fill:
        first = filled(objective, _events(picks, np.s_[:1]), level)
        picks = _joined(first, _events(picks, np.s_[1:]))
    errors = None
    if strategy.errors:
        errors = standard_errors(narrow, picks.attributes, aperture, operator, at=take(picks.at, None))

    picks = replace(picks, coherence=picks.coherence * (jnp.asarray(gathers.places).ravel() >= 0)[picks.at.bin][None])
    carry = Carrier(CrsKinematics(aperture), span, level, strategy.denoise)
    supported = None
    if len(picks.coherence) > 1:
        supported = support(objective, picks, picks.significance > level)
    # An event is carried with its horizontal slope, as the tilt of a floating datum changes from bin to bin.
    picks = replace(picks, attributes=off_datum(picks.attributes, gathers, picks.at.bin[None]))
    events = carry(picks, nodes, gathers, region, supported, errors)
    t0 = jnp.broadcast_to(gathers.time.values, events.weight.shape)
    attributes: Attributes = space.bounds(t0, events.attributes.slope).clip(events.attributes)
    attributes = along_datum(attributes, gathers, bin_numbers(gathers.shape, region)[None, ..., None])
    weight = events.weight * (gathers.places >= 0)[within(region)][None, ..., None]  # no events past the survey's edge
    return Events(tied(attributes) if isinstance(operator, Diffraction) else attributes, weight, events.errors)
