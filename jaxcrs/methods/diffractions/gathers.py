"""Carrying the diffractions of a stack to its gathers."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.spline import convolve
from jaxcrs.coherence.wavelets import Columns, Windows
from jaxcrs.coherence.windows import hann, normalised
from jaxcrs.core.attributes import Attributes, Events
from jaxcrs.core.batching import map_points
from jaxcrs.core.gathers import Gathers, bin_numbers
from jaxcrs.core.loops import sum_needed
from jaxcrs.core.numerics import ramp, reciprocal
from jaxcrs.core.pytrees import take
from jaxcrs.core.relief import ground_of
from jaxcrs.core.shapes import Real, RealTree
from jaxcrs.inversion.peaks import first_highest
from jaxcrs.methods.diffractions.peel import Found
from jaxcrs.traveltime.crs import Operator, along_event
from jaxcrs.traveltime.relief import on_ground

GROUP = 16  # nodes that are laid into a bin's traces together. Few hold a diffraction, and empty groups are skipped.
SHARE_WINDOW = 4  # periods in the Hann window over which traces are compared
MOSTLY = (0.4, 0.8)  # an event stops being a reflection as the diffractions' share of it rises from one to the other
MOST_GAIN = 3.0  # how many times stronger a diffraction may be in the gathers than in the stack, which dims it


def _diffractions_first(found: Found, t0: np.ndarray) -> tuple[Found, jax.Array]:
    """The (passes, columns, nodes) events and their times as (groups, columns, GROUP), with the diffractions first."""
    passes, columns, nodes = found.diffraction.shape
    order = jnp.argsort(found.diffraction.swapaxes(0, 1).reshape(columns, -1) <= 0, stable=True)
    order = jnp.pad(order, [(0, 0), (0, -(passes * nodes) % GROUP)], constant_values=-1)
    order = order.reshape(columns, -1, GROUP).swapaxes(0, 1)
    number, node = jnp.divmod(jnp.maximum(order, 0), nodes)
    listed = take(found, (number, np.arange(columns)[None, :, None], node))
    return replace(listed, diffraction=listed.diffraction * (order >= 0)), jnp.asarray(t0)[node]


def predicted(gathers: Gathers, found: Found, columns: Columns, operator: Operator) -> jax.Array:
    """(*bins, fold, samples) for the columns' region: the stack's diffractions, laid along ``operator``.

    ``found`` holds (passes, *bins, nodes) arrays, of which only the columns' bins are read.
    """
    windows, own = Windows.of(gathers), columns.bins(gathers.shape).ravel()
    found = jax.tree.map(lambda leaf: leaf.reshape(len(leaf), -1, *leaf.shape[1 + len(gathers.shape) :])[:, own], found)
    found, t0 = _diffractions_first(found, windows.nodes.values)
    nodes, has_any = (
        (found.attributes, t0, found.wavelets * found.diffraction[..., None]),
        jnp.any(found.diffraction, -1),
    )
    slots, relief = gathers.flat((gathers.displacement, gathers.half_offset)), gathers.flat(gathers.relief)
    fold = jax.tree.leaves(slots)[0].shape[-1]

    def one_bin(bin: jax.Array, around: jax.Array, place: jax.Array, weight: jax.Array) -> jax.Array:
        """Its arrays are (columns around the bin, traces, nodes)."""
        d, h = take(take(slots, bin), np.s_[None, :, None])
        d += take(take(jax.tree.map(jnp.asarray, columns.displacement(gathers.spacing)), place), np.s_[:, None, None])
        ground = jax.vmap(ground_of, (None, 0, None))(relief, jnp.asarray(own)[around], bin[None])
        ends = jax.tree.map(lambda leaf: leaf[:, 0, :, None], ground)

        def laid(group: jax.Array) -> jax.Array:
            attributes, t0, wavelets = take(take(nodes, (group, around)), np.s_[:, None])
            times = on_ground(operator, ends)(attributes, t0, d, h)
            wavelets = jnp.broadcast_to(wavelets * weight[:, None, None, None], (*times.shape, wavelets.shape[-1]))
            return windows.add(wavelets, np.arange(fold)[None, :, None], times, fold)

        zero = jnp.zeros((fold, gathers.time.count))
        total: jax.Array = sum_needed(laid, np.arange(len(has_any)), has_any[:, around], zero)
        return total

    bins = bin_numbers(gathers.shape, columns.region)
    return map_points(one_bin, (bins, *(np.moveaxis(one, 0, -1) for one in columns.around)), bins.shape)


def as_events(found: Found, windows: Windows, away: RealTree) -> tuple[Events, jax.Array]:
    """The diffractions and their coherence at every sample, in bins that lie (*bins,) m ``away`` from their column.

    Each is followed along its operator, and a sample takes the one that arrives nearest to its node.
    """
    t0 = windows.nodes.values.reshape(*[1] * (found.coherence.ndim - 1), -1)
    arrival, attributes = along_event(found.attributes, t0, take(away, np.s_[None, ..., None]))

    def in_one_bin(
        arrival: jax.Array, attributes: Attributes, weight: jax.Array, coherence: jax.Array
    ) -> tuple[Events, jax.Array]:
        apart = jnp.abs(arrival[:, None] - windows.nodes.values[None]) * (1 / windows.nodes.step)
        node = first_highest(ramp(1 - apart) * (weight[:, None] + 1e-3))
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
