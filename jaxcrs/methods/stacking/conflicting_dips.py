"""Stacking several events at each sample, so that crossing events add and none counts twice."""

from dataclasses import replace

import jax
import jax.numpy as jnp

from jaxcrs.coherence.spline import Spline
from jaxcrs.coherence.stacks import Stack
from jaxcrs.coherence.summation import Path, Summation
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes, Events
from jaxcrs.core.batching import map_points
from jaxcrs.core.gathers import Gathers, Region, bin_numbers
from jaxcrs.core.loops import scan, when
from jaxcrs.core.pytrees import take
from jaxcrs.core.relief import ground_of
from jaxcrs.core.shapes import PerEvent, RealTree
from jaxcrs.core.tracing import compiled
from jaxcrs.methods.stacking.stack import crs_path, half_widths, stack
from jaxcrs.traveltime.crs import Operator, nonhyperbolic

LEAK_SLOTS = 6  # the leakage of one event into another's stack is estimated from at most this many traces a bin


def _leak(
    geometry: Summation, bin: jax.Array, source: Spline, source_path: Path, path: Path, t0: jax.Array
) -> jax.Array:
    """How much of one event leaks into the stack of another.

    The event's stacked trace, ``source``, is modelled on the prestack traces along ``source_path``, and that model is
    stacked along ``path``.
    """
    bins, inside = geometry.near.around(bin)
    within_bin, half_offset, live = take(geometry.slots[:3], bins)
    displacement = within_bin + take(geometry.near.displacement, (slice(None), None))
    ground = ground_of(geometry.relief, bin, bins)
    place = jax.tree.map(lambda leaf: leaf.reshape(-1, 1), (displacement, half_offset, ground))
    times, weight = path(*place)
    weight = weight * (live * inside[:, None]).reshape(-1, 1)
    values = source.of_traces(0, t0[None] + times - source_path(*place)[0])
    return (weight * values).sum(0) / jnp.maximum(weight.sum(0), 0.5)


def _added(stacks: Stack, parts: jax.Array) -> Stack:
    """Add the events' contributions, ``parts``, into one stack, which keeps them as its own ``parts``."""
    each = replace(stacks, section=replace(stacks.section, samples=parts))
    return Stack(replace(stacks.section, samples=parts.sum(0)), stacks.coherence[0], stacks.fold[0], each)


@compiled("aperture", "operator", "region")
def stack_events(
    gathers: Gathers,
    events: Events,
    aperture: Aperture,
    operator: Operator = nonhyperbolic,
    *,
    half_width: PerEvent | None = None,
    region: Region | None = None,
) -> Stack:
    """Stack each event of each sample, with its weight, and add them up.

    What the earlier events leak into a later one's stack is taken out of it, so two operators that lie on one event
    give that event once. The result is linear in the samples.

    Args:
        gathers: the traces.
        events: the attributes and weights, as :func:`find_events` returns them.
        aperture: which traces take part.
        operator: a traveltime operator.
        half_width: a midpoint half-width for each event and sample, m.
        region: the bins that the events and the result belong to, as a range for each bin axis; by default all.

    Returns:
        A :class:`Stack` of (*bins, samples) arrays for the region: the section, in the traces' amplitude units, its
        semblance (0 to 1) and its fold. Its ``parts`` holds the same for each event, as (events, *bins, samples)
        arrays.
    """
    widths = half_widths(gathers.time, aperture, half_width, events.weight.shape)
    bins = bin_numbers(gathers.shape, region)

    def one_event(event: tuple[Attributes, jax.Array, jax.Array, jax.Array]) -> Stack:
        attributes, weight, width, number = event
        present = (number == 0) | (weight > 0).any(-1)
        return stack(gathers, attributes, aperture, operator, half_width=width, where=present, region=region)

    count = len(events.weight)
    stacks = jax.lax.map(one_event, (events.attributes, events.weight, widths, jnp.arange(count)))
    if count == 1:
        return _added(stacks, stacks.section.samples * events.weight)

    stride = -(-gathers.fold // LEAK_SLOTS)
    slots = (*[slice(None)] * len(gathers.shape), slice(stride // 2, None, stride))
    sparse = jax.tree.map(lambda leaf: leaf[slots] if leaf.ndim > len(gathers.shape) else leaf, gathers)
    geometry = Summation(sparse, aperture.radius)
    t0 = jnp.asarray(gathers.time.values)

    def one_bin(bin: jax.Array, raw: jax.Array, attributes: RealTree, weight: jax.Array, width: jax.Array) -> jax.Array:
        def deflate(parts: jax.Array, pair: jax.Array) -> tuple[jax.Array, None]:
            earlier, later = (crs_path(gathers, take(attributes, n), aperture, operator, width[n]) for n in pair)

            def leak() -> jax.Array:
                return _leak(geometry, bin, Spline.through(parts[pair[0]], gathers.time), earlier, later, t0)

            found = when((weight[pair[1]] > 0).any(), leak, jnp.zeros_like(parts[0]))
            return parts.at[pair[1]].add(-weight[pair[1]] * found), None

        pairs = jnp.array([(earlier, later) for later in range(count) for earlier in range(later)])
        return scan(deflate, raw * weight, pairs)[0]

    by_bin = jax.tree.map(
        lambda leaf: jnp.moveaxis(leaf, 0, -2), (stacks.section.samples, events.attributes, events.weight, widths)
    )
    parts = map_points(one_bin, (bins, *by_bin), bins.shape)
    return _added(stacks, jnp.moveaxis(parts, -2, 0))
