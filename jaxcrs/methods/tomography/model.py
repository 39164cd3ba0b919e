"""A smooth velocity model of a line or a volume, under a surface and an optional layer of known velocity."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcrs.coherence.indexing import runs
from jaxcrs.core.gathers import STATIC
from jaxcrs.core.shapes import Real, RealTree
from jaxcrs.errors import InputError

if TYPE_CHECKING:
    from scipy import sparse

WATER_VELOCITY = 1500.0  # m/s


def _taps(position: Real, spacing: float, count: int) -> tuple[jax.Array, tuple[jax.Array, ...], tuple[jax.Array, ...]]:
    """Of ``count`` spline coefficients, the first of the four around a position (m), their weights and their slopes.

    Coefficient 1 lies at position zero. Beyond coefficients 1 and ``count - 2`` the spline is constant.
    """
    cells = position / spacing
    inside = (cells >= 0) & (cells <= count - 3)
    cells = jnp.where(inside, cells, jnp.clip(cells, 0, count - 3))
    first = jnp.minimum(cells.astype(jnp.int32), count - 4)
    f = cells - first
    g = 1 - f
    weights = (g**3 / 6, 2 / 3 - f * f * (1 - f / 2), 2 / 3 - g * g * (1 - g / 2), f**3 / 6)
    slopes = (-g * g / 2, f * (1.5 * f - 2), g * (2 - 1.5 * g), f * f / 2)
    return first, weights, tuple(slope * inside / spacing for slope in slopes)


def _dot(weights: tuple[jax.Array, ...], values: tuple[jax.Array, ...]) -> RealTree:
    return sum(weight * value for weight, value in zip(weights, values, strict=True))


def _extended(values: jax.Array) -> jax.Array:
    """Values with one more at each end of each axis, on a straight line."""
    return jnp.pad(values, 1, mode="reflect", reflect_type="odd")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class VelocityModel:
    """Interval velocity as a cubic B-spline of its logarithm. Make one with :meth:`from_grid`.

    x is measured from the first bin, and is a :class:`Vector` in a volume, whose arrays have one more axis of columns.
    z is measured downwards. Beyond its edges the model is constant.

    Attributes:
        log_velocity: the spline's coefficients, which an inversion changes. Number (i, k) lies at
            ``x = (i - 1) spacing[0]`` and ``z = (k - 1) spacing[1]``.
        spacing: between coefficients along x and z, m.
        surface: depths of the recording surface at evenly spaced points from x = 0 to :attr:`width`, m; None for z = 0.
        layer_base: the same for the base of a top layer of known velocity, such as the sea bed; None if there is none.
        layer_velocity: the velocity of that layer, m/s.

    Example:
        >>> model = VelocityModel.from_grid(jnp.full((5, 4), 2000.0), (250.0, 100.0), layer_base=jnp.full(2, 80.0))
        >>> model.at(500.0, jnp.array([50.0, 200.0])).round().tolist()
        [1500.0, 2000.0]
    """

    log_velocity: Float[Array | np.ndarray, "*columns rows"]
    spacing: tuple[float, ...] = field(metadata=STATIC)
    surface: Float[ArrayLike, "*surface_points"] | None = None
    layer_base: Float[ArrayLike, "*base_points"] | None = None
    layer_velocity: Float[ArrayLike, ""] = WATER_VELOCITY

    @classmethod
    def from_grid(
        cls,
        velocity: Float[ArrayLike, "*x z"],
        spacing: tuple[float, ...],
        *,
        surface: Float[ArrayLike, "*surface_points"] | None = None,
        layer_base: Float[ArrayLike, "*base_points"] | None = None,
        layer_velocity: Float[ArrayLike, ""] = WATER_VELOCITY,
    ) -> "VelocityModel":
        """The model that follows velocities (m/s) on a grid from x = z = 0, smoothed over about one cell.

        Returns:
            A model with (x + 2, z + 2) coefficients.
        """
        if jnp.ndim(velocity) != len(spacing) or min(jnp.shape(velocity)) < 2:
            raise InputError(
                f"A velocity grid needs at least 2 x 2 values, on the axes of its spacing; got {jnp.shape(velocity)}."
            )
        cell = tuple(map(float, spacing))
        return cls(_extended(jnp.log(velocity)), cell, surface, layer_base, layer_velocity)

    @property
    def width(self) -> float:
        """The model's length along the line, or along a volume's first bin axis, m."""
        return self.extent[0]

    @property
    def extent(self) -> tuple[float, ...]:
        """Its length along each bin axis, and its depth, m."""
        shape = self.log_velocity.shape[-len(self.spacing) :]
        return tuple((count - 3) * size for count, size in zip(shape, self.spacing, strict=True))

    @property
    def depth(self) -> float:
        """The depth of the model's bottom, m."""
        return self.extent[-1]

    @jax.jit
    def at(self, x: RealTree, z: Float[ArrayLike, "*#points"]) -> Float[Array, "*points"]:
        """The velocity at positions x and depths z (m), the top layer included.

        Returns:
            Velocities, m/s, in the broadcast shape of ``x`` and ``z``.
        """
        position = jnp.stack(jnp.broadcast_arrays(*jax.tree.leaves(x), z)).astype(float)
        velocity = smooth_velocity(self, position)[0]
        if self.layer_base is None:
            return velocity
        return jnp.where(z < horizon(self, self.layer_base, position)[0], self.layer_velocity, velocity)


def _spline(
    coefficients: jax.Array | np.ndarray, position: jax.Array, spacing: Sequence[float]
) -> tuple[jax.Array, jax.Array]:
    """A spline's value and its (axes, ...) gradient at (axes, ...) positions."""
    shape, flat = coefficients.shape, jnp.ravel(coefficients)
    taps = [_taps(*one) for one in zip(position, spacing, shape, strict=True)]

    def along(axis: int, first: Real) -> list[jax.Array]:
        """The value, and its derivatives along this axis and the later ones, in one part of the earlier axes."""
        start, weights, slopes = taps[axis]
        first = first * shape[axis] + start
        if axis == len(shape) - 1:
            values, rest = jnp.unstack(runs(flat, (first,), 4), axis=-1), []
        else:
            values, *rest = zip(*(along(axis + 1, first + k) for k in range(4)), strict=True)
        return [_dot(weights, values), _dot(slopes, values), *(_dot(weights, one) for one in rest)]

    value, *gradient = along(0, 0)
    return value, jnp.stack(gradient)


def smooth_velocity(model: VelocityModel, position: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The spline's velocity, m/s, and the gradient of its logarithm, 1/m. Vectors lie along the first axis, z last."""
    logarithm, gradient = _spline(model.log_velocity, position, model.spacing)
    return jnp.exp(logarithm), gradient


def horizon(model: VelocityModel, depths: ArrayLike | None, position: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The depth (m) and the downward unit normal of a model's surface or layer base, over some positions."""
    depth, slope = jnp.zeros_like(position[0]), jnp.zeros_like(position[:-1])
    if depths is not None:
        spacing = [length / (count - 1) for length, count in zip(model.extent, jnp.shape(depths), strict=False)]
        depth, slope = _spline(_extended(jnp.asarray(depths, float)), position[:-1], spacing)
    normal = jnp.concatenate([-slope, jnp.ones_like(depth)[None]])
    return depth, normal * jax.lax.rsqrt((normal**2).sum(0, keepdims=True))


def basis(position: Real, spacing: float, count: int, numbers: jax.Array) -> jax.Array:
    """The weights of the coefficients with these ``numbers``, on a new last axis, at positions (m) along one axis."""
    distance = jnp.abs(jnp.clip(position / spacing, 0, count - 3)[..., None] + 1 - numbers)
    return (jnp.maximum(2 - distance, 0) ** 3 - 4 * jnp.maximum(1 - distance, 0) ** 3) / 6


def spline_matrix(positions: np.ndarray, spacing: float, count: int) -> "sparse.csr_array":
    """The sparse (positions, count) matrix from coefficients along one axis to values at positions (m), on the host."""
    from scipy import sparse
    from scipy.interpolate import BSpline

    if not len(positions):
        return sparse.csr_array((0, count))
    return BSpline.design_matrix(np.clip(positions / spacing, 0, count - 3), np.arange(-3.0, count + 1), 3)


def lateral_matrix(model: VelocityModel, x: np.ndarray) -> "sparse.csr_array":
    """The sparse matrix from a model's columns, in row-major order, to (positions,) or (positions, bin axes) ``x``."""
    from scipy import sparse

    first, *other = map(spline_matrix, np.reshape(x, (len(x), -1)).T, model.spacing, model.log_velocity.shape)
    for second in other:  # each row is the outer product of the two
        ones = (np.ones((1, one.shape[1])) for one in (second, first))
        first = sparse.kron(first, next(ones), "csr").multiply(sparse.kron(next(ones), second, "csr")).tocsr()
    return first


def depths_under(model: VelocityModel, depths: ArrayLike | None, x: np.ndarray) -> np.ndarray:
    """The depths of a model's surface or layer base at positions like those of :func:`lateral_matrix`, on the host."""
    from scipy.ndimage import map_coordinates

    if depths is None:
        return np.zeros(len(x))
    index = np.reshape(x, (len(x), -1)) / model.extent[:-1] * (np.array(np.shape(depths)) - 1)
    return np.asarray(map_coordinates(np.asarray(depths, float), index.T, order=1, mode="nearest"))


def on_grid(model: VelocityModel, values: ArrayLike, x: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """(x, depths): the spline of some ``values``, one for each of a model's coefficients, on the host."""
    rows = model.log_velocity.shape[-1]
    down = spline_matrix(depths, model.spacing[-1], rows)
    return np.asarray(lateral_matrix(model, x) @ np.reshape(np.asarray(values), (-1, rows)) @ down.T)


def gridded(model: VelocityModel, x: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """(x, depths) velocities, on the host. The sample at the top layer's base has the mean slowness of its cell."""
    slowness = np.exp(-on_grid(model, model.log_velocity, x, depths))
    if model.layer_base is not None:
        base = depths_under(model, model.layer_base, x)
        share = np.clip((base[:, None] - depths) / (depths[1] - depths[0]) + 0.5, 0, 1)
        slowness += share * (1 / np.asarray(model.layer_velocity) - slowness)
    return np.asarray(1 / slowness, np.float32)
