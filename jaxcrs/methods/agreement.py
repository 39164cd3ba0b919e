"""Comparing sections with traces that took no part in them."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.signal import fftconvolve

from jaxcrs.coherence.summation import Summation
from jaxcrs.coherence.windows import hann, normalised
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.batching import map_points
from jaxcrs.core.gathers import Gathers, as_position, bin_numbers
from jaxcrs.core.numerics import reciprocal, root
from jaxcrs.core.shapes import Array, RealTree
from jaxcrs.core.vectors import length
from jaxcrs.methods.stacking.stack import crs_path
from jaxcrs.traveltime.crs import Operator

POWER_PERIODS = 12  # periods over which a trace's power is averaged: enough that no single wavelet sets its own weight
WATER_LEVEL = 1e-3  # share of a trace's peak power that is added before dividing by the power


def agreement(
    gathers: Gathers,
    attributes: RealTree,
    farthest: Array,
    sections: jax.Array,
    aperture: Aperture,
    operator: Operator,
) -> jax.Array:
    """The sums that give each section's correlation with each moved-out trace: (*bins, fold, sections, 3).

    They are those of ``w u s``, ``w s^2`` and ``w u^2``, for traces u and a section s. The weight w divides by the
    trace's local power, so that late times count as much as early ones, and strong noise counts for no more than weak.

    Args:
        gathers: the traces of a line or a volume.
        attributes: (*bins, samples) arrays, by which the traces are moved to zero offset.
        farthest: (*bins, samples): the largest half-offset that was stacked, m. Traces beyond it do not count.
        sections: (*bins, sections, samples).
        aperture: its offset limit and stretch mute are used.
        operator: a traveltime operator.
    """
    samples, scale = normalised(gathers.samples)
    summation, count = Summation(replace(gathers, samples=samples), 0.0), gathers.time.count
    window = hann(POWER_PERIODS * gathers.period, gathers.time.step).astype(samples.dtype)
    half = len(window) // 2

    def averaged(values: jax.Array) -> jax.Array:
        return jnp.abs(jax.vmap(lambda trace: fftconvolve(trace, window))(values)[:, half : half + count])

    def one_bin(bin: jax.Array, values: Array, limit: jax.Array, stacks: jax.Array) -> jax.Array:
        path = crs_path(gathers, values, aperture, operator, jnp.full(count, 1e6))
        moved, live, half_offset = summation.read(bin, as_position(np.zeros(len(gathers.shape), np.float32)), path)
        live = live * (moved != 0)
        power = averaged(live * moved**2) * reciprocal(averaged(live), 1e-3)
        # A trace that is quiet where a section is strong must not outweigh all the others.
        power += averaged((stacks**2).mean(0, keepdims=True))
        live *= length(half_offset) <= limit[None]
        gain = root(live * reciprocal(power + WATER_LEVEL * power.max(-1, keepdims=True)))
        traces, stacks = gain * moved, gain * stacks[:, None]
        terms = jnp.broadcast_arrays(traces * stacks, stacks**2, traces**2)
        return jnp.stack([term.sum(2).T for term in terms], -1)

    arguments = (bin_numbers(gathers.shape), attributes, farthest, sections / scale)
    return map_points(one_bin, arguments, gathers.shape)
