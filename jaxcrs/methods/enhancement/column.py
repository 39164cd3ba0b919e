"""The partial stacks of one column of nodes.

Wavelets are stacked at evenly spaced half-offsets, the knots. With moveout removed a wavelet changes slowly with
offset, so that of a new trace is interpolated between two knots, and is then placed at the trace's own traveltime.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.batching import map_points
from jaxcrs.coherence.significance import noise_level, presence
from jaxcrs.coherence.spline import convolve, pick
from jaxcrs.coherence.summation import recorded
from jaxcrs.coherence.wavelets import Windows
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.gathers import Gathers
from jaxcrs.core.numerics import matmul, ramp, root
from jaxcrs.core.pytrees import take
from jaxcrs.core.relief import Ground, ground_of
from jaxcrs.methods.enhancement.overlaps import Arrivals, Moveout, gains, similarity
from jaxcrs.methods.enhancement.skipping import if_any, sum_needed
from jaxcrs.traveltime.crs import Operator
from jaxcrs.traveltime.relief import on_ground

# The distance between knots, and the length of a knot's offset taper, as shares of the reach in half-offset. With the
# interpolation, a new trace's weights are full over the inner half of its reach, and fall to zero at the end of it.
KNOT_STEP, KNOT_TAPER = 0.2, 0.1
# As many knots are stacked together as the gathers have fold, within these limits. The fewest span the whole spread at
# the default reach. If more are needed, the traces are read again.
FEWEST_KNOTS, MOST_KNOTS = 32, 96
LONGEST_REACH = 1e5  # m: longer than any spread. It keeps the knots finite if the reach is infinite.
GROUP = 16  # nodes that are stacked together. Those of no weight are left out, and empty groups are skipped.
LEAST_FOLD = 0.5  # a wavelet fades if the weights of its traces sum to less than this
LEAST_COHERENCE = 1e-3  # added to each semblance, so that wavelets with none are averaged equally
SLIGHT_WEIGHT = 0.1  # as a node's weight falls below this, it leaves its place in the trace to the others
# The search has fitted each operator to the noise too. The noise level of a wavelet allows for this many trials.
NOISE_TRIALS = 100
LEAST_ENERGY = 1e-14  # keeps a wavelet's semblance finite where the traces are zero. Their largest sample is 1.
# Over -1 < x < 1, the mean of x^4 is 3/5 that of x^2. So a bend at the aperture's edge counts for less than a tilt.
BEND_WEIGHT = math.sqrt(3 / 5)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Nodes:
    """The events at zero-offset times ``t0`` in one bin, with their weights and semblances."""

    attributes: Any
    t0: Any
    weight: Any
    coherence: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Weighed:
    """Nodes, with what their wavelets count for.

    Attributes:
        amplitude: the wavelet's factor: the sum of the weights of the node's events that share its operator, up to 1.
        trust: its weight in an average with others, before its own semblance is known. It is zero for padding.
        certain: 1 where a node holds several events. They have been tested against noise already.
    """

    attributes: Any
    t0: jax.Array
    amplitude: jax.Array
    trust: jax.Array
    certain: jax.Array


class ColumnStacker:
    """Makes new traces from the nodes of any column of some gathers. ``reach`` is in half-offset, m."""

    def __init__(self, gathers: Gathers, aperture: Aperture, operator: Operator, reach: Any) -> None:
        self.gathers, self.aperture, self.operator = jax.tree.map(jnp.asarray, gathers), aperture, operator
        self.reach, self.relief = jnp.minimum(reach, LONGEST_REACH), gathers.flat(gathers.relief)
        self.windows = windows = Windows.of(gathers)
        self.near = aperture.neighbourhood(gathers.shape, gathers.spacing)
        # Scale the samples, so that their squares fit in float32 whatever their units.
        largest = jax.lax.stop_gradient(jnp.abs(gathers.samples).max())
        self.scale = jnp.where(largest > 0, largest, 1)
        samples = gathers.samples / self.scale
        self.traces = windows.spline(samples)
        self.power = convolve(samples**2, windows.taper / windows.hop).reshape(-1)
        self.noise_level = noise_level(len(windows.taper) * gathers.time.step, gathers.bandwidth, NOISE_TRIALS)

    def __call__(self, bin: jax.Array, d: jax.Array, h: jax.Array, ground: Ground | None, nodes: Nodes) -> jax.Array:
        """Make (traces, samples) from a bin's (times, events) nodes.

        The traces are at displacements ``d`` and half-offsets ``h``, and their ends stand on ``ground``.
        """
        farthest = jnp.abs(self.gathers.half_offset[self.near.around(bin)[0]]).max()
        batches = self._in_groups(self._weighed(nodes, farthest))
        groups = jax.tree.map(lambda leaf: leaf.reshape(-1, GROUP), batches)
        sides, closeness = self._interpolation(bin, h)
        zero = jnp.zeros((len(h), self.gathers.time.count))

        def from_knots(knots: jax.Array) -> jax.Array:
            wavelets, arrivals = self._stack(bin, groups, knots, farthest)
            wavelets = (wavelets * gains(arrivals, self.windows)).reshape(*batches.t0.shape, len(knots), -1)
            shares = ((knots[None, None] == sides[..., None]) * closeness[..., None]).sum(0)
            parts, needed = (batches, wavelets), batches.trust > 0
            return sum_needed(lambda part: self._place(part[0], part[1], shares, (d, h, ground)), parts, needed, zero)

        # Only the knots that some new trace needs are stacked. Their list is padded with -1.
        count = min(max(-(-self.gathers.fold // GROUP) * GROUP, FEWEST_KNOTS), MOST_KNOTS, sides.size)
        knots = jnp.unique(sides, size=-(-sides.size // count) * count, fill_value=-1).reshape(-1, count)
        return self.scale * sum_needed(from_knots, knots, knots >= 0, zero)

    def _interpolation(self, bin: jax.Array, h: jax.Array) -> tuple[jax.Array, jax.Array]:
        """(2, traces): the numbers of the knots below and above each half-offset, and their shares of its wavelets.

        The shares are in proportion to the knots' folds, so that a knot with no traces near it does not dim a trace.
        """
        position = h[None] / (KNOT_STEP * self.reach)
        sides = jnp.floor(position).astype(jnp.int32) + np.arange(2, dtype=np.int32)[:, None]
        bins, inside = self.near.around(bin)
        live = (self.gathers.live[bins] * inside[:, None]).reshape(-1, 1)
        fold = matmul(self._offset_weights(bins, sides.ravel()), live).reshape(sides.shape)
        shares = (1 - jnp.abs(position - sides)) * fold
        return sides, shares / jnp.maximum(shares.sum(0, keepdims=True), LEAST_FOLD)

    def _offset_weights(self, bins: jax.Array, knots: jax.Array) -> jax.Array:
        """(knots, traces): the weights of some bins' traces in the stacks at the knots with these numbers."""
        position = jnp.abs(self.gathers.half_offset[bins]).reshape(1, -1) / self.reach
        return ramp((1 - KNOT_STEP - jnp.abs(position - KNOT_STEP * knots[:, None])) / KNOT_TAPER)

    def _moveout(self, nodes: Nodes | _Weighed, h: jax.Array, farthest: jax.Array) -> Moveout:
        """The operators' shapes across the aperture around half-offset ``h``. No trace lies beyond ``farthest``."""
        width, reach = self.aperture.half_width(nodes.t0), jnp.minimum((1 - KNOT_STEP) * self.reach, farthest)
        left, centre, right = (self.operator(nodes.attributes, nodes.t0, side * width, h) for side in (-1, 0, 1))
        near, far = (self.operator(nodes.attributes, nodes.t0, 0.0, h + side * reach) for side in (-1, 1))
        parts = right - left, BEND_WEIGHT * (left + right - 2 * centre), far - near
        return tuple(part / (2 * self.gathers.period) for part in parts)

    def _weighed(self, nodes: Nodes, farthest: jax.Array) -> _Weighed:
        """Weigh (times, events) nodes so that events with one operator count once."""
        moveout = self._moveout(nodes, farthest / 2, farthest)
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

    def _stack(
        self, bin: jax.Array, groups: _Weighed, knots: jax.Array, farthest: jax.Array
    ) -> tuple[jax.Array, Arrivals]:
        """The (groups, nodes, knots, width) wavelets at the knots with these numbers, and their arrivals."""
        gathers, windows, time = self.gathers, self.windows, self.gathers.time
        bins, inside = self.near.around(bin)
        trace = (bins[:, None] * gathers.fold + jnp.arange(gathers.fold)[None])[..., None]
        away = (gathers.displacement[bins] + self.near.displacement[:, None])[..., None]
        half_offset, onset = gathers.half_offset[bins, :, None], gathers.onset[bins, :, None]
        live = (gathers.live[bins] * inside[:, None])[..., None]
        at_stations = on_ground(self.operator, take(ground_of(self.relief, bin, bins), np.s_[..., None]))
        share, h = self._offset_weights(bins, knots), knots[None] * (KNOT_STEP * self.reach)

        def summed(values: jax.Array) -> jax.Array:
            total = matmul(share, values.reshape(trace.size, -1))
            return total.reshape(len(knots), *values.shape[2:]).swapaxes(0, 1)

        def read(trace: jax.Array, times: jax.Array, weight: jax.Array) -> jax.Array:
            return windows.read(self.traces, trace, times) * weight[..., None]

        @jax.jit  # traced once, for its shapes and for its values
        def stack(group: _Weighed) -> tuple[jax.Array, Arrivals]:
            nodes = take(group, np.s_[None, None])
            times = at_stations(nodes.attributes, nodes.t0, away, half_offset)
            weight = self.aperture.midpoint_weight(away, self.aperture.half_width(nodes.t0), gathers.spacing)
            weight = jnp.where(recorded(times, onset, time), weight * live, 0)
            # Reading a bin at a time, in a loop of its own, is twice as fast on a CPU as reading them all at once.
            total = summed(map_points(read, (trace, times, weight), bins.shape, times[0].size * len(windows.taper)))
            power = self._power_at(trace, times)
            fold, energy = jnp.moveaxis(summed(jnp.stack([weight, weight * power], -1)), -1, 0)
            significance, enough = windows.power(total) / (energy + LEAST_ENERGY), jnp.maximum(fold, LEAST_FOLD)
            nodes = take(group, np.s_[:, None])
            # The wavelet's own semblance, significance / fold, tells how well its operator fits at this offset.
            arrivals = Arrivals(
                self.operator(nodes.attributes, nodes.t0, 0.0, h),
                self._moveout(nodes, h, farthest),
                nodes.trust * (significance / enough + LEAST_COHERENCE) * fold / enough,
                jnp.maximum(presence(significance, self.noise_level), nodes.certain),
            )
            return total * (nodes.amplitude / enough)[..., None], arrivals

        zero = jax.tree.map(jnp.zeros_like, jax.eval_shape(stack, take(groups, 0)))
        return jax.lax.map(jax.checkpoint(lambda group: if_any(group.trust > 0, lambda: stack(group), zero)), groups)

    def _power_at(self, trace: jax.Array, times: jax.Array) -> jax.Array:
        """The mean square of the windows centred on ``times``, interpolated linearly so that it is never negative."""
        time = self.gathers.time
        position = jnp.clip(time.index(times), 0, time.count - 1)
        sample = jnp.minimum(position.astype(jnp.int32), time.count - 2)
        before, after = (pick(self.power, trace * time.count + sample + k) for k in (0, 1))
        return before + (position - sample) * (after - before)

    def _place(self, nodes: _Weighed, wavelets: jax.Array, shares: jax.Array, places: tuple[Any, ...]) -> jax.Array:
        """Interpolate the nodes' wavelets from the knots to the new traces, and add them in at their traveltimes."""
        nodes, (d, h, ground) = take(nodes, None), take(places, np.s_[:, None])
        count, knots, width = wavelets.shape
        wavelets = matmul(shares, wavelets.swapaxes(0, 1).reshape(knots, -1)).reshape(len(h), count, width)
        times = on_ground(self.operator, ground)(nodes.attributes, nodes.t0, d, h)
        return self.windows.add(wavelets, jnp.arange(len(h))[:, None], times, len(h))
