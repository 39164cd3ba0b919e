"""The offset-continuation trajectory (OCT) stack, and common-reflection-point gathers."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from jaxcrs.coherence.indexing import pick
from jaxcrs.coherence.spline import Spline
from jaxcrs.coherence.stacks import Stack
from jaxcrs.coherence.summation import Sums, recorded
from jaxcrs.coherence.windows import normalised
from jaxcrs.core.batching import map_points
from jaxcrs.core.gathers import Gathers, Region, bin_numbers
from jaxcrs.core.shapes import BinNumbers
from jaxcrs.core.tracing import compiled
from jaxcrs.inversion.oco.dip_window import DipWindow
from jaxcrs.traveltime.oco import OctAttributes


def _along_trajectories(
    gathers: Gathers, attributes: OctAttributes, dip_window: DipWindow, bins: Any, reduce: Callable[..., Any]
) -> Any:
    """Read the traces along each sample's trajectory, and apply ``reduce(values, weights)`` for each of ``bins``.

    Both arguments of ``reduce`` are (traces, samples).
    """
    traces = Spline.through(gathers.samples, gathers.time)
    select = dip_window.selector(gathers)
    operator = dip_window.operator
    time = jnp.asarray(gathers.time.values)

    def one_bin(bin: jax.Array, values: OctAttributes) -> Any:
        near = jax.vmap(select, (None, 0, 0), -1)(bin, time, values)
        times = operator(jax.tree.map(lambda leaf: leaf[None], values), time[None], near.displacement, near.half_offset)
        weight = near.weight * recorded(times, pick(jnp.ravel(gathers.onset), near.trace), gathers.time)
        return reduce(traces.of_traces(near.trace, times), weight)

    attributes = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (*bins.shape, gathers.time.count)), attributes)
    return map_points(one_bin, (bins, attributes), bins.shape)


@compiled("dip_window", "region")
def oct_stack(
    gathers: Gathers, attributes: OctAttributes, dip_window: DipWindow, *, region: Region | None = None
) -> Stack:
    """Average the traces of each sample's dip window, along its OCO trajectory, into a common-offset section.

    Where no trajectory exists, the stack and its coherence are zero.

    Args:
        gathers: the traces of a line or a volume.
        attributes: (*bins, samples) arrays.
        dip_window: the output offset and the aperture.
        region: the bins that the attributes and the result belong to, as a range for each bin axis; by default all.

    Returns:
        A :class:`Stack` of (*bins, samples) arrays for the region: the section, in the traces' amplitude units, its
        semblance (0 to 1) and its fold.

    Reference:
        Coimbra, Novais and Schleicher, eq. 12 and 13.
    """
    scale, bins = normalised(gathers.samples)[1], bin_numbers(gathers.shape, region)
    sums = _along_trajectories(gathers, attributes, dip_window, bins, partial(Sums.of, scale=scale))
    return Stack.of(sums, scale, gathers, dip_window.window)


@compiled("dip_window")
def crp_gathers(
    gathers: Gathers, attributes: OctAttributes, dip_window: DipWindow, bins: BinNumbers | Sequence[int]
) -> jax.Array:
    """Common-reflection-point gathers, flattened to the output offset's times.

    Each sample is from the one trace of its common-offset section that is nearest to the trajectory.

    Args:
        gathers: the traces of a line or a volume.
        attributes: (len(bins), samples) arrays.
        dip_window: the output offset and the aperture.
        bins: the bins' numbers, from zero; row-major in a volume.

    Returns:
        The gathers, (len(bins), len(dip_window.sections), samples), in the traces' amplitude units. Muted samples are
        zero.
    """
    one_trace, bins = replace(dip_window, traces=1), jnp.asarray(bins)
    return _along_trajectories(gathers, attributes, one_trace, bins, lambda u, w: u * (w > 0.5))
