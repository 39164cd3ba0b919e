"""OCT sections that are continuous in time and from bin to bin.

A stack that follows each sample's own trajectory tears wherever the trajectory changes. Here each node stacks a whole
wavelet along one trajectory, and the wavelets are moved along their slopes to the bins around, tapered and added.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.indexing import pick
from jaxcrs.coherence.spline import convolve
from jaxcrs.coherence.stacks import Stack, faded_mean
from jaxcrs.coherence.summation import Sums, recorded
from jaxcrs.coherence.wavelets import Columns, Windows
from jaxcrs.coherence.windows import ENERGY_FLOOR, hann, normalised
from jaxcrs.core.batching import map_points
from jaxcrs.core.gathers import Gathers, Region, Section, whole
from jaxcrs.core.numerics import matmul, ramp, reciprocal
from jaxcrs.core.pytrees import take
from jaxcrs.core.tracing import compiled
from jaxcrs.core.vectors import dot
from jaxcrs.inversion.oco.dip_window import DipWindow
from jaxcrs.inversion.trials import Trials
from jaxcrs.methods.oct.multipath import multipath_weights
from jaxcrs.traveltime.oco import OctAttributes

# Wavelets of different slopes move apart between columns, and a sample is divided by the sum of the tapers that still
# cover it. Where that sum is below this, the section fades instead, so that the tail of one taper is not amplified.
LEAST_COVERAGE = 0.25


class NodeStacks:
    """Stacks a wavelet at each node of a region, and blends wavelets into traces.

    Wavelets are (columns, nodes, width) arrays, in units of ``scale``.
    """

    def __init__(self, gathers: Gathers, dip_window: DipWindow, stride: int, region: Region | None) -> None:
        self.gathers, self.dip_window = gathers, dip_window
        self.windows, self.columns = Windows.of(gathers), Columns(whole(gathers.shape, region), stride)
        samples, self.scale = normalised(gathers.samples)
        self.traces, self.select = self.windows.spline(samples), dip_window.selector(gathers)

    def at_nodes(self, values: Any) -> jax.Array:
        """The (columns, nodes) values of an array that broadcasts to the region's (*bins, samples)."""
        shape = (*map(len, self.columns.region), self.gathers.time.count)
        return self.columns.of(jnp.broadcast_to(values, shape)).reshape(-1, shape[-1])[:, self.windows.samples]

    def stack(self, attributes: OctAttributes) -> tuple[jax.Array, Sums]:
        """The mean wavelets along the nodes' trajectories, and the sums they come from. Their fold has width one."""
        gathers, windows, operator = self.gathers, self.windows, self.dip_window.operator

        def one_node(bin: jax.Array, time: jax.Array, values: OctAttributes) -> Sums:
            near = self.select(bin, time, values)
            times = operator(values, time, near.displacement, near.half_offset)
            weight = near.weight * recorded(times, pick(jnp.ravel(gathers.onset), near.trace), gathers.time)
            read = windows.read(self.traces, near.trace, times)
            return Sums(matmul(weight, read), matmul(weight, read**2), weight.sum(keepdims=True))

        bins, times = np.broadcast_arrays(self.columns.bins(gathers.shape).reshape(-1, 1), windows.nodes.values[None])
        sums = map_points(one_node, (bins, times, attributes), bins.shape)
        return faded_mean(jax.tree.map(lambda leaf: leaf.swapaxes(1, 2), sums)).swapaxes(1, 2), sums

    def add(self, wavelets: jax.Array, slope: Any) -> jax.Array:
        """Move wavelets along their (columns, nodes) slopes, taper them, and add them into (*bins, samples)."""
        away = take(self.columns.displacement(self.gathers.spacing), np.s_[None, :, None])
        slope = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, wavelets.shape[:2])[:, None], slope)
        times = self.windows.nodes.values[None, None] + dot(slope, away)
        trace = np.arange(times[..., 0].size, dtype=np.int32).reshape(len(times), -1, 1)
        traces = self.windows.add(wavelets[:, None], trace, times, trace.size)
        return self.columns.blend(traces.reshape(*self.columns.bins(self.gathers.shape).shape, trace.shape[1], -1))

    def semblance(self, sums: Sums, add: Any) -> jax.Array:
        """The running semblance of the traces that ``add`` makes from the nodes' sums."""
        taper = hann(self.dip_window.window * self.gathers.period, self.gathers.time.step)
        parts = (sums.total**2 * reciprocal(sums.fold, 1e-6), sums.energy + ENERGY_FLOOR * (1 + sums.fold))
        power, energy = (convolve(add(part), taper) for part in parts)
        return jnp.clip(power / jnp.maximum(energy, ENERGY_FLOOR), 0, 1)


@compiled("dip_window", "stride", "region")
def blended_stack(
    gathers: Gathers,
    attributes: OctAttributes,
    dip_window: DipWindow,
    weight: Any = 1.0,
    *,
    stride: int = 1,
    region: Region | None = None,
) -> Stack:
    """The OCT stack as a blend of the wavelets stacked at nodes. It has no tears and no NMO stretch.

    Args:
        gathers: the traces of a line or a volume.
        attributes: (*bins, samples) arrays, which are read at the nodes.
        dip_window: the output offset and the aperture.
        weight: (*bins, samples): a gain for the wavelet of each node, such as the weight of its event.
        stride: bins from one column of nodes to the next. The first column is at the region's first bin.
        region: the bins that the arrays and the result belong to, as a range for each bin axis; by default all. Bins
            past its last column are made from that column alone.

    Returns:
        A :class:`Stack` of (*bins, samples) arrays for the region: the section, in the traces' amplitude units, its
        semblance (0 to 1) and its fold.
    """
    nodes = NodeStacks(gathers, dip_window, stride, region)
    attributes = jax.tree.map(nodes.at_nodes, attributes)
    wavelets, sums = nodes.stack(attributes)
    add, ones = partial(nodes.add, slope=attributes.slope), jnp.ones_like(wavelets)
    coverage = jnp.maximum(add(ones), LEAST_COVERAGE)
    samples = add(wavelets * nodes.at_nodes(weight)[..., None]) / coverage
    section = Section(samples * nodes.scale, gathers.time, gathers.spacing)
    fold = jnp.maximum(add(sums.fold * ones) / coverage, 0)
    # Where there are no traces, the interpolator's ringing would otherwise give a ratio of two tiny numbers.
    return Stack(section, nodes.semblance(sums, add) * ramp(2 * fold - 1), fold)


@compiled("dip_window", "stride", "region")
def blended_multipath_stack(
    gathers: Gathers,
    velocity: Any,
    dip_window: DipWindow,
    alpha: float = 1.0,
    *,
    stride: int = 1,
    region: Region | None = None,
) -> Section:
    """:func:`multipath_stack` with one weight for the whole wavelet of each node and slope, so that it has no tears.

    ``stride`` and ``region`` are those of :func:`blended_stack`.

    Returns:
        The common-offset section, (bins, samples) for the region, in the traces' amplitude units.
    """
    nodes = NodeStacks(gathers, dip_window, stride, region)
    windows, velocity = nodes.windows, nodes.at_nodes(velocity)
    trials = Trials.covering(gathers, dip_window.aperture, dip_window.space)
    # The slopes are half a search step apart, which is the spacing that multipath_weights expects.
    quarters = np.array([[-0.25, 0.25]], np.float32) * trials.slopes.step
    slopes = (np.sort(trials.slope[:, 0])[:, None] + quarters).ravel()
    column = np.arange(len(velocity), dtype=np.int32)[:, None]

    def down_columns(wavelets: jax.Array) -> jax.Array:
        return windows.add(wavelets, column, jnp.broadcast_to(windows.nodes.values, velocity.shape), len(column))

    def one_slope(slope: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        wavelets, sums = nodes.stack(OctAttributes(jnp.broadcast_to(slope, velocity.shape), velocity))
        return wavelets, nodes.semblance(sums, down_columns)[:, windows.samples], sums.fold[..., 0]

    wavelets, coherence, fold = jax.lax.map(one_slope, slopes)
    weights = multipath_weights(coherence, fold, alpha, dip_window.noise_level(gathers))
    samples = jax.lax.map(lambda one: nodes.add(*one), (weights[..., None] * wavelets, slopes)).sum(0)
    return Section(samples * nodes.scale, gathers.time, gathers.spacing)
