"""The grid search for trajectories.

A trajectory and its dip window lie on the traveltime surface of a plane. So the grid is that of CRS with B = 0, whose
cost hardly grows with the fold.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.wavelets import NODE_STEP
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.gathers import Gathers, within
from jaxcrs.core.numerics import ramp, reciprocal, root
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import Array
from jaxcrs.core.vectors import dot, mean, outer, quadratic
from jaxcrs.inversion.crs.grid import best_trials
from jaxcrs.inversion.nodes import Nodes, Picks
from jaxcrs.inversion.oco.dip_window import DipWindow
from jaxcrs.inversion.oco.offset_sections import stacked_sections
from jaxcrs.inversion.trials import Trials
from jaxcrs.traveltime.oco import OctAttributes

REACH = 2 * NODE_STEP  # periods: a node of the output section takes the best event that arrives this near to it


def _zero_offset_picks(gathers: Gathers, window: DipWindow, nodes: Nodes) -> Picks:
    """The best plane at each node's time of zero offset."""
    # The rest of the halo is there for trajectories that wander, and the grid does not read it.
    reach = (int(window.aperture.radius / size + 1e-3) for size in gathers.spacing)
    used = [range(max(axis[0] - n, 0), axis[-1] + n + 1) for axis, n in zip(nodes.columns, reach, strict=True)]
    region = tuple(
        range(axis[0] - cut[0], axis[-1] - cut[0] + 1) for axis, cut in zip(nodes.columns, used, strict=True)
    )
    near, space = take(gathers, within(tuple(used))), replace(window.space, strict_velocity=False)
    trials = replace(Trials.covering(near, window.aperture, space), curved_nodes=())
    return best_trials(
        near, window.aperture, space, trials, window.noise_level(gathers), nodes.columns[0].step, 1, region
    )


def _slowness_squared(plane: Attributes, window: DipWindow) -> Array:
    """4 / V^2: a C that is the same at every azimuth, plus the squared slope along the recorded offsets."""
    half_offset = stacked_sections(window.sections)
    weight = dot(half_offset, half_offset)
    directions = jax.tree.map(np.sum, outer(half_offset) * weight) * (1 / max((weight**2).sum(), 1e-30))
    return mean(plane.nip_curvature) + quadratic(directions, plane.slope)


def best_planes(gathers: Gathers, window: DipWindow, nodes: Nodes) -> Picks:
    """The best trial at each node of the output section, as (1, *columns, times) picks."""
    picks, at = _zero_offset_picks(gathers, window, nodes), nodes.points(gathers.shape)
    slope, squared, t0 = picks.attributes.slope, _slowness_squared(picks.attributes, window), np.maximum(at.t0, 0)[None]
    found = OctAttributes(slope, 2 * root(reciprocal(squared))), picks.coherence, picks.fold
    if not dot(window.start, window.start):
        return Picks(at, *found)
    arrival = root(t0**2 + squared * dot(window.start, window.start) - dot(slope, window.start) ** 2)
    found = replace(found[0], slope=slope * (t0 * reciprocal(arrival))), *found[1:]
    near = ramp(1 - jnp.abs(arrival[..., None, :] - at.t0[None, ..., None]) * gathers.frequency / REACH)
    best = (near * picks.significance[..., None, :]).argmax(-1)
    attributes, coherence, fold = jax.tree.map(lambda leaf: jnp.take_along_axis(leaf, best, -1), found)
    return Picks(at, attributes, coherence * (near.max(-1) > 0), fold)
