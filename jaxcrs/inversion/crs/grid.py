"""The joint grid search over the slope and both curvatures."""

import jax.numpy as jnp
import numpy as np

from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.compiling import is_traced
from jaxcrs.core.gathers import Gathers, Region, as_position
from jaxcrs.core.numerics import TINY_LENGTH
from jaxcrs.core.shapes import Real
from jaxcrs.core.tracing import compiled
from jaxcrs.core.vectors import isotropic
from jaxcrs.inversion.crs.cube import Cube, NmoStacks, nmo_stacks
from jaxcrs.inversion.crs.scanner import Scanner
from jaxcrs.inversion.crs.schedule import Schedule
from jaxcrs.inversion.nodes import Nodes, Picks, node_stride
from jaxcrs.inversion.peaks import DISTINCT, strongest_slopes
from jaxcrs.inversion.space import SearchSpace, shared_ranges
from jaxcrs.inversion.strategy import Strategy
from jaxcrs.inversion.trials import Trials, refuse_huge_search, search_noise_level
from jaxcrs.traveltime.crs import Diffraction, Operator, tied


def crs_grid(
    gathers: Gathers,
    aperture: Aperture,
    space: SearchSpace,
    operator: Operator,
    strategy: Strategy,
    region: Region | None,
) -> Picks:
    """:func:`grid_search` of (a, B, C)."""
    refuse_huge_search(gathers, aperture, space)
    cds = isinstance(operator, Diffraction) or strategy.search == "biparametric"
    trials = Trials.covering(gathers, aperture, space, cds=cds)
    level, stride = search_noise_level(gathers, aperture, space), strategy.node_stride
    return best_trials(gathers, aperture, space, trials, level, stride, strategy.dips, region)


def best_trials(
    gathers: Gathers,
    aperture: Aperture,
    space: SearchSpace,
    trials: Trials,
    level: float,
    stride: int | None,
    dips: int,
    region: Region | None,
) -> Picks:
    """The ``dips`` best of some trials, whose noise level is ``level``, in columns of nodes ``stride`` bins apart."""
    schedule = Schedule.of(trials, gathers, shared=not is_traced(gathers, aperture, space))
    stride = stride or node_stride(aperture, gathers.spacing)
    aperture, space = shared_ranges(aperture, space, gathers.spacing)
    stacks = nmo_stacks(gathers, aperture=aperture, nip=schedule.nip, nip_count=schedule.nip_count)
    return _scanned(gathers, stacks, aperture, space, schedule, np.asarray(level, np.float32), stride, dips, region)


@compiled("aperture", "space", "stride", "dips", "region", many_steps=True)
def _scanned(
    gathers: Gathers,
    stacks: NmoStacks,
    aperture: Aperture,
    space: SearchSpace,
    schedule: Schedule,
    level: Real,
    stride: int,
    dips: int,
    region: Region | None,
) -> Picks:
    nodes = Nodes.covering(gathers, aperture, stride, region)
    at, slopes, axes = nodes.points(gathers.shape), schedule.slopes.room, len(gathers.shape)
    scanner = Scanner(Cube(gathers, stacks, aperture, space), schedule, level, nodes.time)
    best, fold = scanner(at.bin[..., 0].ravel())
    best = best.reshape(4, -1, *at.t0.shape)
    apart = DISTINCT * gathers.period / (aperture.half_width(nodes.time.values) + TINY_LENGTH)
    trial, found = strongest_slopes(best[0], slopes, apart, dips)
    _, coherence, share, nip = jnp.take_along_axis(best, trial[None], 1)
    slope, t0 = jnp.asarray(slopes.values)[trial], at.t0[None]
    high = space.nip_range(t0)[1]
    nip = jnp.clip(nip, space.least_nip(t0, (slope**2).sum(-1)), high)
    attributes = Attributes(as_position(slope), isotropic(share * high, axes), isotropic(nip, axes))
    fold = jnp.broadcast_to(fold.reshape(t0.shape), found.shape)
    return Picks(at, tied(attributes) if schedule.cds else attributes, coherence * found, fold)
