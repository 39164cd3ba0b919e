"""OCT sections that are continuous in time and from bin to bin.

A stack that follows each sample's own trajectory tears wherever the trajectory changes. Here each node stacks a whole
wavelet along one trajectory, and the wavelets are moved along their slopes to the bins around, tapered and added.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.indexing import pick
from jaxcrs.coherence.spline import convolve
from jaxcrs.coherence.stacks import faded_mean
from jaxcrs.coherence.summation import Sums, recorded
from jaxcrs.coherence.wavelets import Columns, Windows, laid_out
from jaxcrs.coherence.windows import ENERGY_FLOOR, hann, normalised
from jaxcrs.core.batching import map_points
from jaxcrs.core.gathers import Gathers, Region, whole
from jaxcrs.core.numerics import matmul, reciprocal
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import Array, Real, RealTree
from jaxcrs.core.vectors import dot
from jaxcrs.inversion.oco.dip_window import DipWindow
from jaxcrs.traveltime.oco import OctAttributes

# Wavelets of different slopes move apart between columns, and a sample is divided by the sum of the tapers that still
# cover it. Where that sum is below this, the section fades instead, so that the tail of one taper is not amplified.
LEAST_COVERAGE = 0.25


class NodeStacks:
    """Stacks a wavelet at each node of a region, and blends wavelets into traces.

    Wavelets are (columns, nodes, width) arrays, in the traces' units. Energies are of traces divided by ``scale``.
    """

    def __init__(self, gathers: Gathers, dip_window: DipWindow, stride: int | None, region: Region | None) -> None:
        self.gathers, self.dip_window = gathers, dip_window
        self.windows, self.columns = (
            Windows.of(gathers),
            Columns(whole(gathers.shape, region), stride or dip_window.stride(gathers.spacing)),
        )
        self.scale = normalised(gathers.samples)[1]
        self.traces, self.select = self.windows.spline(gathers.samples), dip_window.selector(gathers)

    def at_nodes(self, values: Real) -> Array:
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
            return Sums(matmul(weight, read), matmul(weight, (read / self.scale) ** 2), weight.sum(keepdims=True))

        bins, times = np.broadcast_arrays(self.columns.bins(gathers.shape).reshape(-1, 1), windows.nodes.values[None])
        sums = map_points(one_node, (bins, times, attributes), bins.shape)
        return faded_mean(jax.tree.map(lambda leaf: leaf.swapaxes(1, 2), sums)).swapaxes(1, 2), sums

    def add(self, wavelets: jax.Array, slope: RealTree) -> jax.Array:
        """Move wavelets along their (columns, nodes) slopes, taper them, and add them into (*bins, samples)."""
        away, shape = take(self.columns.displacement(self.gathers.spacing), np.s_[:, None]), wavelets.shape[:2]
        columns = self.columns.bins(self.gathers.shape).shape
        slope = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape).reshape(*columns, 1, -1), slope)

        def times(slope: RealTree) -> jax.Array:
            return self.windows.nodes.values[None] + dot(slope, away)

        return laid_out(self.windows, self.columns, wavelets.reshape(*columns, *wavelets.shape[1:]), times, slope)

    def semblance(self, sums: Sums, add: Callable[[jax.Array], jax.Array]) -> jax.Array:
        """The running semblance of the traces that ``add`` makes from the nodes' sums."""
        taper = hann(self.dip_window.window * self.gathers.period, self.gathers.time.step)
        parts = (
            (sums.total / self.scale) ** 2 * reciprocal(sums.fold, 1e-6),
            sums.energy + ENERGY_FLOOR * (1 + sums.fold),
        )
        power, energy = (convolve(add(part), taper) for part in parts)
        return jnp.clip(power / jnp.maximum(energy, ENERGY_FLOOR), 0, 1)
