"""Carrying the diffractions of a stack to its gathers."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.spline import convolve
from jaxcrs.coherence.wavelets import Columns, Windows, laid_out
from jaxcrs.coherence.windows import hann, normalised
from jaxcrs.core.attributes import Events
from jaxcrs.core.gathers import Gathers, bin_numbers, within
from jaxcrs.core.loops import scan
from jaxcrs.core.numerics import ramp, reciprocal
from jaxcrs.core.pytrees import take
from jaxcrs.core.relief import ground_of
from jaxcrs.core.shapes import Real
from jaxcrs.methods.diffractions.peel import Found
from jaxcrs.methods.enhancement.partial import served_bins
from jaxcrs.traveltime.crs import Operator
from jaxcrs.traveltime.relief import on_ground

SHARE_WINDOW = 4  # periods in the Hann window over which traces are compared
MOSTLY = (0.4, 0.8)  # an event stops being a reflection as the diffractions' share of it rises from one to the other
MOST_GAIN = 3.0  # how many times stronger a diffraction may be in the gathers than in the stack, which dims it


def predicted(gathers: Gathers, found: Found, columns: Columns, operator: Operator) -> jax.Array:
    """(*bins, fold, samples) for the columns' region: the stack's diffractions, laid along ``operator``.

    ``found`` holds (passes, *bins, nodes) arrays, of which only the columns' bins are read.
    """
    windows, own = Windows.of(gathers), columns.bins(gathers.shape)
    served = bin_numbers(gathers.shape, columns.region).ravel()[served_bins(columns)].reshape(own.size, -1)
    d, h = take(gathers.flat((gathers.displacement, gathers.half_offset)), served)
    d += take(columns.displacement(gathers.spacing), np.s_[None, :, None])
    ground = jax.vmap(ground_of, (None, 0, 0))(gathers.flat(gathers.relief), own.ravel(), served)
    places = jax.tree.map(lambda leaf: leaf.reshape(*own.shape, *leaf.shape[1:]), (d, h, ground))

    def times(column: tuple[Any, ...]) -> jax.Array:
        attributes, (d, h, ends) = take(column[0], np.s_[None, None]), take(column[1:], np.s_[..., None])
        return on_ground(operator, ends)(attributes, windows.nodes.values[None, None], d, h)

    def add(total: jax.Array, one: Found) -> tuple[jax.Array, None]:
        nodes = one.attributes, *places
        return total + laid_out(windows, columns, one.wavelets * one.diffraction[..., None], times, nodes), None

    zero = jnp.zeros((*map(len, columns.region), jax.tree.leaves(h)[0].shape[-1], gathers.time.count))
    in_region = take(found, (slice(None), *within(columns.region)))
    return scan(add, zero, jax.tree.map(lambda leaf: columns.of(leaf, 1), in_region))[0]


def as_events(found: Found, windows: Windows) -> tuple[Events, jax.Array]:
    """The diffractions and their coherence, with each sample given the values of the nearest node."""
    nearest = np.rint(windows.nodes.index(windows.time.values)).astype(int).clip(0, windows.nodes.count - 1)
    return take((Events(found.attributes, found.diffraction), found.coherence), np.s_[..., nearest])


def reflection_weight(parts: Real, diffractions: Real, gathers: Gathers) -> jax.Array:
    """One for each of a stack's (events, *bins, samples) ``parts``, falling to zero where it is mostly diffractions."""
    parts, scale = normalised(parts)
    taper = hann(SHARE_WINDOW * gathers.period, gathers.time.step)
    share = convolve(parts * (diffractions / scale)[None], taper) * reciprocal(convolve(parts**2, taper))
    return 1 - ramp((share - MOSTLY[0]) / (MOSTLY[1] - MOSTLY[0]))


def bounded(traces: jax.Array, expected: jax.Array, gathers: Gathers) -> jax.Array:
    """Fade ``traces`` where they are more than ``MOST_GAIN`` times as strong as the ``expected`` ones.

    A faint pick in the stack may be noise. In the gathers its operator would collect far stronger noise, and remnants
    of reflections.
    """
    scale, taper = normalised(traces)[1], hann(SHARE_WINDOW * gathers.period, gathers.time.step)
    power, allowed = (convolve((part / scale) ** 2, taper) for part in (traces, MOST_GAIN * expected))
    return traces * jnp.minimum(allowed * reciprocal(power), 1)
