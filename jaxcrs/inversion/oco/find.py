"""The search for OCT attributes.

On a line, a trial's trajectory has the same shape at every midpoint, so it reads whole rows of the common-offset
panels. Neighbouring trajectories of one trial lie on one surface, so the sum over a dip window is a slant stack of the
sums along single trajectories. It is computed once for each trial slope.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.indexing import starts_in
from jaxcrs.coherence.panels import nearest, sum_rows
from jaxcrs.coherence.windows import band_limited
from jaxcrs.core.attributes import Events
from jaxcrs.core.batching import map_points
from jaxcrs.core.gathers import Gathers, Neighbourhood, Region, whole
from jaxcrs.core.storing import reshaped, stored
from jaxcrs.core.tracing import compiled
from jaxcrs.inversion.node_interpolation import Carrier, carried_span
from jaxcrs.inversion.nodes import Nodes, Picks
from jaxcrs.inversion.objective import Objective
from jaxcrs.inversion.oco.dip_window import DipWindow
from jaxcrs.inversion.oco.volume_grid import volume_grid
from jaxcrs.inversion.peaks import highest
from jaxcrs.inversion.refine import polish
from jaxcrs.inversion.space import Bounds
from jaxcrs.inversion.strategy import Strategy
from jaxcrs.inversion.trial_sums import CUBE_STEP, TrialWindow, offset_panels, search_traces
from jaxcrs.inversion.trials import Trials
from jaxcrs.traveltime.oco import OctAttributes, oco_trajectory

# Trial velocities from the first factor times the slowest to the second times the fastest may be chosen, and are then
# clipped, so that events on a bound are still found. The margins are empirical.
TRIAL_VELOCITY_RANGE = (0.95, 1.05)


class TrajectorySums:
    """Sums along single trial trajectories that start at the bins in ``columns``, or within their dip windows."""

    def __init__(self, gathers: Gathers, window: DipWindow, columns: range) -> None:
        self.window, self.size = window, gathers.spacing[0]
        self.trials = Trials.covering(gathers, window.aperture, window.space)
        self.velocity = 2 / np.sqrt(self.trials.nip)
        self.steps = Neighbourhood(gathers.shape, gathers.spacing, window.aperture.radius).steps[:, 0]
        self.bins = columns[-1] - columns[0] + len(self.steps)
        self.time = gathers.time.resampled(CUBE_STEP * gathers.period)
        self.panels = offset_panels(search_traces(gathers), window.aperture, self.trials.nip)
        self.wander = int(window.wander(gathers.time) / self.size) + 1
        margin = self.wander + len(self.steps)
        self.first = margin + columns[0] + int(self.steps[0])
        sums = jnp.pad(stored(self.panels.sums.swapaxes(2, 3)), [(0, 0), (0, 0), (margin, margin), (0, 0)])
        self.sums = sums.reshape(*sums.shape[:2], -1)
        self.count = jnp.pad(self.panels.count, [(0, 0), (margin, margin)])

    def __call__(self, slope: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The (times, velocities, bins, 2) sums of ``w u`` and ``w u^2``, and the (times, bins) sums of w."""
        classes, samples, _ = self.sums.shape
        time = jnp.asarray(self.time.values)[None, :, None]
        half_offset = jnp.asarray(self.panels.half_offset)[:, None, None]
        path = oco_trajectory(OctAttributes(slope, self.velocity[None, None]), time, self.window.start, half_offset)
        t0 = self.window.zero_offset_time(time)
        weight = self.window.aperture.offset_weight(half_offset - half_offset[0, 0, 0], t0)
        steps = jnp.clip(jnp.round(path.displacement / self.size), -self.wander, self.wander)
        column = self.first + steps.astype(jnp.int32)
        section = jnp.arange(classes)[:, None, None]
        starts = starts_in(self.sums.shape, section * samples + nearest(self.panels.time, path.time), 2 * column)
        sums = sum_rows(self.sums, starts, weight * path.exists, 2 * self.bins)
        fold = sum_rows(
            self.count, starts_in(self.count.shape, section[..., 0], column[..., 0]), weight[..., 0], self.bins
        )
        return sums.reshape(*sums.shape[:2], self.bins, 2), fold


def _grid(sums: TrajectorySums, nodes: Nodes, gathers: Gathers) -> Picks:
    """The best trial at each node, as (1, columns, times) picks."""
    window = TrialWindow(nodes.time, sums.window.window * gathers.period)
    columns = nodes.columns[0]
    slowest, fastest = (2 / limit[:, None] ** 0.5 for limit in sums.window.space.nip_range(nodes.time.values)[::-1])

    below, above = TRIAL_VELOCITY_RANGE
    allowed = (sums.velocity[None] > below * slowest) & (sums.velocity[None] < above * fastest)
    bins = np.arange(len(sums.steps))[:, None, None] + np.arange(len(columns))[None, None] * columns.step

    def trial(slope: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        cube, fold = sums(slope)
        cube = reshaped(cube, *cube.shape[:2], -1).swapaxes(1, 2)
        times = window.times[None, :, None] + slope * (sums.steps * sums.size)[:, None, None]
        rows = nearest(sums.time, times) * sums.bins + bins
        slanted = sum_rows(reshaped(cube, sums.time.count * sums.bins, -1), rows, jnp.ones((len(rows), 1, 1)))
        fold = fold.reshape(-1)[rows].sum(0)
        total, energy = jnp.split(slanted, 2, -1)
        coherence, best = highest(window.semblance(total, window(energy), fold[..., None]) * allowed[:, None])
        return coherence, jnp.clip(jnp.asarray(sums.velocity)[best], slowest, fastest), window(fold)

    slopes = jnp.asarray(sums.trials.slope[:, 0])
    results = map_points(trial, (slopes,), slopes.shape)
    best = results[0].argmax(0)[None]
    coherence, velocity, fold = (jnp.take_along_axis(result, best, 0).swapaxes(1, 2) for result in results)
    return Picks(nodes.points(gathers.shape), OctAttributes(slopes[best].swapaxes(1, 2), velocity), coherence, fold)


def _bounds(window: DipWindow, time: jax.Array) -> Bounds:
    low, high = window.space.nip_range(time)
    steepest = jax.tree.map(lambda _: window.space.max_slope, window.start)
    return Bounds(OctAttributes(steepest * -1, 2 / high**0.5), OctAttributes(steepest, 2 / low**0.5))


@compiled("window", "strategy", "region")
def trajectory_grid(gathers: Gathers, window: DipWindow, strategy: Strategy, region: Region | None) -> Picks:
    """:func:`grid_search` of a trajectory's slope and velocity."""
    nodes = Nodes.covering(gathers, window.aperture, strategy.node_stride, region)
    if len(gathers.shape) == 2:
        return volume_grid(gathers, window, nodes)
    narrow = band_limited(gathers)
    return _grid(TrajectorySums(narrow, window, nodes.columns[0]), nodes, narrow)


@compiled("window", "strategy", "region")
def trajectory_events(
    gathers: Gathers, picks: Picks, window: DipWindow, strategy: Strategy, region: Region | None
) -> Events:
    """:func:`to_events` for picks of :class:`OctAttributes`."""
    nodes = Nodes.covering(gathers, window.aperture, strategy.node_stride, region)
    span = carried_span(gathers, nodes.columns[0].step, window.space.max_slope)
    carry = Carrier(window, span, window.noise_level(gathers), strategy.denoise)
    events = carry(picks, nodes, gathers, whole(gathers.shape, region))
    time = jnp.broadcast_to(gathers.time.values, events.weight.shape)
    return replace(events, attributes=_bounds(window, time).clip(events.attributes))


@compiled("dip_window", "strategy", "region")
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
