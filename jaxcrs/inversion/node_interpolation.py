"""Interpolating attributes from the search nodes to every sample.

Each node's event is extrapolated ("carried") along its own operator to the bins around it. A sample takes the most
coherent event that arrives near its time, averaged with the arrivals whose attributes agree. With conflicting dips, it
then takes the best remaining event of a distinct slope, and so on.
"""

import itertools
import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.significance import presence
from jaxcrs.coherence.wavelets import NODE_STEP
from jaxcrs.core.attributes import Events
from jaxcrs.core.batching import map_points
from jaxcrs.core.gathers import Gathers, Region, as_position
from jaxcrs.core.numerics import ramp, reciprocal
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import Real, RealTree
from jaxcrs.core.storing import stored
from jaxcrs.inversion.kinematics import SAME_EVENT, Kinematics, distance
from jaxcrs.inversion.nodes import Nodes, Picks
from jaxcrs.inversion.peaks import DISTINCT, first_highest

# A node contributes to samples within this many periods of its event.
REACH = 1.0
# An event with less than about this share of the strongest coherence at its sample may be only a side lobe of the
# strongest event, and is suppressed.
SIDE_LOBE = 0.06
# Candidate nodes are sought over this share of the largest time shift possible, that of the steepest event from the
# farthest column. The value is empirical: the arrivals that it leaves out are from distant columns, which have small
# bilinear weights.
CARRIED_SHIFT_SHARE = 0.75


def _surrounding(nodes: Nodes, region: Region, spacing: tuple[float, ...]) -> tuple[np.ndarray, ...]:
    """For each bin of the region: the columns around it, the displacements from them, and their bilinear weights."""
    bins = np.stack(np.meshgrid(*region, indexing="ij"), -1)[..., None, :]
    start, stride, count = np.array([(axis.start, axis.step, len(axis)) for axis in nodes.columns]).T
    corners = np.array(list(itertools.product(*((0, 1) if step > 1 else (0,) for step in stride))))
    column = (bins - start) // stride + corners
    away = bins - (start + column * stride)
    weight = ((1 - np.abs(away) / stride) * (column < count)).prod(-1)
    flat = np.ravel_multi_index(tuple(np.moveaxis(column, -1, 0)), tuple(count), mode="clip")
    return flat.astype(np.int32), (away * spacing).astype(np.float32), weight.astype(np.float32)


def carried_span(gathers: Gathers, stride: int, max_slope: float) -> int:
    """How many nodes above and below a sample can reach it, from columns ``stride`` bins apart, at this slope."""
    shift = CARRIED_SHIFT_SHARE * max_slope * (stride - 1) * math.hypot(*gathers.spacing)
    return math.ceil((shift * gathers.frequency + REACH) / NODE_STEP - 0.5)


@dataclass(frozen=True)
class Carrier:
    """Carries picks from nodes to the samples of a region of some gathers.

    Attributes:
        kinematics: how the picks' attributes change along an event and within a wavelet.
        span: as :func:`carried_span` gives.
        noise_level: the significance that the search reaches on noise.
        denoise: weight the first event by its significance, as later ones always are.
    """

    kinematics: Kinematics
    span: int
    noise_level: Real
    denoise: bool = False

    def __call__(
        self,
        picks: Picks,
        nodes: Nodes,
        gathers: Gathers,
        region: Region,
        support: jax.Array | None = None,
        errors: RealTree = None,
    ) -> Events:
        """The events at every sample, from (dips, *columns, times) picks with their support and standard errors."""
        dips = len(picks.coherence)
        period = gathers.period
        time = jnp.asarray(gathers.time.values)[None]
        lags = np.arange(-self.span, self.span + 1)[:, None]
        candidates = np.rint(nodes.time.index(gathers.time.values)).astype(np.int32) + lags
        exists = (candidates >= 0) & (candidates < nodes.time.count)
        candidates = candidates.clip(0, nodes.time.count - 1)
        by_column = jax.tree.map(
            lambda leaf: leaf.reshape(dips, -1, nodes.time.count).swapaxes(0, 1),
            (picks.attributes, picks.significance, support, errors),
        )

        def one_bin(columns: jax.Array, away: jax.Array, closeness: jax.Array) -> Events:
            attributes, significance, whole, error = stored(take(by_column, columns))
            away = as_position(away[:, None, None])
            node_times = nodes.time.values[None, None]
            arrival, attributes = self.kinematics.along_event(attributes, node_times, away)
            near = closeness[:, None, None, None] * jnp.ones((1, dips, 1, 1)) * exists[None, None]
            arrival, attributes, significance, whole, error = jax.tree.map(
                lambda leaf: leaf[..., candidates].reshape(-1, time.size),
                stored((arrival, attributes, significance, whole, error)),
            )
            arrival, attributes, significance, whole, error = stored((arrival, attributes, significance, whole, error))
            near = near.reshape(-1, time.size) * ramp(1 - jnp.abs(time - arrival) / (REACH * period))
            attributes = self.kinematics.along_wavelet(attributes, arrival, time)
            return self._choose(attributes, error, significance, whole, near, time, period, dips)

        tables = _surrounding(nodes, region, gathers.spacing)
        events = map_points(one_bin, tables, tables[0].shape[:-1])
        return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -2, 0), events)

    def _choose(
        self,
        attributes: RealTree,
        errors: RealTree,
        significance: jax.Array,
        support: jax.Array | None,
        near: jax.Array,
        time: jax.Array,
        period: float,
        dips: int,
    ) -> Events:
        """At each sample, choose the ``dips`` best events of distinct slope among (candidates, samples) arrivals."""
        score, events = near * (significance + 1e-6), []
        strongest = (significance * (near > 0)).max(0)
        for number in range(dips):
            best = first_highest(score)[None]
            winner = jax.tree.map(lambda leaf, best=best: jnp.take_along_axis(leaf, best, 0), attributes)
            winner = stored(winner)
            agreement = ramp(2 - 2 * distance(self.kinematics, attributes, winner, time) / (SAME_EVENT * period))
            share = score * agreement
            inverse = reciprocal(share.sum(0))

            def average(leaf: jax.Array, share: jax.Array = share, inverse: jax.Array = inverse) -> jax.Array:
                return (share * leaf).sum(0) * inverse

            blend = jax.tree.map(lambda leaf, own: own[0] + average(leaf - own), attributes, winner)
            level = average(significance)
            weight = presence(level, self.noise_level) if number or self.denoise else jnp.ones_like(level)
            if number:
                weight *= ramp(level * reciprocal(SIDE_LOBE * strongest) - 0.5)
            if support is not None:
                weight *= ramp(2 * average(support)) if number else 1
                score *= support
            # Average the reciprocals of the errors, so that one poorly determined node does not dominate.
            precision = jax.tree.map(average, jax.tree.map(reciprocal, errors))
            events.append(Events(blend, weight, jax.tree.map(reciprocal, precision)))
            # Only arrivals whose slope is distinct from this winner's can become the next event.
            score *= self.kinematics.parting(attributes, winner, time) > DISTINCT * period
        return jax.tree.map(lambda *leaves: jnp.stack(leaves), *events)
