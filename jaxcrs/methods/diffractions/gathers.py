"""Carrying the diffractions of a stack to its gathers."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.spline import convolve
from jaxcrs.coherence.wavelets import Columns, Windows, laid_out
from jaxcrs.coherence.windows import hann, normalised
from jaxcrs.core.attributes import Attributes, Events
from jaxcrs.core.batching import map_points
from jaxcrs.core.gathers import Gathers, bin_numbers, within
from jaxcrs.core.loops import sum_needed
from jaxcrs.core.numerics import ramp, reciprocal
from jaxcrs.core.pytrees import take
from jaxcrs.core.relief import ground_of
from jaxcrs.core.shapes import Real, RealTree
from jaxcrs.methods.diffractions.peel import Found
from jaxcrs.methods.enhancement.partial import served_bins
from jaxcrs.traveltime.crs import Operator, along_event
from jaxcrs.traveltime.relief import on_ground

SHARE_WINDOW = 4  # periods in the Hann window over which traces are compared
MOSTLY = (0.4, 0.8)  # an event stops being a reflection as the diffractions' share of it rises from one to the other
MOST_GAIN = 3.0  # how many times stronger a diffraction may be in the gathers than in the stack, which dims it


def _diffractions_first(found: Found, t0: np.ndarray) -> tuple[Found, jax.Array]:
    """(passes, *columns, nodes) events and their times, sorted in each column so that the diffractions come first."""
    passes, *columns, nodes = found.diffraction.shape
    order = jnp.argsort(jnp.moveaxis(found.diffraction, 0, -2).reshape(*columns, -1) <= 0, stable=True)
    number, node = jnp.divmod(jnp.moveaxis(order.reshape(*columns, passes, nodes), -2, 0), nodes)
    return take(found, (number, *np.indices(columns)[:, None, ..., None], node)), jnp.asarray(t0)[node]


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

    def times(column: tuple[RealTree, ...]) -> jax.Array:
        (attributes, t0), (d, h, ends) = take(column[0], np.s_[None, None]), take(column[1:], np.s_[..., None])
        return on_ground(operator, ends)(attributes, t0, d, h)

    def laid(part: tuple[Found, jax.Array]) -> jax.Array:
        one, t0 = part
        return laid_out(
            windows, columns, one.wavelets * one.diffraction[..., None], times, ((one.attributes, t0), *places)
        )

    in_region = take(found, (slice(None), *within(columns.region)))
    nodes = jax.tree.map(lambda leaf: columns.of(leaf, 1), in_region)
    parts = _diffractions_first(nodes, windows.nodes.values)
    zero = jnp.zeros((*map(len, columns.region), jax.tree.leaves(h)[0].shape[-1], gathers.time.count))
    total: jax.Array = sum_needed(laid, parts, parts[0].diffraction > 0, zero)
    return total


def as_events(found: Found, windows: Windows, away: RealTree) -> tuple[Events, jax.Array]:
    """The diffractions and their coherence at every sample, in bins that lie (*bins,) m ``away`` from their column.

    Each is followed along its operator, and a sample takes the one that arrives nearest to its node.
    """
    t0 = windows.nodes.values.reshape(*[1] * (found.coherence.ndim - 1), -1)
    arrival, attributes = along_event(found.attributes, t0, take(away, np.s_[None, ..., None]))

    def in_one_bin(
        arrival: jax.Array, attributes: Attributes, weight: jax.Array, coherence: jax.Array
    ) -> tuple[Events, jax.Array]:
        apart = jnp.abs(arrival[None] - windows.nodes.values[:, None]) * (1 / windows.nodes.step)
        node = (ramp(1 - apart) * (weight[None] + 1e-3)).argmax(1)
        near = jnp.abs(arrival[node] - windows.nodes.values) < windows.nodes.step
        return Events(take(attributes, node), weight[node] * near), coherence[node]

    at_nodes = map_points(in_one_bin, (arrival, attributes, found.diffraction, found.coherence), arrival.shape[:-1])
    nearest = np.rint(windows.nodes.index(windows.time.values)).astype(int).clip(0, windows.nodes.count - 1)
    events: tuple[Events, jax.Array] = take(at_nodes, np.s_[..., nearest])
    return events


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
