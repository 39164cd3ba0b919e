"""First-arrival times from a point, by marching the eikonal equation outwards on circles, or on spheres in a volume.

With ``rho = ln r``, ``dT/drho = sqrt((r s)^2 - |dT/dtheta|^2)`` for a slowness s. This is exact in constant velocity,
needs no smooth model, and follows rays that turn. A direction is held as ``u = tan(theta / 2)`` along each bin axis,
which keeps the cells on a sphere square.
"""

import itertools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.indexing import pick
from jaxcrs.core.shapes import Array, Real, RealTree
from jaxcrs.core.storing import stored

DIRECTIONS = {1: 161, 2: 49}  # along each of so many bin axes, from horizontal to horizontal
# Each circle is reached in this many steps. On a line the march is then stable for rays within 63 to 76 degrees of the
# radius, and wider rays are taken at that angle.
SUBSTEPS = 3


def _steps(axes: int) -> tuple[float, float]:
    """The steps in u and in rho. The second is the mean step in theta."""
    step = 2 / (DIRECTIONS[axes] - 1)
    return step, 1.5 * step


def corners(places: Sequence[Array], shape: Sequence[int]) -> tuple[jax.Array, list[int], list[jax.Array]]:
    """The cell of a grid around some fractional indices, which are clipped to it.

    Returns:
        The row-major number of its first corner, the steps from there to all its corners, and the fractions.
    """
    first = jnp.zeros((), jnp.int32)
    fractions = list[jax.Array]()
    for place, size in zip(places, shape, strict=True):
        place = jnp.clip(place, 0, size - 1)
        index = jnp.minimum(place.astype(jnp.int32), size - 2)
        first, fractions = first * size + index, [*fractions, place - index]
    steps = [int(np.ravel_multi_index(corner, shape)) for corner in itertools.product((0, 1), repeat=len(shape))]
    return first, steps, fractions


def between(values: Sequence[jax.Array], fractions: Sequence[Real]) -> jax.Array:
    """Interpolate linearly between the values at some :func:`corners`."""
    for fraction in fractions[::-1]:
        values = [a + (b - a) * fraction for a, b in zip(values[::2], values[1::2], strict=True)]
    return values[0]


def _interpolated(grid: jax.Array, places: Sequence[Array]) -> jax.Array:
    first, steps, fractions = corners(places, grid.shape)
    first, fractions = stored((first, fractions))
    return between([pick(grid.ravel(), first + step) for step in steps], fractions)


def polar_slowness(slowness: jax.Array, spacing: tuple[float, ...], source: Array, radius: float) -> jax.Array:
    """(circles, *directions): the first-arrival time from a source, divided by the straight distance.

    That ratio is far smoother than the time, so it can be interpolated between sources that are far apart.

    Args:
        slowness: a (*bins, depths) grid from the origin, s/m.
        spacing: its cell, m.
        source: the source's coordinates on those axes, m.
        radius: how far to march, m.
    """
    axes, inner = len(spacing) - 1, max(spacing)
    step, growth = _steps(axes)
    u = np.array(np.meshgrid(*[np.linspace(-1, 1, DIRECTIONS[axes], dtype=np.float32)] * axes, indexing="ij"))
    scale = 2 / (1 + (u**2).sum(0))  # d theta / du
    radii = inner * np.exp(growth * np.arange(max(math.ceil(math.log(radius / inner) / growth), 1) + 1))
    radii = radii.astype(np.float32).reshape(-1, *[1] * axes)
    # Slowness is read halfway between circles, and halfway from the source to the first.
    widths = np.diff(radii, axis=0, prepend=np.float32(0))
    middle, rays = jnp.asarray(radii - widths / 2), [*(scale * u), scale - 1]
    places = [(source[k] + middle * ray[None]) / size for k, (ray, size) in enumerate(zip(rays, spacing, strict=True))]
    radial, squat = _interpolated(slowness, places) * widths, (growth / (step * scale)) ** 2

    def upwind(time: jax.Array, axis: int) -> jax.Array:
        around = stored(jnp.pad(time, [(int(k == axis),) * 2 for k in range(axes)], mode="edge"))
        sides = (jax.lax.slice_in_dim(around, k, k + DIRECTIONS[axes], axis=axis) for k in (0, 2))
        return jnp.maximum(time - jnp.minimum(*sides), 0)

    def march(time: jax.Array, straight: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The times on the next circle, given what a radial ray would take to get there."""
        for _ in range(SUBSTEPS):
            sideways = squat * sum(upwind(time, axis) ** 2 for axis in range(axes))
            least = straight**2 / (1 + SUBSTEPS**2 / (axes * squat))
            time = stored(time + jnp.sqrt(jnp.maximum(straight**2 - sideways, least)) / SUBSTEPS)
        return time, time

    return jnp.concatenate([radial[:1], jax.lax.scan(march, radial[0], radial[1:])[1]]) / radii


def mean_slowness(polar: jax.Array, spacing: tuple[float, ...], aside: RealTree, below: Array) -> jax.Array:
    """A :func:`polar_slowness` at points so many metres ``aside`` from its source and ``below`` it.

    Points above the source get the value at its level, and those beyond the last circle the value on it.
    """
    inner, parts, (step, growth) = max(spacing), jax.tree.leaves(aside), _steps(len(spacing) - 1)
    below = jnp.maximum(below, 1e-3 * inner)
    distance = jnp.sqrt(sum(part**2 for part in parts) + below**2)
    directions = [(part / (distance + below) + 1) / step for part in parts]
    return _interpolated(polar, [jnp.log(distance / inner) / growth, *directions])
