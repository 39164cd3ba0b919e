"""Where sources and receivers stand, if the ground is not flat, and the datum that times are measured from."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp

from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import Array, Real, RealTree


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Ground:
    """The two ends of some traces, as seen from one central point. Its arrays broadcast like the traces' half-offsets.

    Attributes:
        behind: the height of the end at ``displacement - half_offset`` above the central point's datum, m.
        ahead: that of the end at ``displacement + half_offset``, m.
        static: the time that elevation statics have added to the trace, s.
        tilt: the gradient of the datum at the central point.
        velocity: the velocity between the stations and the datum, m/s.
    """

    behind: Array
    ahead: Array
    static: Array
    tilt: RealTree
    velocity: Array

    def reversed(self, where: Array) -> "Ground":
        """The same traces with their ends exchanged ``where`` their half-offsets have been turned round."""
        behind, ahead = jnp.where(where, self.ahead, self.behind), jnp.where(where, self.behind, self.ahead)
        return replace(self, behind=behind, ahead=ahead)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Relief:
    """The elevations of some gathers' sources and receivers, and their datum. Elevations are positive upwards.

    Attributes:
        behind: (*bins, fold): the elevation of each trace's end at its midpoint less its half-offset, m.
        ahead: (*bins, fold): that of its other end, m.
        static: (*bins, fold): the time that vertical statics to the datum have added to each trace, s.
        datum: (*bins,): the datum's elevation at each bin's centre, m.
        tilt: (*bins,): its gradient, which is a :class:`Vector` in a volume.
        velocity: (*bins,): the replacement velocity, m/s.
    """

    behind: Array
    ahead: Array
    static: Array
    datum: Array
    tilt: RealTree
    velocity: Array

    def on_datum(self, traces: int) -> "Relief":
        """The relief of so many traces in each bin, whose ends stand on the level of the bin's datum."""
        level = jnp.repeat(jnp.asarray(self.datum)[..., None], traces, -1)
        return replace(self, behind=level, ahead=level, static=jnp.zeros_like(level))


def ground_of(relief: Relief | None, centre: Real, bins: Real) -> Ground | None:
    """(*bins.shape, fold): the traces of some bins, as seen from the one bin ``centre``. It is None on flat ground.

    ``relief`` has its bin axes merged into one, as :meth:`Gathers.flat` gives it.
    """
    if relief is None:
        return None
    behind, ahead, static = take((relief.behind, relief.ahead, relief.static), bins)
    central = take((relief.datum, relief.tilt, relief.velocity), centre)
    datum, tilt, velocity = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, static.shape), central)
    return Ground(behind - datum, ahead - datum, static, tilt, velocity)
