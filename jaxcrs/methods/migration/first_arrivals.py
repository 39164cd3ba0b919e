"""Tables of first-arrival times from points on the surface, as depth migration reads them."""

import math
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.core.batching import map_points
from jaxcrs.core.gathers import as_position
from jaxcrs.core.loops import skippable
from jaxcrs.core.storing import with_stored_gradient
from jaxcrs.methods.migration.eikonal import between, corners, mean_slowness, polar_slowness
from jaxcrs.methods.migration.kirchhoff import Path

TABLE_BINS = {1: 6, 2: 8}  # bins between the surface points from which times are tabulated, for so many bin axes
TABLE_DEPTHS = 4  # times are worked out at every so many depths, and are linear between them
# The operator has faded out at this cosine of the straight line from a station to the image point: 84 degrees. Where
# velocity grows with depth, the rays and the dips that they image are steeper than that line.
FLATTEST = 0.1


@dataclass(frozen=True)
class FirstArrivals:
    """The eikonal solutions from a lattice of points on the surface of a velocity grid.

    Attributes:
        shape: the lattice's.
        sources: (sources, bin axes + 1): the positions and the depths of its points, m.
        polar: each one's :func:`polar_slowness`.
        spacing: the grid's cell, m.
        depths: those of the tables, m.
    """

    shape: tuple[int, ...]
    sources: jax.Array
    polar: jax.Array
    spacing: tuple[float, ...]
    depths: np.ndarray

    @classmethod
    def of(
        cls, velocity: jax.Array, surface: jax.Array, spacing: tuple[float, ...], stations: jax.Array, used: jax.Array
    ) -> "FirstArrivals":
        """Solve for the times in a (*bins, depths) grid of velocities, m/s, from (*bins,) depths of its surface, m.

        Only the sources around those of some (stations, bin axes) that are ``used`` are solved for. The rest give zero.
        """
        (*bins, depths), slowness, every = velocity.shape, 1 / velocity, TABLE_BINS[len(spacing) - 1]
        nodes = np.stack(np.meshgrid(*(np.arange(0, n - 1 + every, every) for n in bins), indexing="ij"), -1)
        shape, nodes, extent = nodes.shape[:-1], nodes.reshape(-1, len(bins)), np.multiply(velocity.shape, spacing)
        radius = min(math.hypot(*extent), extent[-1] / FLATTEST + 2 * every * max(spacing))
        level = jnp.asarray(surface)[tuple(np.minimum(nodes, np.subtract(bins, 1)).T)]
        sources = jnp.column_stack([(nodes * spacing[:-1]).astype(np.float32), level])
        rows = spacing[-1] * np.arange(0, depths + TABLE_DEPTHS, TABLE_DEPTHS, dtype=np.float32)
        unsolved = cls(shape, sources, jnp.zeros(0), spacing, rows)
        solve = skippable(lambda source: polar_slowness(slowness, spacing, source, radius))
        return replace(unsolved, polar=map_points(solve, (unsolved._around(stations, used), sources), level.shape))

    def _around(self, stations: jax.Array, used: jax.Array) -> jax.Array:
        """(sources,): which are at the corners of a cell that holds a station that is ``used``."""
        first, steps, _ = corners(list((stations / self.apart[None]).T), self.shape)
        cells = jnp.zeros(len(self.sources), bool).at[first].max(used)
        return jnp.stack([jnp.roll(cells, step) for step in steps]).any(0)

    @property
    def apart(self) -> np.ndarray:
        """The distance from one source to the next along each bin axis, m."""
        return TABLE_BINS[len(self.shape)] * np.array(self.spacing[:-1], np.float32)

    def tables(self, x: jax.Array, stations: jax.Array, used: jax.Array) -> jax.Array:
        """(sources, columns, depths): the time over the distance, s/m, to columns at (columns, bin axes) positions.

        As in :meth:`of`, they are zero but for the sources around the ``stations`` that are ``used``.
        """

        def table(number: jax.Array) -> jax.Array:
            source, polar = self.sources[number], jax.lax.dynamic_index_in_dim(self.polar, number, 0, False)
            aside = as_position((x - source[None, :-1])[:, None])
            return mean_slowness(polar, self.spacing, aside, self.depths[None] - source[-1])

        needed = self._around(stations, used)
        return map_points(skippable(table), (needed, jnp.arange(len(needed))), needed.shape)

    def path(self, tables: jax.Array, x: jax.Array, station: jax.Array, depth: jax.Array) -> Path:
        """The way from a station at some depth to all the depths of the columns that some :meth:`tables` are for."""
        first, steps, fractions = corners(list(station / self.apart), self.shape)
        near = with_stored_gradient([jax.lax.dynamic_index_in_dim(tables, first + step, 0, False) for step in steps])
        aside = as_position((station[None] - x)[:, None])
        path = Path.straight(between(near, fractions), aside, self.depths[None] - depth)
        # A bent ray leaves more steeply than the straight line, as the mean slowness changes with the station.
        slopes, layout = jax.tree.flatten(path.slope)
        for axis, apart in enumerate(self.apart):
            before, after = (between(near, [*fractions[:axis], side, *fractions[axis + 1 :]]) for side in (0, 1))
            slopes[axis] += (after - before) * (path.length * float(1 / apart))
        return path._replace(slope=jax.tree.unflatten(layout, slopes))
