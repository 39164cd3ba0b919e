"""Partial CRS stacks: cleaner prestack traces at any offset."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.batching import map_points
from jaxcrs.coherence.wavelets import Columns
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Events
from jaxcrs.core.gathers import Gathers, Region, bin_numbers, whole
from jaxcrs.core.relief import ground_of
from jaxcrs.core.shapes import PerEvent, Real
from jaxcrs.core.tracing import compiled
from jaxcrs.methods.enhancement.column import GROUP, ColumnStacker, Nodes
from jaxcrs.traveltime.crs import Operator, nonhyperbolic

COLUMN_STEP = 0.5  # from one column of nodes to the next, as a share of the smallest midpoint half-width


def column_stride(aperture: Aperture, spacing: tuple[float, ...]) -> int:
    """The number of bins from one column of nodes to the next."""
    return max(int(COLUMN_STEP * aperture.narrowest / spacing[0] + 1e-3), 1)


@compiled("aperture", "operator", "region", "at_stations")
def partial_stack(
    gathers: Gathers,
    events: Events,
    coherence: PerEvent,
    aperture: Aperture,
    operator: Operator = nonhyperbolic,
    *,
    half_offset: Real,
    half_offset_reach: float,
    displacement: Real = 0.0,
    region: Region | None = None,
    at_stations: bool = False,
) -> jax.Array:
    """Stack the traces near each wanted midpoint and offset into a new prestack trace.

    The operators of a grid of zero-offset samples, the nodes, are followed out to the new trace, and a wavelet is
    stacked along each. Where wavelets overlap, those of one event are averaged, in favour of the most coherent, and
    those of crossing events are added. Amplitudes are means over the offset aperture, so a trend with offset survives.

    The nodes lie in columns half a midpoint half-width apart, from the region's first bin. The aperture is centred on
    each column, and a bin's traces are blended from the columns on either side of it.

    Args:
        gathers: the traces of a line.
        events: the attributes. Each of a sample's events is stacked separately, and the stacks are weighted and added.
            Events that share an operator count once.
        coherence: (events, bins, samples): their semblance.
        aperture: its midpoint half-width and taper are used. There is no stretch mute, as nothing is stretched.
        operator: a traveltime operator; a :class:`Diffraction` gives a partial CDS stack.
        half_offset: (bins, traces), or what broadcasts to it: the half-offsets wanted, m.
        half_offset_reach: how far in half-offset a trace may be from the one wanted, m.
        displacement: the midpoints wanted, from the bin centres, m.
        region: the bins that the events and the result belong to, as a range in a tuple; by default all.
        at_stations: for gathers with relief. The new traces' ends stand on the datum, unless this is true. Then
            ``half_offset`` and ``displacement`` must be the gathers' own, and the traces get the gathers' own times.

    Returns:
        The new traces, (bins, traces, samples), in the input's amplitude units.

    Reference:
        Baykulov and Gajewski (2009), as described by Bakhtiari Rad, Schwarz, Vanelle and Gajewski.
    """
    region = whole(gathers.shape, region)
    columns = Columns(region, column_stride(aperture, gathers.spacing) if region[0].step == 1 else 1)
    stacker = ColumnStacker(gathers, aperture, operator, half_offset_reach)
    samples, shape = stacker.windows.samples, (len(region[0]), jnp.shape(half_offset)[-1])

    t0 = gathers.time.values[None, None]
    nodes = Nodes(events.attributes, t0, events.weight * (t0 > 0), coherence)
    nodes = jax.tree.map(lambda leaf: columns.of(jnp.broadcast_to(leaf, events.weight.shape), 1), nodes)
    nodes = jax.tree.map(lambda leaf: jnp.moveaxis(leaf[..., samples], 0, -1), nodes)

    # Each column makes the traces of all the bins between the columns on either side of it.
    served = (columns.of(np.arange(shape[0]))[:, None] + columns.steps.T).clip(0, shape[0] - 1)
    d = jnp.broadcast_to(displacement, shape)[served] + columns.displacement(gathers.spacing)[None, :, None]
    h = jnp.broadcast_to(jnp.abs(half_offset), shape)[served]
    own, ground = columns.bins(gathers.shape), None
    if relief := gathers.flat(gathers.relief if at_stations else gathers.relief and gathers.relief.on_datum(shape[1])):
        ground = jax.vmap(ground_of, (None, 0, 0))(relief, own, bin_numbers(gathers.shape, region)[served])
    arguments = (own, *jax.tree.map(lambda leaf: leaf.reshape(len(served), -1), (d, h, ground)), nodes)
    size = len(stacker.near.steps) * gathers.fold * GROUP * len(stacker.windows.taper)
    traces = map_points(stacker, arguments, served.shape[:1], size + 16 * h[0].size * gathers.time.count)
    return columns.blend(traces.reshape(*h.shape, -1))
