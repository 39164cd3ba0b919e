"""The joint grid search over the slope and both curvatures."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.core.aperture import Aperture, on_grid
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.gathers import Gathers, Region, as_position
from jaxcrs.core.numerics import TINY_LENGTH
from jaxcrs.core.tracing import as_values, compiled
from jaxcrs.core.vectors import isotropic
from jaxcrs.inversion.crs.cube import Cube, NmoStacks, nmo_stacks
from jaxcrs.inversion.crs.scanner import Scanner
from jaxcrs.inversion.crs.schedule import Schedule
from jaxcrs.inversion.nodes import Nodes, Picks, node_stride
from jaxcrs.inversion.peaks import DISTINCT, strongest_slopes
from jaxcrs.inversion.space import SearchSpace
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
    return search_grid(gathers, **grid_plan(gathers, aperture, space, operator, strategy, region))


def grid_plan(
    gathers: Gathers,
    aperture: Aperture,
    space: SearchSpace,
    operator: Operator,
    strategy: Strategy,
    region: Region | None,
    *,
    shared: bool = False,
) -> dict[str, Any]:
    """The settings of :func:`search_grid`. Of the gathers, only the time axis, bin size and spectrum are read.

    A ``shared`` search of a line compiles once for all ranges that need about as many Cs, and has no gradient.
    """
    cds = isinstance(operator, Diffraction) or strategy.search == "biparametric"
    return {
        "aperture": on_grid(aperture, gathers.spacing),
        "space": as_values(space),
        "schedule": Schedule.of(Trials.covering(gathers, aperture, space, cds=cds), gathers, shared=shared),
        "level": np.asarray(search_noise_level(gathers, aperture, space), np.float32),
        "stride": strategy.node_stride or node_stride(aperture, gathers.spacing),
        "dips": strategy.dips,
        "region": region,
    }


def cube_plan(plan: dict[str, Any]) -> dict[str, Any]:
    """The settings of :func:`nmo_stacks`, from those of :func:`search_grid`."""
    return {"aperture": plan["aperture"], "nip": plan["schedule"].nip, "nip_count": plan["schedule"].nip_count}


def search_grid(gathers: Gathers, **plan: Any) -> Picks:
    """:func:`grid_search` once it is planned."""
    return search_stacks(gathers, nmo_stacks(gathers, **cube_plan(plan)), **plan)


@compiled("aperture", "space", "stride", "dips", "region")
def search_stacks(
    gathers: Gathers,
    stacks: NmoStacks,
    slowest: jax.Array | None = None,
    *,
    aperture: Aperture,
    space: SearchSpace,
    schedule: Schedule,
    level: Any,
    stride: int | None,
    dips: int,
    region: Region | None,
) -> Picks:
    """The best trials in the gathers' NMO stacks, held above the (*bins, samples) NMO velocity ``slowest`` if given."""
    nodes = Nodes.covering(gathers, aperture, stride, region)
    at, slopes, axes = nodes.points(gathers.shape), schedule.slopes.room, len(gathers.shape)
    scanner = Scanner(Cube(gathers, stacks, aperture, space), schedule, level, nodes.time)
    best, fold = scanner(at.bin[..., 0].ravel(), slowest)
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
