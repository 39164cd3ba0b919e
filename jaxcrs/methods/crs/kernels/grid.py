"""The joint grid search over the slope and both curvatures."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.batching import map_points
from jaxcrs.coherence.panels import nearest
from jaxcrs.core.aperture import Aperture, on_grid
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.gathers import Gathers, Region, as_position
from jaxcrs.core.numerics import TINY_LENGTH
from jaxcrs.core.tracing import ahead_of_time, as_values, compiled
from jaxcrs.core.vectors import isotropic
from jaxcrs.methods.crs.kernels.cube import Cube, TrialSums
from jaxcrs.search.nodes import Nodes, Picks, node_stride
from jaxcrs.search.peaks import DISTINCT, highest, strongest_slopes
from jaxcrs.search.space import SearchSpace
from jaxcrs.search.strategy import Strategy
from jaxcrs.search.trial_sums import TRIAL_SAMPLES, TrialWindow
from jaxcrs.search.trials import Trials, refuse_huge_search, search_noise_level
from jaxcrs.traveltime.crs import Diffraction, Operator, nonhyperbolic, tied

# Weights with which pool() adds the semblance of the five nodes above and the five below. The nearest have none,
# because their windows largely overlap the central node's. The values are empirical.
POOLING = (0.3, 0.4, 0.5, 0.6, 0, 0, 0, 0.6, 0.5, 0.4, 0.3)
HALF_TRIAL_STEP = 0.51  # half a grid step, plus a little so that rounding cannot exclude a trial on the boundary


def pool(coherence: jax.Array, ceiling: jax.Array) -> jax.Array:
    """Add to each trial's semblance a share of its semblance at the nodes above and below, along the first axis.

    Neighbouring beds tend to be parallel, so this finds reflections too faint for one window. A neighbour's semblance
    is capped at ``ceiling``, the noise level, so that a strong event cannot impose its attributes on a weaker one
    nearby.
    """
    reach = len(POOLING) // 2
    padded = jnp.pad(jnp.minimum(coherence, ceiling), [(reach, reach)] + [(0, 0)] * (coherence.ndim - 1))
    return sum((tap * padded[k : k + len(coherence)] for k, tap in enumerate(POOLING) if tap), coherence)


def _allowed(trials: Trials, low: jax.Array, high: jax.Array) -> jax.Array:
    """A (B trials, times, slopes, C trials) mask of the trials that may be chosen.

    C must lie between ``low`` and ``high``, which are (times, slopes or 1). For CDS, B must also match C.
    """
    margin = HALF_TRIAL_STEP * trials.nip_step if trials.nip_count > 1 else np.inf
    low, high, nip = low[None, ..., None], high[None, ..., None], trials.nip[None, None, None]
    inside = (nip >= low - margin) & (nip <= high + margin)
    # CDS needs B = C, but their grids differ, so each trial C is paired with the nearest trial B.
    apart = jnp.abs(jnp.minimum(nip / high, 1) - trials.normal[:, None, None, None])
    return inside & (apart <= (HALF_TRIAL_STEP / trials.normal_steps if trials.cds and trials.normal_steps else np.inf))


def _scan_slopes(
    gathers: Gathers,
    aperture: Aperture,
    space: SearchSpace,
    trials: Trials,
    level: Any,
    nodes: Nodes,
    slowest: jax.Array | None,
) -> tuple[Picks, jax.Array]:
    """The best curvatures at every node for each trial slope: arrays of (slopes, *columns, times), and their scores."""
    axes, cds = len(gathers.shape), trials.cds
    whole = TrialWindow(nodes.time, aperture.window * gathers.period)
    cube, at = Cube(gathers, aperture, space, trials, whole), nodes.points(gathers.shape)
    high = space.nip_range(nodes.time.values[:, None])[1]
    low = space.least_nip(nodes.time.values[:, None], (trials.slope**2).sum(1)[None])
    allowed = _allowed(trials, low, high)

    def fast_enough(bin: jax.Array) -> jax.Array | np.ndarray:
        """(times, 1, C trials): which trials respect this bin's own least velocity."""
        if slowest is None:
            return np.ones((nodes.time.count, 1, 1), bool)
        velocity = gathers.flat(slowest)[bin, nearest(gathers.time, nodes.time.values)]
        return (trials.nip - trials.nip_step)[None, None] <= 4 / velocity[:, None, None] ** 2

    def scanner(shares: slice, count: int) -> Callable[[jax.Array], tuple[jax.Array, ...]]:
        """Scans a column's first ``count`` nodes with some of the trial Bs."""
        window = replace(whole, nodes=replace(nodes.time, count=count))
        sums = TrialSums(cube, window)
        normals = jax.lax.map(sums.rows, jnp.asarray(trials.normal[shares])), jnp.asarray(allowed[shares, :count])

        def scan(bin: jax.Array) -> tuple[jax.Array, ...]:
            """The score, semblance, fold and number of the best C: (Bs, nodes, slopes), with -1 at the later nodes."""
            fold = sums.fold(bin)

            def best_nip(normal: tuple[Any, jax.Array]) -> tuple[jax.Array, ...]:
                coherence = sums.semblance(bin, normal[0], fold)
                score = pool(coherence, level / jnp.maximum(window(fold), 1))
                score, best = highest(jnp.where(normal[1] & fast_enough(bin)[:count], score, -1))
                coherence = jnp.take_along_axis(coherence, best[..., None], -1)[..., 0]
                return score, coherence, jnp.broadcast_to(window(fold)[..., 0], score.shape), best

            padding = [(0, 0), (0, nodes.time.count - count), (0, 0)]
            return tuple(jnp.pad(values, padding, constant_values=-1) for values in jax.lax.map(best_nip, normals))

        return scan

    # The first trial B is zero. The others are left out at the late times where they hardly bend the operator.
    curved = trials.curved_nodes if len(trials.normal) > 1 and not cds else nodes.time.count
    scanners = [scanner(np.s_[:], curved)]
    if curved < nodes.time.count:
        scanners = [scanner(np.s_[:1], nodes.time.count), scanner(np.s_[1:], curved)]

    def one_column(bin: jax.Array) -> tuple[jax.Array, ...]:
        found = jax.tree.map(lambda *parts: jnp.concatenate(parts), *(scan(bin) for scan in scanners))
        normal = found[0].argmax(0)
        score, coherence, fold, nip = (jnp.take_along_axis(values, normal[None], 0)[0] for values in found)
        curvatures = jnp.asarray(trials.normal)[normal] * high, jnp.clip(jnp.asarray(trials.nip)[nip], low, high)
        return score, coherence * (score >= 0), fold, *curvatures

    results = map_points(
        one_column, (at.bin[..., 0],), at.bin.shape[:-1], 4 * TRIAL_SAMPLES * nodes.time.count * trials.count
    )
    score, coherence, fold, normal, nip = (jnp.moveaxis(values, -1, 0) for values in results)
    slope = jnp.broadcast_to(trials.slope.reshape(-1, *[1] * at.t0.ndim, axes), (*score.shape, axes))
    attributes = Attributes(as_position(slope), isotropic(normal, axes), isotropic(nip, axes))
    return Picks(at, tied(attributes) if cds else attributes, coherence, fold), score


@ahead_of_time("aperture", "space", "operator", "strategy", "region")
def grid_search(
    gathers: Gathers,
    aperture: Aperture,
    space: SearchSpace,
    operator: Operator = nonhyperbolic,
    strategy: Strategy = Strategy(),
    *,
    region: Region | None = None,
) -> Picks:
    """Search a grid of (a, B, C) jointly for the highest semblance, on a lattice of nodes, with no refinement.

    It is the first half of :func:`find_events`, and has the same arguments. The trials are hyperbolic whatever the
    operator, with B tied to C for a :class:`Diffraction`. Their steps follow from the dominant period and the aperture.
    In a volume the grid has two slopes, and B and C are the same at every azimuth.

    Returns:
        :class:`Picks` of (dips, *columns, times) arrays, the most coherent event first: a (s/m), B and C (s^2/m^2),
        semblance and fold. Where there are fewer events than ``dips``, the rest have zero coherence.
    """
    refuse_huge_search(gathers, aperture, space)
    return search_grid(gathers, **grid_plan(gathers, aperture, space, operator, strategy, region))


def grid_plan(
    gathers: Gathers,
    aperture: Aperture,
    space: SearchSpace,
    operator: Operator,
    strategy: Strategy,
    region: Region | None,
) -> dict[str, Any]:
    """The settings of :func:`search_grid`. Of the gathers, only the time axis, bin size and spectrum are read."""
    cds = isinstance(operator, Diffraction) or strategy.search == "biparametric"
    return {
        "aperture": on_grid(aperture, gathers.spacing),
        "space": as_values(space),
        "trials": Trials.covering(gathers, aperture, space, cds=cds),
        "level": np.asarray(search_noise_level(gathers, aperture, space), np.float32),
        "stride": strategy.node_stride or node_stride(aperture, gathers.spacing),
        "dips": strategy.dips,
        "region": region,
    }


@compiled("aperture", "space", "stride", "dips", "region")
def search_grid(
    gathers: Gathers,
    slowest: jax.Array | None = None,
    *,
    aperture: Aperture,
    space: SearchSpace,
    trials: Trials,
    level: Any,
    stride: int | None,
    dips: int,
    region: Region | None,
) -> Picks:
    """:func:`grid_search` once it is planned, held above the (*bins, samples) NMO velocity ``slowest`` if given."""
    nodes = Nodes.covering(gathers, aperture, stride, region)
    picks, score = _scan_slopes(gathers, aperture, space, trials, level, nodes, slowest)
    apart = DISTINCT * gathers.period / (aperture.half_width(nodes.time.values) + TINY_LENGTH)
    best, found = strongest_slopes(score, trials.slopes, apart, dips)
    attributes, coherence, fold = jax.tree.map(
        lambda leaf: jnp.take_along_axis(leaf, best, 0), (picks.attributes, picks.coherence, picks.fold)
    )
    return Picks(picks.at, attributes, coherence * found, fold)
