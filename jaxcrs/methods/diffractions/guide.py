"""What a run's attributes say about the curvature that a diffraction must have."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

from jaxcrs.coherence.spline import convolve
from jaxcrs.coherence.windows import hann
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.numerics import ramp
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import Array, Real, RealTree
from jaxcrs.core.vectors import Vector, dot, isotropic, length, mean, outer

SMOOTHING = 16  # nodes in the Hann window over which the velocity is averaged in time
TREND_WEIGHT = 1e-3  # the velocity's trend counts as much as events of this weight at every node
LEAST_NIP = 0.06  # however steep an event is, its C is at least this share of a flat event's


def flat_nip_of(attributes: Attributes) -> Array:
    """The C of a flat event in the same velocity: the mean of ``a a^T + C``, which does not depend on dip."""
    return mean(outer(attributes.slope) + attributes.nip_curvature)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Guide:
    """A run's events at a column's nodes, with the velocity that they give.

    Attributes:
        attributes: (events, nodes) arrays.
        trust: (events, nodes): from 0 for noise to 1 for a clear event.
        flat_nip: (nodes,): the C of a flat event, smooth in time.
    """

    attributes: Attributes
    trust: jax.Array
    flat_nip: Array

    @classmethod
    def of(cls, attributes: Attributes, trust: jax.Array, trend: Real) -> "Guide":
        """Smooth the first event's velocity, and fall back on the ``trend`` of ``flat_nip`` where there is none."""
        taper = hann(SMOOTHING, 1)
        excess = jnp.log(jnp.clip(flat_nip_of(take(attributes, 0)) / trend, 0.25, 4))
        smooth = convolve(trust[0] * excess, taper) / (convolve(trust[0], taper) + TREND_WEIGHT)
        return cls(attributes, trust, trend * jnp.exp(smooth))

    def nip_along(self, slope: RealTree, resolution: Real) -> RealTree:
        """C for an event of this slope at each node.

        Events that emerge at one time and angle share a ray, and so C. Where the run has one within ``resolution``
        (s/m) of the slope, its C is taken. Otherwise it is ``flat_nip - a a^T``, as in constant velocity.
        """
        axes = 2 if isinstance(slope, Vector) else 1
        steepest = (1 - LEAST_NIP) * self.flat_nip
        nip = isotropic(self.flat_nip, axes) - outer(slope) * (steepest / jnp.maximum(dot(slope, slope), steepest))
        for event in reversed(range(len(self.trust))):
            own = take(self.attributes, event)
            share = self.trust[event] * ramp(2 - 2 * length(own.slope - slope) / resolution)
            nip = nip + (own.nip_curvature - nip) * share
        return nip
