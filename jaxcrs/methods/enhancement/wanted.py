"""Which new traces a partial stack makes: those at the recorded stations, or those at regular offsets."""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp

from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Events
from jaxcrs.core.gathers import STATIC, Gathers, Region, as_position, within
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import Array, PerEvent, Real
from jaxcrs.methods.enhancement.partial import partial_stack
from jaxcrs.traveltime.crs import Operator

# The default offset aperture, as a share of the range of offsets. A volume's traces are spread over every azimuth too.
LINE_APERTURE, VOLUME_APERTURE = 0.2, 0.4
FEWEST_BINS = 4  # the default offset aperture is at least this many bins


def usual_offset_aperture(nearest: Real, farthest: Real, spacing: tuple[float, ...]) -> Real:
    """The offset aperture for traces whose full offsets span this range, m."""
    share = LINE_APERTURE * (farthest - nearest) if len(spacing) == 1 else VOLUME_APERTURE * farthest
    return jnp.maximum(share, FEWEST_BINS * max(spacing))


def placed(gathers: Gathers, half_offsets: Array | None) -> Gathers:
    """The geometry of traces at each bin's centre, with (traces, bin axes) ``half_offsets`` (m) and ends on the datum.

    With no half-offsets it is the gathers' own.
    """
    if half_offsets is None:
        return gathers
    half_offset = as_position(jnp.tile(half_offsets, (*gathers.shape, 1, 1)))
    relief = gathers.relief and gathers.relief.on_datum(len(half_offsets))
    return replace(gathers, half_offset=half_offset, displacement=half_offset * 0.0, relief=relief)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Wanted:
    """The new traces that are wanted in every bin, and which traces make each.

    Attributes:
        aperture: the midpoint aperture.
        reach: how far in half-offset a trace may be from the one being made, m.
        half_offsets: (traces, bin axes): regular half-offsets, m; or None for traces at the gathers' own stations.
    """

    aperture: Aperture = field(metadata=STATIC)
    reach: Real
    half_offsets: Array | None = None

    def stack(
        self, gathers: Gathers, events: Events, coherence: PerEvent, operator: Operator, region: Region
    ) -> tuple[jax.Array, jax.Array]:
        """The :func:`partial_stack` of a region and its fold, from events that cover all the bins."""
        bins, places = within(region), placed(gathers, self.half_offsets)
        displacement, half_offset = take((places.displacement, places.half_offset), bins)
        events, coherence = take((events, coherence), (slice(None), *bins))
        counted: tuple[jax.Array, jax.Array] = partial_stack(
            gathers, events, coherence, self.aperture, operator,
            half_offset=half_offset, half_offset_reach=self.reach, displacement=displacement, region=region,
            at_stations=self.half_offsets is None, return_fold=True,
        )  # fmt: skip
        return counted
