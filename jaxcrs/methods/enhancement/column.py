"""The partial stacks of one column of nodes.

Wavelets are stacked at the knots, interpolated from there to each new trace, and placed at the trace's own traveltime.
"""

from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.indexing import runs, starts_in
from jaxcrs.coherence.significance import noise_level, presence
from jaxcrs.coherence.spline import Spline, convolve
from jaxcrs.coherence.summation import recorded
from jaxcrs.coherence.wavelets import Windows
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.batching import map_points
from jaxcrs.core.gathers import Gathers, as_position
from jaxcrs.core.loops import skippable, sum_needed
from jaxcrs.core.numerics import matmul, ramp, root
from jaxcrs.core.pytrees import take
from jaxcrs.core.relief import Ground, ground_of
from jaxcrs.core.shapes import Array, Real, RealTree
from jaxcrs.core.storing import stored
from jaxcrs.methods.enhancement.knots import PADDING, Knots
from jaxcrs.methods.enhancement.overlaps import Arrivals, Moveout, gains, similarity
from jaxcrs.traveltime.crs import Operator
from jaxcrs.traveltime.relief import on_ground

GROUP = 16  # nodes that are stacked together. Those of no weight are left out, and empty groups are skipped.
LEAST_FOLD = 0.5  # a wavelet fades if the weights of its traces sum to less than this
LEAST_COHERENCE = 1e-3  # added to each semblance, so that wavelets with none are averaged equally
SLIGHT_WEIGHT = 0.1  # as a node's weight falls below this, it leaves its place in the trace to the others
# The search has fitted each operator to the noise too. The noise level of a wavelet allows for this many trials.
NOISE_TRIALS = 100
LEAST_ENERGY = 1e-14  # keeps a wavelet's semblance finite where the traces are zero. Their largest sample is 1.


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NodeEvents:
    """The events at zero-offset times ``t0`` in one bin, with their weights and semblances."""

    attributes: RealTree
    t0: Array
    weight: Array
    coherence: Real


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Weighed:
    """Nodes, with what their wavelets count for.

    Attributes:
        amplitude: the wavelet's factor: the sum of the weights of the node's events that share its operator, up to 1.
        trust: its weight in an average with others, before its own semblance is known. It is zero for padding.
        certain: 1 where a node holds several events. They have been tested against noise already.
    """

    attributes: RealTree
    t0: Array
    amplitude: jax.Array
    trust: jax.Array
    certain: jax.Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Traces:
    """The traces in a column's aperture, as (bins, fold) arrays. ``displacement`` is from the column."""

    number: jax.Array
    displacement: RealTree
    half_offset: RealTree
    live: Array
    onset: Array
    ground: Ground | None

    @property
    def farthest(self) -> jax.Array:
        """(bin axes,): the largest half-offset along each, m."""
        return jnp.stack([jnp.abs(part).max() for part in jax.tree.leaves(self.half_offset)])


class PartialStacker:
    """Makes new traces from the nodes of any column of some gathers. ``reach`` is in half-offset, m."""

    def __init__(self, gathers: Gathers, aperture: Aperture, operator: Operator, reach: Real) -> None:
        self.gathers, self.aperture, self.operator = gathers, aperture, operator
        self.knots, self.relief = Knots(reach, len(gathers.shape)), gathers.flat(gathers.relief)
        self.slots = gathers.flat((gathers.displacement, gathers.half_offset, gathers.live, gathers.onset))
        self.windows = windows = Windows.of(gathers)
        self.near = aperture.neighbourhood(gathers.shape, gathers.spacing)
        # Scale the samples, so that their squares fit in float32 whatever their units.
        largest = jax.lax.stop_gradient(jnp.abs(gathers.samples).max())
        self.scale = jnp.where(largest > 0, largest, 1)

        def filtered(samples: jax.Array) -> tuple[Spline, jax.Array]:
            return windows.spline(samples := samples / self.scale), convolve(samples**2, windows.taper / windows.hop)

        self.traces, self.power = map_points(filtered, (gathers.samples,), gathers.shape[:1])
        self.noise_level = noise_level(len(windows.taper) * gathers.time.step, gathers.bandwidth, NOISE_TRIALS)

    def __call__(
        self, bin: jax.Array, d: RealTree, h: RealTree, ground: Ground | None, nodes: NodeEvents
    ) -> tuple[jax.Array, jax.Array]:
        """Make (traces, samples) from a bin's (times, events) nodes, and give the (traces,) fold of each.

        The traces are at displacements ``d`` and half-offsets ``h``, and their ends stand on ``ground``.
        """
        near = self._around(bin)
        batches = self._in_groups(self._weighed(nodes, near.farthest))
        groups = jax.tree.map(lambda leaf: leaf.reshape(-1, GROUP), batches)
        corners, closeness = self.knots.around(h)
        zero = jnp.zeros((corners.shape[1], self.gathers.time.count))

        def from_knots(knots: jax.Array) -> tuple[jax.Array, jax.Array]:
            weights = self.knots.weights(knots, near.half_offset)
            wavelets, arrivals = self._stack(near, groups, take(self.knots.half_offset(knots), None), weights)
            wavelets = (wavelets * gains(arrivals, self.windows)).reshape(*batches.t0.shape, len(knots), -1)
            # The shares are in proportion to the knots' folds, so that a knot with no traces does not dim a trace.
            shares = ((knots[None, None] == corners[..., None]) * closeness[..., None]).sum(0)
            shares *= matmul(weights, near.live.ravel())[None]
            parts, needed = (batches, wavelets), batches.trust > 0
            traces = sum_needed(lambda part: self._place(part[0], part[1], shares, (d, h, ground)), parts, needed, zero)
            return traces, shares.sum(1)

        # Only the knots that some new trace needs are stacked.
        knots = self.knots.in_batches(corners, self.gathers.fold)
        traces, fold = sum_needed(from_knots, knots, (knots != PADDING) & near.live.any(), (zero, zero[:, 0]))
        return self.scale * (traces / jnp.maximum(fold, LEAST_FOLD)[:, None]), fold

    def _around(self, bin: jax.Array) -> _Traces:
        """The traces in the aperture of the column at a bin."""
        (bins, inside), fold = self.near.around(bin), self.gathers.fold
        displacement, half_offset, live, onset = take(self.slots, bins)
        displacement += take(self.near.displacement, np.s_[:, None])
        number, ground = bins[:, None] * fold + jnp.arange(fold)[None], ground_of(self.relief, bin, bins)
        return _Traces(number, displacement, half_offset, live * inside[:, None], onset, ground)

    def _moveout(self, nodes: NodeEvents | _Weighed, h: RealTree, farthest: jax.Array) -> Moveout:
        """The operators' shapes across the aperture around half-offset ``h``. No trace lies beyond ``farthest``."""
        width, reach = self.aperture.half_width(nodes.t0), jnp.minimum(self.knots.half_width, farthest)
        time, parts = partial(self.operator, nodes.attributes, nodes.t0), list[jax.Array]()
        axes = [as_position(unit) for unit in np.eye(len(farthest), dtype=np.float32)]
        here = axes[0] * 0.0
        for axis, extent in zip(axes, reach, strict=True):
            left, right = (time(axis * (side * width), h) for side in (-1, 1))
            near, far = (time(here, h + axis * (side * extent)) for side in (-1, 1))
            parts += right - left, left + right - 2 * time(here, h), far - near
        return tuple(part / (2 * self.gathers.period) for part in parts)

    def _weighed(self, nodes: NodeEvents, farthest: jax.Array) -> _Weighed:
        """Weigh (times, events) nodes so that events with one operator count once."""
        moveout = self._moveout(nodes, as_position(farthest / 2), farthest)
        same = similarity(take(moveout, np.s_[:, None]), take(moveout, np.s_[:, :, None]))
        amplitude = jnp.minimum((same * nodes.weight[:, None]).sum(-1), 1)
        trust = root(nodes.coherence + LEAST_COHERENCE) * nodes.weight / jnp.maximum(amplitude, SLIGHT_WEIGHT)
        certain = ramp(nodes.weight[:, 1:].sum(1, keepdims=True) / SLIGHT_WEIGHT)
        return _Weighed(nodes.attributes, nodes.t0, amplitude, trust, jnp.broadcast_to(certain, trust.shape))

    @staticmethod
    def _in_groups(nodes: _Weighed) -> _Weighed:
        """List the (times, events) nodes that have weight, by time, as (batches, nodes) with padding after them.

        A batch is placed in the new traces at once. It has room for one event at every time, and one group more.
        """
        (times, events), count = nodes.t0.shape, nodes.t0.size
        batch = (-(-times // GROUP) + (events > 1)) * GROUP
        (order,) = jnp.nonzero(nodes.trust.ravel() > 0, size=-(-count // batch) * batch, fill_value=count)
        order = order.reshape(-1, batch)
        listed = jax.tree.map(lambda leaf: leaf.ravel()[jnp.minimum(order, count - 1)], nodes)
        return replace(listed, trust=listed.trust * (order < count))

    def _stack(self, near: _Traces, groups: _Weighed, h: RealTree, share: jax.Array) -> tuple[jax.Array, Arrivals]:
        """The (groups, nodes, knots, width) wavelets at the knots with half-offsets ``h``, and their arrivals.

        ``share`` is (knots, traces): the weight in offset of each trace ``near`` the column.
        """
        gathers, windows, time, farthest = self.gathers, self.windows, self.gathers.time, near.farthest
        near = take(near, np.s_[..., None])
        trace, away, at_stations = near.number, near.displacement, on_ground(self.operator, near.ground)
        here = jax.tree.map(lambda _: 0.0, h)

        def summed(values: jax.Array) -> jax.Array:
            total = matmul(share, values.reshape(trace.size, -1))
            return total.reshape(len(share), *values.shape[2:]).swapaxes(0, 1)

        def read(trace: jax.Array, times: jax.Array, weight: jax.Array) -> jax.Array:
            return windows.read(self.traces, trace, times) * weight[..., None]

        def stack(group: _Weighed) -> tuple[jax.Array, Arrivals]:
            nodes = take(group, np.s_[None, None])
            times = at_stations(nodes.attributes, nodes.t0, away, near.half_offset)
            weight = self.aperture.midpoint_weight(away, self.aperture.half_width(nodes.t0), gathers.spacing)
            weight = jnp.where(recorded(times, near.onset, time), weight * near.live, 0)
            # Reading a bin at a time, in a loop of its own, is twice as fast on a CPU as reading them all at once.
            total = summed(map_points(read, (trace, times, weight), (len(trace),)))
            power = self._power_at(trace, times)
            fold, energy = map(summed, stored((weight, weight * power)))
            significance, enough = windows.power(total) / (energy + LEAST_ENERGY), jnp.maximum(fold, LEAST_FOLD)
            nodes = take(group, np.s_[:, None])
            # The wavelet's own semblance, significance / fold, tells how well its operator fits at this offset.
            arrivals = Arrivals(
                self.operator(nodes.attributes, nodes.t0, here, h),
                self._moveout(nodes, h, farthest),
                nodes.trust * (significance / enough + LEAST_COHERENCE) * fold / enough,
                jnp.maximum(presence(significance, self.noise_level), nodes.certain),
            )
            return total * (nodes.amplitude / enough)[..., None], arrivals

        return map_points(skippable(stack), ((groups.trust > 0).any(1), groups), groups.t0.shape[:1])

    def _power_at(self, trace: jax.Array, times: jax.Array) -> jax.Array:
        """The mean square of the windows centred on ``times``, interpolated linearly so that it is never negative."""
        time = self.gathers.time
        position = jnp.clip(time.index(times), 0, time.count - 1)
        sample = jnp.minimum(position.astype(jnp.int32), time.count - 2)
        before, after = jnp.unstack(runs(self.power, starts_in(self.power.shape, trace, sample), 2), axis=-1)
        return before + (position - sample) * (after - before)

    def _place(
        self, nodes: _Weighed, wavelets: jax.Array, shares: jax.Array, places: tuple[RealTree, RealTree, Ground | None]
    ) -> jax.Array:
        """Interpolate the nodes' wavelets from the knots to the new traces, and add them in at their traveltimes."""
        nodes, (d, h, ground) = take(nodes, None), take(places, np.s_[:, None])
        count, knots, width = wavelets.shape
        wavelets = matmul(shares, wavelets.swapaxes(0, 1).reshape(knots, -1)).reshape(len(shares), count, width)
        times = on_ground(self.operator, ground)(nodes.attributes, nodes.t0, d, h)
        return self.windows.add(wavelets, jnp.arange(len(shares))[:, None], times, len(shares))
