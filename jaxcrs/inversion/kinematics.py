"""How an event's attributes change from place to place, and how far apart two sets of attributes are."""

from dataclasses import dataclass
from typing import Protocol

import jax
import jax.numpy as jnp

from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.numerics import TINY_TIME, root
from jaxcrs.core.shapes import Array, Real, RealTree
from jaxcrs.core.vectors import Matrix, Vector, length, mean
from jaxcrs.traveltime.crs import along_event, along_wavelet

# Two operators describe the same event if their RMS moveouts differ by less than about this many periods.
SAME_EVENT = 0.1
# Operators within a wavelet are given equal moveout at this share of the largest offset, which keeps them close to
# parallel over the whole spread.
FIT_OFFSET = 0.85
# The RMS of x and of x^2 about their means, over -1 < x < 1: 1 / sqrt(3) and 2 / sqrt(45). They convert a linear and a
# quadratic moveout at the aperture's edge to RMS moveouts.
LINE_RMS = (0.58, 0.3)
DISC_RMS = (0.5, 0.25)  # the same over the unit disc, for a volume
# A matrix's xy element multiplies 2 x y, whose RMS over the unit disc, 1 / sqrt(6), is this many times that of x^2.
CROSS_TERM_RMS = 1.6
EARLIEST = 0.01  # moveouts grow without limit towards time zero, so times are floored at this share of a crossing time


class Kinematics(Protocol):
    """The interface for moving an event's attributes to neighbouring points, and for comparing two events."""

    def along_event(self, attributes: RealTree, t0: Real, displacement: RealTree) -> tuple[jax.Array, RealTree]:
        """The event's time and attributes at another midpoint."""

    def along_wavelet(self, attributes: RealTree, t0: Real, time: Real) -> RealTree:
        """The attributes of the parallel operator at another time."""

    def moveouts(self, attributes: RealTree, t0: Real) -> RealTree:
        """A pytree like the attributes: the RMS moveout, s, that each gives across the aperture."""

    def parting(self, first: RealTree, second: RealTree, t0: Real) -> jax.Array:
        """The time difference, s, that two events' slopes give at the aperture's edge."""


def distance(kinematics: Kinematics, first: RealTree, second: RealTree, t0: Array) -> jax.Array:
    """The RMS difference in moveout between two operators through the same point, s."""
    pairs = zip(*(jax.tree.leaves(kinematics.moveouts(one, t0)) for one in (first, second)), strict=True)
    return root(sum((a - b) ** 2 for a, b in pairs))


@dataclass(frozen=True)
class CrsKinematics:
    """The kinematics of :class:`Attributes` in an aperture."""

    aperture: Aperture

    def along_event(self, attributes: Attributes, t0: Real, displacement: RealTree) -> tuple[jax.Array, Attributes]:
        return along_event(attributes, t0, displacement)

    def along_wavelet(self, attributes: Attributes, t0: Real, time: Real) -> Attributes:
        return along_wavelet(attributes, t0, time, FIT_OFFSET * self.aperture.reach(time))

    def moveouts(self, attributes: Attributes, t0: Real) -> Attributes:
        volume = isinstance(attributes.slope, Vector)
        width, reach = self.aperture.half_width(t0), self.aperture.reach(t0)
        linear, square = DISC_RMS if volume else LINE_RMS
        # The moveout t - t0 is about B d^2 / (2 t0) in midpoint, and exactly C h^2 / (t0 + t) in offset.
        across = root(mean(attributes.nip_curvature)) * width  # about the time that a wave takes to cross the aperture
        floored = jnp.maximum(t0, EARLIEST * jax.lax.stop_gradient(across) + TINY_TIME)
        bend = square / (2 * floored)
        far = square / (floored + root(t0**2 + mean(attributes.nip_curvature) * reach**2))
        normal = attributes.normal_curvature * (bend * width**2)
        nip = attributes.nip_curvature * (far * reach**2)
        if volume:
            normal, nip = (Matrix(m.xx, CROSS_TERM_RMS * m.xy, m.yy) for m in (normal, nip))
        return Attributes(attributes.slope * (linear * width), normal, nip)

    def parting(self, first: Attributes, second: Attributes, t0: Real) -> jax.Array:
        return length(first.slope - second.slope) * self.aperture.half_width(t0)
