"""Traveltimes to sources and receivers that stand above or below the datum, with any operator.

An operator gives times on the level plane through its central point, and its own slopes give the angles at which the
two rays cross that plane. Each ray is continued from there to its station in a straight line. The time is stationary in
the crossing point (Fermat), so a small error in that point costs nothing, and it need not be differentiated.

On a floating datum an event's slope in the section is not its horizontal slope: rising ground delays it too. Kernels
hold the slope in the section, so that they can carry an event from bin to bin. B and C are those of the level plane.
"""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp

from jaxcrs.core.attributes import Attributes
from jaxcrs.core.numerics import TINY_LENGTH, root
from jaxcrs.core.relief import Ground
from jaxcrs.core.shapes import Real, RealTree
from jaxcrs.core.storing import stored
from jaxcrs.core.vectors import dot
from jaxcrs.traveltime.crs import Operator
from jaxcrs.traveltime.extended import is_built_in
from jaxcrs.traveltime.oco import NOWHERE

# Rays count as no flatter than this cosine (72 degrees). Trial operators, and any operator if the replacement velocity
# is too high, can have slopes that no ray has.
LEAST_COSINE = 0.3


def ray_cosine(slowness: RealTree, velocity: Real) -> jax.Array:
    """The cosine of a ray's angle from the vertical, from its horizontal ``slowness``, s/m."""
    return root(1 - dot(slowness, slowness) * velocity**2, LEAST_COSINE**2)


def slope_along(slope: RealTree, tilt: RealTree, velocity: Real) -> RealTree:
    """An event's zero-offset slope along a datum of gradient ``tilt``, from its horizontal slope."""
    return slope + tilt * (2 * ray_cosine(slope * 0.5, velocity) / velocity)


def level_slope(slope: RealTree, tilt: RealTree, velocity: Real) -> RealTree:
    """The inverse of :func:`slope_along`."""
    # With s = slope velocity / 2, the ray's cosine c solves |s - tilt c|^2 + c^2 = 1.
    sine, stretch = slope * (velocity / 2), 1 + dot(tilt, tilt)
    rise = dot(sine, tilt)
    cosine = (rise + root(rise**2 + stretch * (1 - dot(sine, sine)))) / stretch
    return slope - tilt * (2 * jnp.maximum(cosine, LEAST_COSINE) / velocity)


def levelled(attributes: RealTree, tilt: RealTree, velocity: Real) -> RealTree:
    """:class:`Attributes` with their horizontal slope. Those of any other kind are taken to be horizontal already."""
    if not isinstance(attributes, Attributes):
        return attributes
    return replace(attributes, slope=stored(level_slope(attributes.slope, tilt, velocity)))


@dataclass(frozen=True)
class Crossing:
    """Where the rays of some traces cross the central point's level, and the ``delay`` (s) from there to the traces."""

    displacement: RealTree
    half_offset: RealTree
    delay: RealTree
    ground: Ground | None

    @classmethod
    def of(
        cls,
        operator: Operator,
        ground: Ground | None,
        attributes: RealTree,
        t0: Real,
        displacement: RealTree,
        half_offset: RealTree,
    ) -> "Crossing":
        """The crossing points of the rays that these attributes describe. They serve for nearby attributes too."""
        if ground is None:
            return cls(displacement, half_offset, None, None)
        # A CPU does not use its vector units in a loop that holds all of this, so each step is stored.
        ground, level = stored(ground), levelled(attributes, ground.tilt, ground.velocity)
        level, t0, *place = stored(jax.lax.stop_gradient((level, t0, displacement, half_offset)))
        # Each time gets its own copy of the positions, so that one pass backwards gives the slopes of them all.
        shape = jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves((level, t0, place, ground))))
        place = jax.tree.map(lambda leaf: jnp.broadcast_to(jnp.asarray(leaf, jnp.float32), shape), place)
        time, pull = jax.vjp(lambda d, h: operator(level, t0, d, h), *place)
        time, (by_midpoint, by_offset) = stored((time, pull(jnp.ones_like(time))))
        behind, first = _leg((by_midpoint - by_offset) * 0.5, ground.behind, ground.velocity, time)
        ahead, second = _leg((by_midpoint + by_offset) * 0.5, ground.ahead, ground.velocity, time)
        moved = displacement - (behind + ahead) * 0.5, half_offset - (ahead - behind) * 0.5
        crossed, delay = stored((moved, first + second + ground.static))
        return cls(crossed[0], crossed[1], delay, ground)

    def times(self, operator: Operator, attributes: RealTree, t0: Real) -> jax.Array:
        """The operator's times on the traces."""
        if self.ground is None:
            return operator(attributes, t0, self.displacement, self.half_offset)
        level = levelled(attributes, self.ground.tilt, self.ground.velocity)
        return operator(level, t0, self.displacement, self.half_offset) + self.delay


def _leg(slowness: RealTree, height: Real, velocity: Real, time: jax.Array) -> tuple[RealTree, jax.Array]:
    """The horizontal step from a ray's crossing point to a station ``height`` metres higher, and the time it takes.

    ``slowness`` is that of the ray which crosses straight below the station. Both rays are taken to come from the same
    point, half the two-way ``time`` away.
    """
    radius = velocity * time / 2
    depth = radius * ray_cosine(slowness, velocity)
    # A station that is nearly as deep as that point is treated as if it were half as deep.
    tangent = slowness * (velocity * radius / (jnp.maximum(depth + height, depth / 2) + TINY_LENGTH))
    return tangent * height, height * root(1 + dot(tangent, tangent)) / velocity


def on_ground(operator: Operator, ground: Ground | None) -> Operator:
    """The operator for traces on this ``ground``, or on flat ground if that is None.

    Where a user's operator gives NaN, as the root of a trial's negative square does, the event is not recorded.
    """
    if ground is None and is_built_in(operator):
        return operator

    def continued(attributes: RealTree, t0: Real, displacement: RealTree, half_offset: RealTree) -> jax.Array:
        crossing = Crossing.of(operator, ground, attributes, t0, displacement, half_offset)
        times = crossing.times(operator, attributes, t0)
        return times if is_built_in(operator) else jnp.where(jnp.isfinite(times), times, NOWHERE)

    return continued
