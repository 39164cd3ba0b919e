"""Partial CRS stacks: cleaner prestack traces at any offset."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from jaxcrs.coherence.batching import map_points
from jaxcrs.coherence.spline import Spline
from jaxcrs.coherence.summation import Summation
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Events
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.gathers import Gathers, Region, bin_numbers
from jaxcrs.core.numerics import matmul, ramp
from jaxcrs.core.pytrees import take
from jaxcrs.traveltime.crs import Operator, nonhyperbolic

PARTIAL_OFFSET_TAPER = 0.4  # share of the offset aperture over which the weight falls to zero


def origins(arrival: jax.Array, score: jax.Array, time: TimeAxis) -> tuple[jax.Array, jax.Array]:
    """For each sample of a trace, the index of the arrival of highest score there, and whether anything arrives."""
    # Pack the score and the index into one integer, so that a single scatter-max finds the best arrival.
    levels = (1 << 30) // len(score)
    rank = jnp.ceil(jnp.minimum(score, 1) * levels).astype(jnp.int32)
    key = jnp.where(score > 0, rank * len(score) + jnp.arange(len(score)), 0)
    place = jnp.clip(jnp.round(time.index(arrival)) + 2, 0, time.count + 3).astype(jnp.int32)
    best = jnp.zeros(time.count + 4, jnp.int32).at[place].max(key, mode="promise_in_bounds")
    best = jnp.maximum(jnp.maximum(best[1:-3], best[2:-2]), best[3:-1])  # an arrival also covers the adjacent samples
    return best % len(score), best > 0


@partial(jax.jit, static_argnames=("aperture", "operator", "region"))
def partial_stack(
    gathers: Gathers,
    events: Events,
    coherence: Any,
    aperture: Aperture,
    operator: Operator = nonhyperbolic,
    *,
    half_offset: Any,
    half_offset_reach: float,
    displacement: Any = 0.0,
    region: Region | None = None,
) -> jax.Array:
    """Stack the traces near each wanted midpoint and offset into a new prestack trace.

    Each zero-offset sample's operator is followed out to the new trace. Where several arrive at one time, the most
    coherent wins. Amplitudes are means over the offset aperture, so a trend with offset survives.

    Args:
        gathers: the traces of a line.
        events: the attributes. Each of a sample's events is stacked separately, and the stacks are weighted and added.
        coherence: (events, bins, samples): their semblance.
        aperture: its midpoint half-width and taper are used. There is no stretch mute, as nothing is stretched.
        operator: a traveltime operator; a :class:`Diffraction` gives a partial CDS stack.
        half_offset: (bins, traces), or what broadcasts to it: the half-offsets wanted, m.
        half_offset_reach: how far in half-offset a trace may be from the one wanted, m.
        displacement: the midpoints wanted, from the bin centres, m.
        region: the bins that the events and the result belong to, as a range in a tuple; by default all.

    Returns:
        The new traces, (bins, traces, samples), in the input's amplitude units.

    Reference:
        Baykulov and Gajewski (2009), as described by Bakhtiari Rad, Schwarz, Vanelle and Gajewski.
    """
    summation, time = Summation(gathers, aperture.radius), gathers.time
    bins = bin_numbers(gathers.shape, region)
    t0 = jnp.asarray(time.values)[None]
    shape = (len(bins), jnp.shape(half_offset)[-1])

    def one_event(
        bin: jax.Array, away: jax.Array, wanted: jax.Array, attributes: Any, weight: jax.Array, score: jax.Array
    ) -> jax.Array:
        attributes = take(attributes, None)

        def path(d: jax.Array, h: jax.Array) -> tuple[jax.Array, jax.Array]:
            return operator(attributes, t0, d, h), aperture.midpoint_weight(d, aperture.half_width(t0), gathers.spacing)

        def mix(values: jax.Array, weights: jax.Array, h: jax.Array) -> tuple[jax.Array, jax.Array]:
            share = ramp((1 - jnp.abs(wanted[:, None] - jnp.abs(h.T)) / half_offset_reach) / PARTIAL_OFFSET_TAPER)
            return matmul(share, weights * values), matmul(share, weights)

        total, fold = summation(bin, path, mix)
        arrival = operator(attributes, t0, away[:, None], wanted[:, None])
        score = (score + 1e-6) * (weight > 0) * (t0[0] > 0)
        origin, found = jax.vmap(lambda times: origins(times, score, time))(arrival)
        # Undo the moveout by shifting the wavelet rigidly with its arrival, so that it is not stretched.
        times = t0[0][origin] + t0 - jnp.take_along_axis(arrival, origin, 1)
        return Spline.through(total / jnp.maximum(fold, 0.5), time).at(times) * weight[origin] * found

    def one_bin(
        bin: jax.Array, away: jax.Array, wanted: jax.Array, each: tuple[Any, jax.Array, jax.Array]
    ) -> jax.Array:
        def add(total: jax.Array, event: tuple[Any, jax.Array, jax.Array]) -> tuple[jax.Array, None]:
            present = (event[1] > 0).any()
            return jax.lax.cond(present, lambda: total + one_event(bin, away, wanted, *event), lambda: total), None

        return jax.lax.scan(add, jnp.zeros((shape[1], time.count)), each)[0]

    each = (events.attributes, events.weight, coherence)
    each = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, events.weight.shape).swapaxes(0, 1), each)
    targets = (jnp.broadcast_to(displacement, shape), jnp.broadcast_to(jnp.abs(half_offset), shape))
    return map_points(one_bin, (bins, *targets, each), shape[:1], 16 * max(gathers.fold, shape[1]) * time.count)
