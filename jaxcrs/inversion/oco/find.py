"""The search for OCT attributes: a grid at the nodes, refinement there, and the results carried to every sample."""

from dataclasses import replace

import jax
import jax.numpy as jnp

from jaxcrs.core.attributes import Events
from jaxcrs.core.gathers import Gathers, Region, whole
from jaxcrs.core.tracing import compiled
from jaxcrs.inversion.node_interpolation import Carrier, carried_span
from jaxcrs.inversion.nodes import Nodes, Picks
from jaxcrs.inversion.objective import Objective
from jaxcrs.inversion.oco.dip_window import DipWindow
from jaxcrs.inversion.oco.grid import best_planes
from jaxcrs.inversion.refine import polish
from jaxcrs.inversion.space import Bounds
from jaxcrs.inversion.strategy import Strategy
from jaxcrs.traveltime.oco import OctAttributes


def trajectory_nodes(gathers: Gathers, window: DipWindow, strategy: Strategy, region: Region | None) -> Nodes:
    """Where trajectories are searched."""
    return Nodes.covering(gathers, window.aperture, strategy.node_stride or window.stride(gathers.spacing), region)


def _bounds(window: DipWindow, time: jax.Array) -> Bounds:
    low, high = window.space.nip_range(time)
    steepest = jax.tree.map(lambda _: window.space.max_slope, window.start)
    return Bounds(OctAttributes(steepest * -1, 2 / high**0.5), OctAttributes(steepest, 2 / low**0.5))


@compiled("window", "strategy", "region")
def trajectory_grid(gathers: Gathers, window: DipWindow, strategy: Strategy, region: Region | None) -> Picks:
    """:func:`grid_search` of a trajectory's slope and velocity."""
    return best_planes(gathers, window, trajectory_nodes(gathers, window, strategy, region))


@compiled("window", "strategy", "region")
def trajectory_events(
    gathers: Gathers, picks: Picks, window: DipWindow, strategy: Strategy, region: Region | None
) -> Events:
    """:func:`to_events` for picks of :class:`OctAttributes`."""
    nodes = trajectory_nodes(gathers, window, strategy, region)
    span = carried_span(gathers, nodes.columns[0].step, window.space.max_slope)
    carry = Carrier(window, span, window.noise_level(gathers), strategy.denoise)
    events = carry(picks, nodes, gathers, whole(gathers.shape, region))
    time = jnp.broadcast_to(gathers.time.values, events.weight.shape)
    return replace(events, attributes=_bounds(window, time).clip(events.attributes))


@compiled("dip_window", "strategy", "region", fuse_sums=True, many_steps=True)
def find_trajectories(
    gathers: Gathers,
    dip_window: DipWindow,
    strategy: Strategy = Strategy(),
    *,
    region: Region | None = None,
) -> Events:
    """Find the slope and velocity of the best OCO trajectory from every sample of a common-offset section.

    Args:
        gathers: the traces of a line or a volume.
        dip_window: the output offset, the aperture and the range to search.
        strategy: its ``denoise``, ``steps``, ``optimizer`` and ``node_stride`` apply.
        region: the bins to return, as a range for each bin axis; by default all.

    Returns:
        :class:`Events` of (1, *bins, samples) arrays for the region: :class:`OctAttributes` of slope (s/m) and velocity
        (m/s), and weights from 0 to 1.
    """
    picks = trajectory_grid(gathers, dip_window, strategy, region)
    objective = Objective.of(gathers, dip_window, dip_window.operator)
    picks = polish(objective, picks, _bounds(dip_window, picks.at.t0), strategy, dip_window.noise_level(gathers))
    return trajectory_events(gathers, picks, dip_window, strategy, region)
