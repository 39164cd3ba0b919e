"""Partial CRS stacks: cleaner prestack traces at any offset."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.wavelets import Columns
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Events
from jaxcrs.core.batching import map_points
from jaxcrs.core.gathers import Gathers, Region, bin_numbers, whole, within
from jaxcrs.core.numerics import reciprocal
from jaxcrs.core.pytrees import take
from jaxcrs.core.relief import ground_of
from jaxcrs.core.shapes import Array, PerEvent, Real, RealTree
from jaxcrs.core.tracing import compiled
from jaxcrs.core.vectors import Vector
from jaxcrs.errors import InputError
from jaxcrs.methods.enhancement.column import NodeEvents, PartialStacker
from jaxcrs.traveltime.crs import Operator, nonhyperbolic

# From one column of nodes to the next, as a share of the smallest midpoint half-width. In a volume the cost falls with
# its square. Both keep the bins that a column serves inside its aperture.
LINE_COLUMN_STEP, VOLUME_COLUMN_STEP = 0.5, 0.75


def column_stride(aperture: Aperture, spacing: tuple[float, ...]) -> int:
    """The number of bins from one column of nodes to the next."""
    bins = aperture.narrowest / max(spacing)
    return max(int((LINE_COLUMN_STEP * bins if len(spacing) == 1 else VOLUME_COLUMN_STEP * bins + 0.5) + 1e-3), 1)


def served_bins(columns: Columns) -> np.ndarray:
    """(*columns, steps): the bins that each column makes traces for, by their row-major numbers within the region.

    They are all those between the columns on either side of it. The last bin stands in for any beyond the region.
    """
    shape = tuple(map(len, columns.region))
    index = np.moveaxis(columns.of(np.indices(shape), 1), 0, -1)[..., None, :] + columns.steps
    return np.ravel_multi_index(tuple(np.moveaxis(index, -1, 0)), shape, mode="clip")


def _positions(name: str, values: Array, axes: int) -> RealTree:
    """Positions, checked to be vectors in a volume and numbers on a line."""
    if isinstance(values, Vector) != (axes == 2):
        form = "a volume, so it must be a jaxcrs.Vector" if axes == 2 else "a line, so it cannot be a Vector"
        raise InputError(f"partial_stack: {name} is for the traces of {form}.")
    return values


@compiled("aperture", "operator", "region", "at_stations", "return_fold")
def partial_stack(
    gathers: Gathers,
    events: Events,
    coherence: PerEvent,
    aperture: Aperture,
    operator: Operator = nonhyperbolic,
    *,
    half_offset: RealTree,
    half_offset_reach: Real,
    displacement: RealTree = 0.0,
    region: Region | None = None,
    at_stations: bool = False,
    return_fold: bool = False,
) -> Any:
    """Stack the traces near each wanted midpoint and offset into a new prestack trace.

    The operators of a grid of zero-offset samples, the nodes, are followed out to the new trace, and a wavelet is
    stacked along each. Where wavelets overlap, those of one event are averaged, in favour of the most coherent, and
    those of crossing events are added. Amplitudes are means over the offset aperture, so a trend with offset survives.
    In a volume that aperture is a square of offset vectors and its mirror image, so a trend with azimuth does too.

    The nodes lie in columns half a midpoint half-width apart, or three quarters in a volume, from the region's first
    bin. The aperture is centred on each column, and a bin's traces are blended from the columns around it.

    Args:
        gathers: the traces of a line or a volume.
        events: the attributes. Each of a sample's events is stacked separately, and the stacks are weighted and added.
            Events that share an operator count once.
        coherence: (events, *bins, samples): their semblance.
        aperture: its midpoint half-width and taper are used. There is no stretch mute, as nothing is stretched.
        operator: a traveltime operator; a :class:`Diffraction` gives a partial CDS stack.
        half_offset: (*bins, traces), or what broadcasts to it: the half-offsets wanted, m; a :class:`Vector` in a
            volume.
        half_offset_reach: how far in half-offset a trace may be from the one wanted, along each bin axis, m.
        displacement: the midpoints wanted, from the bin centres, m, in the same form.
        region: the bins that the events and the result belong to, as a range for each bin axis; by default all.
        at_stations: for gathers with relief. The new traces' ends stand on the datum, unless this is true. Then
            ``half_offset`` and ``displacement`` must be the gathers' own, and the traces get the gathers' own times.
        return_fold: also return how many of the gathers' traces each new one is made from, (*bins, traces).

    Returns:
        The new traces, (*bins, traces, samples), in the input's amplitude units. They are zero where no trace is near.

    Reference:
        Baykulov and Gajewski (2009), as described by Bakhtiari Rad, Schwarz, Vanelle and Gajewski.
    """
    axes = len(gathers.shape)
    if axes == 2 and not isinstance(displacement, Vector) and jnp.ndim(displacement) == 0:
        displacement = Vector(displacement, displacement)
    places = _positions("displacement", displacement, axes), _positions("half_offset", half_offset, axes)
    stacker, region = PartialStacker(gathers, aperture, operator, half_offset_reach), whole(gathers.shape, region)
    shape = (*map(len, region), jnp.shape(jax.tree.leaves(half_offset)[0])[-1])
    contiguous = all(axis.step == 1 for axis in region)
    columns = Columns(region, column_stride(aperture, gathers.spacing) if contiguous else 1)
    own, served = columns.bins(gathers.shape), served_bins(columns).reshape(-1, len(columns.steps))

    t0 = gathers.time.values.reshape((1,) * len(shape) + (-1,))
    nodes = NodeEvents(events.attributes, t0, events.weight * (t0 > 0), coherence)
    nodes = jax.tree.map(lambda leaf: columns.of(jnp.broadcast_to(leaf, events.weight.shape), 1), nodes)
    nodes = jax.tree.map(lambda leaf: jnp.moveaxis(leaf[..., stacker.windows.samples], 0, -1), nodes)

    d, h = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape).reshape(-1, shape[-1])[served], places)
    d, ground = d + take(columns.displacement(gathers.spacing), np.s_[None, :, None]), None
    if relief := gathers.relief and gathers.flat(gathers.relief if at_stations else gathers.relief.on_datum(shape[-1])):
        bins = bin_numbers(gathers.shape, region).ravel()[served]
        ground = jax.vmap(ground_of, (None, 0, 0))(relief, own.ravel(), bins)
    arguments = (own, *jax.tree.map(lambda leaf: leaf.reshape(*own.shape, -1), (d, h, ground)), nodes)
    made = (len(columns.steps), shape[-1])
    traces, fold = map_points(stacker, arguments, own.shape)
    traces, fold = traces.reshape(*own.shape, *made, -1), fold.reshape(*own.shape, *made)

    # A column with no events, or with no traces near an offset, leaves its share of the blend to the others.
    exists = jnp.broadcast_to(columns.of(gathers.places[within(region)] >= 0)[..., None, None], fold.shape).astype(
        float
    )
    traces = columns.blend(traces) * reciprocal(columns.blend(exists * (fold > 0)))[..., None]
    return (traces, columns.blend(exists * fold) * reciprocal(columns.blend(exists))) if return_fold else traces
