"""The CRS attributes as coefficients of the traveltime operator, which is how they are searched."""

from dataclasses import dataclass
from typing import Any

import jax

from jaxcrs.core.pytrees import take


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
    """

    slope: Any
    normal_curvature: Any
    nip_curvature: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Events:
    """The attributes of one or more events at every sample of a section.

    Attributes:
        attributes: arrays of shape (events, *bins, samples), the most coherent event first.
        weight: (events, *bins, samples): each event's weight in the stack, from 0 (absent, or noise) to 1.
        errors: the attributes' standard errors, if they were asked for.
    """

    attributes: Any
    weight: jax.Array
    errors: Any = None

    @property
    def first(self) -> Any:
        """The attributes of the most coherent event: (*bins, samples) arrays."""
        return take(self.attributes, 0)
