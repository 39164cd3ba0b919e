"""Spreading: each sample of a stack is laid out along its own zero-offset operator."""

import math
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.indexing import pick
from jaxcrs.coherence.panels import nearest
from jaxcrs.coherence.spline import convolve, deposit
from jaxcrs.coherence.windows import hann
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.batching import map_points
from jaxcrs.core.gathers import Region, Section, bin_numbers
from jaxcrs.core.numerics import ramp, reciprocal
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import BinMask, PerSample, Real
from jaxcrs.core.tracing import compiled
from jaxcrs.core.vectors import length
from jaxcrs.inversion.peaks import DISTINCT
from jaxcrs.methods.stacking.stack import half_widths
from jaxcrs.traveltime.crs import along_event, zero_offset

MOST_HIDDEN = 0.5  # the largest hidden share of the aperture that is compensated, so the gain is at most 2


@compiled("aperture", "region")
def spread(
    section: Section,
    attributes: Attributes,
    aperture: Aperture,
    *,
    half_width: PerSample | None = None,
    live: BinMask = True,
    region: Region | None = None,
) -> Section:
    """Spread each sample along ``sqrt((t0 + a d)^2 + B d^2)``, and divide by the number of traces that contribute.

    Events keep their amplitude and noise cancels. An event that is missing where a stronger one crosses it is filled in
    from its neighbours. The result is linear in the samples. To spread diffractions, pass attributes with B = C.

    Args:
        section: a stack, of a line or a volume.
        attributes: its attributes.
        aperture: its midpoint half-width and taper are used.
        half_width: a half-width for each sample, m, such as :func:`fresnel_half_width` gives. It is capped by the
            aperture's.
        live: (*bins,): which bins hold a trace.
        region: the bins to return, as a range for each bin axis; by default all.

    Returns:
        A section of (*bins, samples) for the region, in the input's amplitude units.

    Reference:
        Coimbra, Faccipieri, Gelius and Tygel, eq. 3 to 9.
    """
    shape, time = section.samples.shape[:-1], section.time
    near = aperture.neighbourhood(shape, section.spacing)
    t0 = jnp.asarray(time.values)[None]
    away = take(near.displacement, np.s_[:, None])
    flat_live = jnp.broadcast_to(live, shape).reshape(-1)

    def flat(leaf: jax.Array) -> jax.Array:
        return jnp.broadcast_to(leaf, section.samples.shape).reshape(math.prod(shape), time.count)

    def weights(width: jax.Array) -> jax.Array:
        return aperture.midpoint_weight(away, width, section.spacing)

    widths = flat(half_widths(time, aperture, half_width, section.samples.shape))
    if half_width is None:
        traces = weights(widths[:1]).sum(0)[None]
    else:
        traces = map_points(lambda width: weights(width[None]).sum(0), (widths,), widths.shape[:1])
    shares = flat(section.samples) / traces
    attributes = jax.tree.map(flat, attributes)

    def one_bin(bin: jax.Array) -> jax.Array:
        sources, inside = near.around(bin)
        present = (inside & flat_live[sources].astype(bool))[:, None]
        own = weights(widths[bin][None])
        times = zero_offset(take(attributes, sources), t0, away * -1)
        values = shares[sources] * (own if half_width is None else weights(widths[sources])) * (present & (t0 >= 0))
        # Scale up for the neighbours that are dead or off the grid, so that gaps and edges keep their amplitude.
        return deposit(values, 0, times, 1, time)[0] * own.sum(0) * reciprocal((own * present).sum(0), 0.1)

    bins = bin_numbers(shape, region)
    return replace(section, samples=map_points(one_bin, (bins,), bins.shape))


def crossing_gain(
    section: Section, attributes: Attributes, presence: Real, aperture: Aperture, frequency: float
) -> jax.Array:
    """The gain for each sample of a stack that compensates spreading for the part of its event that crossings hide.

    With one event at each sample, the weaker of two is missing where they cross, and spreading would share that gap
    among its neighbours. ``presence`` is one on an event and zero on noise.
    """
    time, t0 = section.time, jnp.asarray(section.time.values)[None]
    near = aperture.neighbourhood(section.samples.shape[:-1], section.spacing)
    away, width = take(near.displacement, np.s_[:, None]), aperture.half_width(t0)
    weight = aperture.midpoint_weight(away, width, section.spacing)

    def hidden_share(bin: jax.Array, own: Attributes) -> jax.Array:
        others, inside = near.around(bin)
        arrival, carried = along_event(take(own, None), t0, away)
        there = others[:, None] * time.count + nearest(time, arrival)
        slope, present = jax.tree.map(lambda values: pick(jnp.ravel(values), there), (attributes.slope, presence))
        distinct = ramp(length(slope - carried.slope) * width * frequency / DISTINCT)
        return (weight * inside[:, None] * present * distinct).sum(0) / weight.sum(0)

    bins = bin_numbers(near.shape)
    hidden = map_points(hidden_share, (bins, attributes), bins.shape)
    return 1 / (1 - jnp.minimum(convolve(hidden * presence, hann(1 / frequency, time.step)), MOST_HIDDEN))
