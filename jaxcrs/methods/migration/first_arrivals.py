"""Tables of first-arrival times from points along a line's surface, as depth migration reads them."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.core.batching import map_points
from jaxcrs.core.loops import skippable
from jaxcrs.core.shapes import Real
from jaxcrs.methods.migration.eikonal import mean_slowness, polar_slowness

TABLE_BINS = 6  # bins between the surface points from which times are tabulated
# The operator fades out between these cosines of the straight line from a station to the image point: 70 and 84
# degrees. Where velocity grows with depth, the rays and the dips that they image are steeper than that line.
FULL_COSINE, LAST_COSINE = 0.35, 0.1
TABLE_DEPTHS = 4  # a table is read from the eikonal solution at every so many depths, and is linear between them


@dataclass(frozen=True)
class FirstArrivals:
    """The eikonal solutions from every few bins of a velocity grid.

    Attributes:
        surface: (bins,): the depth of the stations at each bin, m.
        sources: (sources, 2): the x and z of the points that waves start from, m.
        polar: each one's :func:`polar_slowness`.
        spacing: the grid's cell, m.
        depths: the number of its rows.
    """

    surface: Any
    sources: jax.Array
    polar: jax.Array
    spacing: tuple[float, float]
    depths: int

    @classmethod
    def of(cls, velocity: Any, surface: Any, spacing: tuple[float, float]) -> "FirstArrivals":
        """Solve for the times in a (bins, depths) grid of velocities, m/s."""
        (bins, depths), slowness = velocity.shape, 1 / velocity
        nodes, (length, depth) = np.arange(0, bins + TABLE_BINS, TABLE_BINS), np.multiply(velocity.shape, spacing)
        radius = min(math.hypot(length, depth), depth / LAST_COSINE + 2 * TABLE_BINS * spacing[0])
        sources = jnp.stack([spacing[0] * nodes, jnp.asarray(surface)[np.minimum(nodes, bins - 1)]], 1)
        polar = map_points(lambda source: polar_slowness(slowness, spacing, source, radius), (sources,), nodes.shape)
        return cls(surface, sources, polar, spacing, depths)

    @property
    def apart(self) -> float:
        """The distance from one source to the next, m."""
        return TABLE_BINS * self.spacing[0]

    def tables(self, x: jax.Array, first: Real, last: Any) -> jax.Array:
        """(sources, columns, depths): the time over the distance, s/m, to the grid's columns at (columns, 1) ``x``.

        Only the sources that stations from x = ``first`` to ``last`` lie between are worked out. The rest are zero.
        """
        coarse = self.spacing[1] * np.arange(0, self.depths + TABLE_DEPTHS, TABLE_DEPTHS, dtype=np.float32)[None]
        fraction = (np.arange(TABLE_DEPTHS) / TABLE_DEPTHS)[None, None]

        def table(source: jax.Array, polar: jax.Array) -> jax.Array:
            values = mean_slowness(polar, self.spacing, x - source[0], coarse - source[1])[..., None]
            return (values[:, :-1] + jnp.diff(values, axis=1) * fraction).reshape(len(x), -1)[:, : self.depths]

        along, margin = self.sources[:, 0], 2 * self.apart
        needed = (along > jnp.minimum(first, along[-1]) - margin) & (along < jnp.maximum(last, 0) + margin)
        return map_points(skippable(table), (needed, self.sources, self.polar), needed.shape)
