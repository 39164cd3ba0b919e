"""The offset-continuation trajectory (OCT) stack, and common-reflection-point gathers."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp

from jaxcrs.coherence.indexing import pick
from jaxcrs.coherence.spline import Spline
from jaxcrs.coherence.stacks import Stack
from jaxcrs.coherence.summation import recorded
from jaxcrs.core.batching import map_points
from jaxcrs.core.gathers import Gathers, Region, Section
from jaxcrs.core.numerics import ramp
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import BinNumbers, PerSample
from jaxcrs.core.tracing import compiled
from jaxcrs.inversion.oco.dip_window import DipWindow
from jaxcrs.methods.oct.blend import LEAST_COVERAGE, NodeStacks
from jaxcrs.traveltime.oco import OctAttributes


@compiled("dip_window", "stride", "region", fuse_sums=True, many_steps=True)
def oct_stack(
    gathers: Gathers,
    attributes: OctAttributes,
    dip_window: DipWindow,
    weight: PerSample = 1.0,
    *,
    stride: int | None = None,
    region: Region | None = None,
) -> Stack:
    """Stack along OCO trajectories into a common-offset section, as ``jaxcrs oct`` does.

    Each node averages a wavelet over its dip window, and the wavelets are blended. So the section has no tears and no
    NMO stretch. Where no trajectory exists, the stack and its coherence are zero.

    Args:
        gathers: the traces of a line or a volume.
        attributes: (*bins, samples) arrays, which are read at the nodes.
        dip_window: the output offset and the aperture.
        weight: (*bins, samples): a gain for the wavelet of each node, such as the weight of its event.
        stride: bins from one column of nodes to the next, from the region's first; by default as in the search.
        region: the bins that the arrays and the result belong to, as a range for each bin axis; by default all. Bins
            past its last column are made from that column alone.

    Returns:
        A :class:`Stack` of (*bins, samples) arrays for the region: the section, in the traces' amplitude units, its
        semblance (0 to 1) and its fold.

    Reference:
        Coimbra, Novais and Schleicher, eq. 12 and 13.
    """
    nodes = NodeStacks(gathers, dip_window, stride, region)
    attributes = jax.tree.map(nodes.at_nodes, attributes)
    wavelets, sums = nodes.stack(attributes)
    add, ones = partial(nodes.add, slope=attributes.slope), jnp.ones_like(wavelets)
    coverage = jnp.maximum(add(ones), LEAST_COVERAGE)
    samples = add(wavelets * nodes.at_nodes(weight)[..., None]) / coverage
    section = Section(samples, gathers.time, gathers.spacing)
    fold = jnp.maximum(add(sums.fold * ones) / coverage, 0)
    # Where there are no traces, the interpolator's ringing would otherwise give a ratio of two tiny numbers.
    return Stack(section, nodes.semblance(sums, add) * ramp(2 * fold - 1), fold)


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
    traces, time = Spline.through(gathers.samples, gathers.time), jnp.asarray(gathers.time.values)
    select, bins = replace(dip_window, traces=1).selector(gathers), jnp.asarray(bins)

    def one_bin(bin: jax.Array, values: OctAttributes) -> jax.Array:
        near = jax.vmap(select, (None, 0, 0), -1)(bin, time, values)
        times = dip_window.operator(take(values, None), time[None], near.displacement, near.half_offset)
        weight = near.weight * recorded(times, pick(jnp.ravel(gathers.onset), near.trace), gathers.time)
        return traces.of_traces(near.trace, times) * (weight > 0.5)

    attributes = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (*bins.shape, gathers.time.count)), attributes)
    return map_points(one_bin, (bins, attributes), bins.shape)
