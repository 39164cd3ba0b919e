"""The evenly spaced half-offsets at which wavelets are stacked: a row of knots on a line, and a lattice in a volume.

With moveout removed a wavelet changes slowly with offset, so that of a new trace is interpolated between the knots
around it. By reciprocity the half-offsets h and -h hold the same wavelet, so they are one knot, with one number.
"""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.core.gathers import as_position
from jaxcrs.core.numerics import ramp
from jaxcrs.core.shapes import Real, RealTree

# The distance between knots, as a share of the reach in half-offset. A lattice is coarser, as its knots are many more.
# A knot's stack takes the rest of the reach, so that a new trace's weights fall to zero at the end of it.
LINE_STEP, VOLUME_STEP = 0.2, 0.5
TAPER = 0.1  # the length of a knot's offset taper, as a share of the reach
# As many knots are stacked together as the gathers have fold, within these limits. The fewest span the whole spread at
# the default reach. If more are needed, the traces are read again.
FEWEST_ON_LINE, FEWEST_IN_VOLUME, MOST = 32, 64, 96
LONGEST_REACH = 1e5  # m: longer than any spread. It keeps the knots finite if the reach is infinite.
ROW = 1 << 15  # the knot i steps along the first bin axis and j along the second has the number |i + ROW j|
PADDING = -1  # the number that fills up a batch of knots


class Knots:
    """The knots of partial stacks that ``reach`` so many metres in half-offset, along each of some bin ``axes``."""

    def __init__(self, reach: Real, axes: int) -> None:
        self.reach, self.axes = jnp.minimum(reach, LONGEST_REACH), axes
        self._share, self._fewest = (LINE_STEP, FEWEST_ON_LINE) if axes == 1 else (VOLUME_STEP, FEWEST_IN_VOLUME)

    @property
    def half_width(self) -> jax.Array:
        """How far in half-offset a knot's stack extends along each axis, m."""
        return (1 - self._share) * self.reach

    def around(self, half_offset: RealTree) -> tuple[jax.Array, jax.Array]:
        """(corners, traces): the numbers of the knots around each half-offset, and their interpolation weights."""
        corners = np.array(list(itertools.product((0, 1), repeat=self.axes)), np.int32).T[..., None]
        position = jnp.stack(jax.tree.leaves(half_offset))[:, None] / (self._share * self.reach)
        index = jnp.floor(position).astype(jnp.int32) + corners
        numbers = sum(part * ROW**axis for axis, part in enumerate(index))
        return jnp.abs(numbers), math.prod(1 - jnp.abs(position - index), start=jnp.ones(()))

    def in_batches(self, numbers: jax.Array, fold: int) -> jax.Array:
        """(batches, knots): each of these numbers once, and then :data:`PADDING`."""
        count = min(max(-(-fold // 16) * 16, self._fewest), MOST, numbers.size)
        return jnp.unique(numbers, size=-(-numbers.size // count) * count, fill_value=PADDING).reshape(-1, count)

    def _steps(self, numbers: jax.Array) -> list[jax.Array]:
        """For each axis, how many steps from zero offset the knots are."""
        if self.axes == 1:
            return [numbers]
        row = (numbers + ROW // 2) // ROW
        return [numbers - ROW * row, row]

    def half_offset(self, numbers: jax.Array) -> RealTree:
        """The half-offsets of the knots with these numbers, m."""
        return as_position(jnp.stack(self._steps(numbers), -1) * (self._share * self.reach))

    def weights(self, numbers: jax.Array, half_offset: RealTree) -> jax.Array:
        """(knots, traces): the weights of traces with these half-offsets in the stacks at some knots."""
        traces = [part.reshape(1, -1) / self.reach for part in jax.tree.leaves(half_offset)]
        knots = [self._share * steps[:, None] for steps in self._steps(numbers)]

        def weight(sign: int) -> jax.Array | int:
            apart = (jnp.abs(sign * trace - knot) for trace, knot in zip(traces, knots, strict=True))
            return math.prod(ramp((1 - self._share - distance) / TAPER) for distance in apart)

        return jnp.maximum(weight(1), weight(-1))
