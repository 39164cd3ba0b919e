"""First-arrival times from a point, by marching the eikonal equation outwards on circles.

In the coordinates ``rho = ln r`` and ``theta``, ``dT/drho = sqrt((r s)^2 - (dT/dtheta)^2)`` for a slowness s. This is
exact in constant velocity, needs no smooth model, and follows rays that turn.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.indexing import pick
from jaxcrs.core.shapes import Array

ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 181, dtype=np.float32)  # from the downward vertical
STEP = float(ANGLES[1] - ANGLES[0])  # in theta, and in rho too, so that cells are square
# Each circle is reached in this many steps. The march is stable for rays whose angle to the radius has a tangent of
# up to that number, 63 degrees, and wider rays are taken at that angle.
SUBSTEPS = 2


def _bilinear(grid: jax.Array, row: jax.Array, column: jax.Array) -> jax.Array:
    """A grid's values at fractional indices. It is constant beyond its edges."""
    rows, columns = grid.shape
    row, column = jnp.clip(row, 0, rows - 1), jnp.clip(column, 0, columns - 1)
    i, k = jnp.minimum(row.astype(jnp.int32), rows - 2), jnp.minimum(column.astype(jnp.int32), columns - 2)
    a, b, c, d = (pick(grid.ravel(), i * columns + k + step) for step in (0, 1, columns, columns + 1))
    upper, lower = a + (b - a) * (column - k), c + (d - c) * (column - k)
    return upper + (lower - upper) * (row - i)


def polar_slowness(slowness: jax.Array, spacing: tuple[float, float], source: Array, radius: float) -> jax.Array:
    """(circles, angles): the first-arrival time from a source, divided by the straight distance.

    That ratio is far smoother than the time, so it can be interpolated between sources that are far apart.

    Args:
        slowness: an (x, z) grid from x = z = 0, s/m.
        spacing: its cell, m.
        source: the source's x and z, m.
        radius: how far to march, m.
    """
    inner = max(spacing)
    radii = inner * np.exp(STEP * np.arange(max(math.ceil(math.log(radius / inner) / STEP), 1) + 1, dtype=np.float32))
    # Slowness is read halfway between circles, and halfway from the source to the first.
    between = jnp.asarray(np.r_[inner / 2, (radii[1:] + radii[:-1]) / 2], jnp.float32)[:, None]
    along, down = source[0] + between * np.sin(ANGLES), source[1] + between * np.cos(ANGLES)
    radial = _bilinear(slowness, along / spacing[0], down / spacing[1]) * np.diff(radii, prepend=np.float32(0))[:, None]

    def march(time: jax.Array, straight: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The times on the next circle, given what a radial ray would take to get there."""
        for _ in range(SUBSTEPS):
            around = jnp.pad(time, 1, mode="edge")
            upwind = jnp.maximum(time - jnp.minimum(around[:-2], around[2:]), 0)
            time += jnp.sqrt(jnp.maximum(straight**2 - upwind**2, straight**2 / (1 + SUBSTEPS**2))) / SUBSTEPS
        return time, time

    times = jnp.concatenate([radial[:1], jax.lax.scan(march, radial[0], radial[1:])[1]])
    return times / radii[:, None]


def mean_slowness(polar: jax.Array, spacing: tuple[float, float], aside: Any, below: Any) -> jax.Array:
    """A :func:`polar_slowness` at points so many metres ``aside`` from its source and ``below`` it.

    Points above the source get the value at its level, and those beyond the last circle the value on it.
    """
    inner = max(spacing)
    below = jnp.maximum(below, 1e-3 * inner)
    circle = jnp.log((aside**2 + below**2) / inner**2) / (2 * STEP)
    return _bilinear(polar, circle, (jnp.arctan2(aside, below) - ANGLES[0]) / STEP)
