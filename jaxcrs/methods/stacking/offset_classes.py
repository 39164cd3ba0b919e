"""The supergather of a column of nodes, stacked into a few classes of offset in each bin.

This is the adaptive stack's one pass over the traces. Every aperture that it tries is a weighted sum of these classes.
"""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.summation import recorded
from jaxcrs.coherence.wavelets import Windows
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.batching import map_points
from jaxcrs.core.gathers import Gathers
from jaxcrs.core.numerics import TINY_LENGTH, matmul, reciprocal
from jaxcrs.core.pytrees import take
from jaxcrs.core.relief import Ground, ground_of
from jaxcrs.core.shapes import Array, RealTree
from jaxcrs.core.storing import stored
from jaxcrs.core.vectors import Vector, dot, length, outer
from jaxcrs.traveltime.crs import Operator
from jaxcrs.traveltime.extended import is_even
from jaxcrs.traveltime.relief import on_ground

CLASSES = 12
SECTORS = 3  # in a volume, each range of offset is split by azimuth; three are the fewest that fix an NMO ellipse


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ClassSums:
    """Sums over the traces of each bin and class, in each node's window along its operator.

    Attributes:
        total: (bins, classes, nodes, width): of the weighted windows.
        energy: (bins, classes, nodes): of their weighted mean squares.
        fold: (bins, classes, nodes): of the weights, which hold the offset limit and the mutes.
        displacement: (bins, classes): the traces' mean midpoint, from the column, m.
        half_offset: (bins, classes): their mean half-offset, m.
        squared: (bins, classes): the mean of its outer square, m^2.
        ground: (bins, classes): the mean heights of their ends, or None on flat ground.
        halves: (bins, 2, nodes, width): the total over all classes, for each of two disjoint sets of shots.
        half_folds: (bins, 2, nodes): their sums of weights.
    """

    total: jax.Array
    energy: jax.Array
    fold: jax.Array
    displacement: RealTree
    half_offset: RealTree
    squared: RealTree
    ground: Ground | None
    halves: jax.Array
    half_folds: jax.Array


def _sectors(axes: int, operator: Operator) -> tuple[int, int]:
    """How many directions a half turn is split into, and the whole turn. An even operator needs only half of them."""
    sectors = SECTORS if axes == 2 else 1
    return sectors, sectors if is_even(operator, axes) else 2 * sectors


def offset_ranks(gathers: Gathers, operator: Operator) -> np.ndarray:
    """(classes,): the number of each class's range of offset, from zero for the nearest."""
    return np.arange(CLASSES) // _sectors(len(gathers.shape), operator)[1]


def _classify(half_offset: RealTree, live: Array, sectors: int, directions: int) -> tuple[jax.Array, RealTree]:
    """Each trace's class, and its half-offset turned to point as those of its class do (by reciprocity)."""
    size = length(half_offset)
    nearest, farthest = jnp.where(live, size, jnp.inf).min(), jnp.where(live, size, 0).max()
    nearest = jnp.minimum(nearest, farthest)
    share = jax.lax.stop_gradient((size - nearest) * reciprocal(1.001 * (farthest - nearest)))
    if isinstance(half_offset, Vector):
        sector = jnp.round(jax.lax.stop_gradient(jnp.arctan2(half_offset.y, half_offset.x)) * (sectors / np.pi))
    else:
        sector = jnp.where(half_offset < 0, 1.0, 0.0)
    number = jnp.floor(share * (CLASSES // directions)) * directions + sector % directions
    return number, half_offset * jnp.where((directions > sectors) | (jnp.floor(sector / sectors) % 2 == 0), 1, -1)


class ClassStacker:
    """Makes the :class:`ClassSums` of any column of some gathers, in units of ``scale``."""

    def __init__(
        self, gathers: Gathers, windows: Windows, aperture: Aperture, operator: Operator, scale: jax.Array
    ) -> None:
        self.windows, self.aperture, self.operator = windows, aperture, operator
        self.near = aperture.neighbourhood(gathers.shape, gathers.spacing)
        self.sectors = _sectors(len(gathers.shape), operator)
        # A line's bins, or a volume's inlines, are filtered in turn, which takes a third of the memory.
        self.traces = map_points(lambda some: windows.spline(some * (1 / scale)), (gathers.samples,), gathers.shape[:1])
        self.slots = gathers.flat((gathers.displacement, gathers.half_offset, gathers.live, gathers.onset))
        self.relief = gathers.flat(gathers.relief)
        # Pairs of shots alternate between the halves, as neighbours share noise. If shots are not known, traces do.
        shot = np.indices(gathers.live.shape).sum(0) if gathers.numbers is None else gathers.source // 2
        self.half = gathers.flat(jnp.asarray(shot) % 2)

    def __call__(self, column: jax.Array, attributes: Attributes) -> ClassSums:
        """The sums around the bin numbered ``column``, along (nodes,) attributes."""
        windows, t0 = self.windows, self.windows.nodes.values[None]
        bins, inside = self.near.around(column)
        within_bin, half_offset, live, onset = take(self.slots, bins)
        displacement = within_bin + take(self.near.displacement, np.s_[:, None])
        live = (live * inside[:, None] > 0) & (length(half_offset) <= self.aperture.reach(t0).max() + TINY_LENGTH)
        number, turned = _classify(half_offset, live, *self.sectors)
        if ground := ground_of(self.relief, column, bins):
            ground = ground.reversed(dot(turned, half_offset) < 0)
        member = ((number[:, None] == np.arange(CLASSES)[None, :, None]) & live[:, None]).astype(jnp.float32)
        halves = ((self.half[bins][:, None] == np.arange(2)[None, :, None]) & live[:, None]).astype(jnp.float32)
        slots, along = live.shape[1], take(attributes, None)

        def one_bin(
            bin: jax.Array, member: jax.Array, geometry: tuple[RealTree, RealTree, jax.Array, Ground | None]
        ) -> RealTree:
            d, h, first, ends = take(stored(geometry), np.s_[:, None])
            times = stored(on_ground(self.operator, ends)(along, t0, d, h))
            weight = stored(self.aperture.offset_weight(h, t0) * (recorded(times, first, windows.time) & (t0 >= 0)))
            values = windows.read(self.traces, bin * slots + jnp.arange(slots)[:, None], times, weight)
            total = matmul(member, values.reshape(slots, -1)).reshape(len(member), t0.size, -1)
            energy = matmul(member, stored(windows.power(values)) * reciprocal(weight, 1e-6))
            sums = total, energy, matmul(member, weight)
            return take(sums, np.s_[:CLASSES]), take(sums, np.s_[CLASSES:])

        geometry = (displacement, turned, onset, ground)
        sums = map_points(one_bin, (bins, jnp.concatenate([member, halves], 1), geometry), bins.shape)
        (total, energy, fold), both = sums
        share = member * reciprocal(member.sum(-1, keepdims=True))
        means = jax.tree.map(
            lambda leaf: (share * leaf[:, None]).sum(-1), (displacement, turned, outer(turned), ground)
        )
        if ground:  # the mean of an empty class is zero, which will not do for a velocity
            means = (*means[:3], replace(means[3], velocity=jnp.broadcast_to(ground.velocity[:, :1], share.shape[:2])))
        return ClassSums(total, energy, fold, means[0], means[1], means[2], means[3], both[0], both[2])
