"""How an event's attributes change from place to place, and how far apart two sets of attributes are."""

from dataclasses import dataclass
from typing import Any, Protocol

import jax
import jax.numpy as jnp

from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.numerics import root
from jaxcrs.core.vectors import Matrix, Vector, length, mean
from jaxcrs.traveltime.crs import along_event, along_wavelet

SAME_EVENT = 0.1  # periods of RMS moveout within which two operators describe one event
FIT_OFFSET = 0.85  # a hyperbola through this share of the largest offset fits the whole spread best


class Kinematics(Protocol):
    """What it takes to share attributes between neighbouring points."""

    def along_event(self, attributes: Any, t0: Any, displacement: Any) -> tuple[jax.Array, Any]:
        """The event's time and attributes at another midpoint."""

    def along_wavelet(self, attributes: Any, t0: Any, time: Any) -> Any:
        """The attributes of the parallel operator at another time."""

    def moveouts(self, attributes: Any, t0: Any) -> Any:
        """A pytree like the attributes: the RMS moveout, s, that each gives across the aperture."""

    def parting(self, first: Any, second: Any, t0: Any) -> jax.Array:
        """How far two events' slopes take them apart at the aperture's edge, s."""


def distance(kinematics: Kinematics, first: Any, second: Any, t0: Any) -> jax.Array:
    """The RMS difference in moveout between two operators through the same point, s."""
    pairs = zip(*(jax.tree.leaves(kinematics.moveouts(one, t0)) for one in (first, second)), strict=True)
    return root(sum((a - b) ** 2 for a, b in pairs))


@dataclass(frozen=True)
class CrsKinematics:
    """The kinematics of :class:`Attributes` in an aperture."""

    aperture: Aperture

    def along_event(self, attributes: Attributes, t0: Any, displacement: Any) -> tuple[jax.Array, Attributes]:
        return along_event(attributes, t0, displacement)

    def along_wavelet(self, attributes: Attributes, t0: Any, time: Any) -> Attributes:
        return along_wavelet(attributes, t0, time, FIT_OFFSET * self.aperture.reach(time))

    def moveouts(self, attributes: Attributes, t0: Any) -> Attributes:
        # Over -1 < x < 1, x has an RMS of 0.58 and x^2 one of 0.3 about its mean; over a disc, 0.5 and 0.25.
        volume = isinstance(attributes.slope, Vector)
        width, reach = self.aperture.half_width(t0), self.aperture.reach(t0)
        linear, square = (0.5, 0.25) if volume else (0.58, 0.3)
        bend = square / (2 * jnp.maximum(t0, 1e-3))
        far = square / (jnp.maximum(t0, 1e-3) + root(t0**2 + mean(attributes.nip_curvature) * reach**2))
        normal = attributes.normal_curvature * (bend * width**2)
        nip = attributes.nip_curvature * (far * reach**2)
        if volume:
            normal, nip = (Matrix(m.xx, 1.6 * m.xy, m.yy) for m in (normal, nip))
        return Attributes(attributes.slope * (linear * width), normal, nip)

    def parting(self, first: Attributes, second: Attributes, t0: Any) -> jax.Array:
        return length(first.slope - second.slope) * self.aperture.half_width(t0)
