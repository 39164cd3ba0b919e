"""Offset-continuation (OCO) trajectories: where one reflection point is seen at each offset."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

from jaxcrs.core.display import short_repr
from jaxcrs.core.numerics import root
from jaxcrs.core.shapes import Real, RealTree
from jaxcrs.core.vectors import Vector, dot

NOWHERE = -1e3  # the time, s, given to a trajectory that does not exist; it is earlier than any record


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class OctAttributes:
    """The two parameters of a trajectory: the event's ``slope`` (s/m) where it starts, and a ``velocity`` (m/s).

    In a volume the slope is a :class:`Vector`.
    """

    slope: RealTree
    velocity: RealTree

    __repr__ = short_repr


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Trajectory:
    """A point of a trajectory.

    Attributes:
        displacement: its midpoint minus the starting point's, m.
        time: the event's traveltime there, s.
        slope: the event's slope in the common-offset section there, s/m.
        exists: false where the starting point is earlier than the direct wave. The other fields are then
            finite but meaningless.
    """

    displacement: RealTree
    time: jax.Array
    slope: RealTree
    exists: jax.Array


def oco_trajectory(attributes: OctAttributes, time: Real, start: RealTree, half_offset: RealTree) -> Trajectory:
    """Continue an event from ``time`` (s) at half-offset ``start`` (m) to any other ``half_offset`` (m).

    With ``t_n^2 = t^2 - 4 h^2 / V^2``, ``k = t slope / t_n^2`` and ``g(h) = (1 + sqrt(1 + 4 k^2 h^2)) / 2``, the
    quantities ``k``, ``t_n^2 / g`` and ``midpoint - k h^2 / g`` are constant along the trajectory. This form is
    smooth at ``h = 0`` and at ``h = start``. In a volume the half-offsets and k are vectors, ``k h`` is their dot
    product, and the midpoint moves along each half-offset, by ``(k . h) h / g``.

    Returns:
        A :class:`Trajectory` of midpoint displacement (m), time (s), slope (s/m) and ``exists``. Its arrays broadcast
        to the shape of the arguments.

    Example:
        >>> round(float(oco_trajectory(OctAttributes(0.0, 2000.0), 0.4, 0.0, 300.0).time), 4)
        0.5

    Reference:
        Coimbra, Novais and Schleicher, eq. 3 to 11.
    """
    moveout = 4 / attributes.velocity**2
    corrected = time**2 - moveout * dot(start, start)
    exists = (corrected > (1e-3 * time) ** 2) & (time > 0)
    corrected = jnp.where(exists, corrected, 1)
    k = attributes.slope * (time / corrected)
    g_start, g = ((1 + jnp.sqrt(1 + (2 * dot(k, h)) ** 2)) / 2 for h in (start, half_offset))
    continued = corrected / g_start * g
    arrival = root(continued + moveout * dot(half_offset, half_offset))
    displacement = half_offset * (dot(k, half_offset) / g) - start * (dot(k, start) / g_start)
    return Trajectory(displacement, arrival, k * (continued / arrival), exists)


@dataclass(frozen=True)
class OffsetContinuation:
    """The OCT operator: a trajectory from half-offset ``start`` (m), extended sideways along the event's slope.

    An instance is called like :func:`hyperbolic`, with :class:`OctAttributes` and the time at ``start``.
    """

    start: float | Vector

    def __call__(
        self, attributes: OctAttributes, time: Real, displacement: RealTree, half_offset: RealTree
    ) -> jax.Array:
        """Evaluate the operator.

        Returns:
            Traveltimes, s, in the broadcast shape of the arguments; ``NOWHERE`` where no trajectory exists.
        """
        point = oco_trajectory(attributes, time, self.start, half_offset)
        return jnp.where(point.exists, point.time + dot(point.slope, displacement - point.displacement), NOWHERE)
