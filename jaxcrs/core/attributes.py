"""The CRS attributes as coefficients of the traveltime operator, which is how they are searched."""

from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Float

from jaxcrs.core.display import short_repr
from jaxcrs.core.extensible import Extensible
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import EventTree, RealTree
from jaxcrs.core.vectors import Vector


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Attributes:
    """The coefficients of ``t^2 = (t0 + a d)^2 + B d^2 + C h^2``.

    They need no near-surface velocity and are finite for planes. On a line each is an array. In a volume the slope is
    a :class:`Vector` of arrays and each curvature a :class:`Matrix` of arrays.

    Attributes:
        slope: a, the zero-offset time's gradient along the surface, s/m.
        normal_curvature: B, s^2/m^2. It is zero for a plane, and equals C for a diffractor.
        nip_curvature: C = 4 / V_NMO^2, s^2/m^2.
        own: the parameters that an :class:`Extended` operator brings, as arrays by name, such as ``{"eta": 0.1}``.
    """

    slope: RealTree
    normal_curvature: RealTree
    nip_curvature: RealTree
    own: RealTree = None

    __repr__ = short_repr


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Events(Extensible):
    """The attributes of one or more events at every sample of a section.

    Attributes:
        attributes: arrays of shape (events, *bins, samples), the most coherent event first.
        weight: (events, *bins, samples): each event's weight in the stack, from 0 (absent, or noise) to 1.
        errors: the attributes' standard errors, if they were asked for.
    """

    attributes: EventTree
    weight: Float[jax.Array, "events *bins samples"]
    errors: EventTree = None

    __repr__ = short_repr

    @property
    def first(self) -> RealTree:
        """The attributes of the most coherent event: (*bins, samples) arrays, after any batch axes of ``jax.vmap``."""
        # A slope's type tells a volume's second bin axis from a batch. Attributes without one are taken as unbatched.
        slope = getattr(self.attributes, "slope", None)
        batch = 0 if slope is None else np.ndim(self.weight) - (4 if isinstance(slope, Vector) else 3)
        return take(self.attributes, (*[slice(None)] * batch, 0))
