"""A smooth velocity model of a line, under a surface and an optional layer of known velocity."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcrs.coherence.indexing import runs
from jaxcrs.core.gathers import STATIC
from jaxcrs.core.shapes import Real
from jaxcrs.errors import InputError

WATER_VELOCITY = 1500.0  # m/s


def _taps(position: Real, spacing: float, count: int) -> tuple[jax.Array, Any, Any]:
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


def _dot(weights: Any, values: Any) -> Any:
    return sum(weight * value for weight, value in zip(weights, values, strict=True))


def _extended(values: Any) -> jax.Array:
    """Values with one more at each end of each axis, on a straight line."""
    return jnp.pad(values, 1, mode="reflect", reflect_type="odd")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class VelocityModel:
    """Interval velocity under a line, as a cubic B-spline of its logarithm. Make one with :meth:`from_grid`.

    x is measured along the line from its first bin, and z downwards. Beyond its edges the model is constant.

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

    log_velocity: Float[Array | np.ndarray, "columns rows"]
    spacing: tuple[float, float] = field(metadata=STATIC)
    surface: Float[ArrayLike, " surface_points"] | None = None
    layer_base: Float[ArrayLike, " base_points"] | None = None
    layer_velocity: Float[ArrayLike, ""] = WATER_VELOCITY

    @classmethod
    def from_grid(
        cls,
        velocity: Float[ArrayLike, "x z"],
        spacing: tuple[float, float],
        *,
        surface: Float[ArrayLike, " surface_points"] | None = None,
        layer_base: Float[ArrayLike, " base_points"] | None = None,
        layer_velocity: Float[ArrayLike, ""] = WATER_VELOCITY,
    ) -> "VelocityModel":
        """The model that follows velocities (m/s) on a grid from x = z = 0, smoothed over about one cell.

        Returns:
            A model with (x + 2, z + 2) coefficients.
        """
        if jnp.ndim(velocity) != 2 or min(jnp.shape(velocity)) < 2:
            raise InputError(f"A velocity grid needs at least 2 x 2 values, as (x, z); got {jnp.shape(velocity)}.")
        cell = float(spacing[0]), float(spacing[1])
        return cls(_extended(jnp.log(velocity)), cell, surface, layer_base, layer_velocity)

    @property
    def width(self) -> float:
        """The model's length along the line, m."""
        return (self.log_velocity.shape[-2] - 3) * self.spacing[0]

    @property
    def depth(self) -> float:
        """The depth of the model's bottom, m."""
        return (self.log_velocity.shape[-1] - 3) * self.spacing[1]

    @jax.jit
    def at(self, x: Float[ArrayLike, "*#points"], z: Float[ArrayLike, "*#points"]) -> Float[Array, "*points"]:
        """The velocity at positions x and depths z (m), the top layer included.

        Returns:
            Velocities, m/s, in the broadcast shape of ``x`` and ``z``.
        """
        velocity = smooth_velocity(self, x, z)[0]
        if self.layer_base is None:
            return velocity
        return jnp.where(z < horizon(self, self.layer_base, x)[0], self.layer_velocity, velocity)


def smooth_velocity(model: VelocityModel, x: Any, z: Any) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The spline's velocity, m/s, and the derivatives of its logarithm along x and z, 1/m."""
    columns, rows = model.log_velocity.shape
    column, across, across_slopes = _taps(jnp.asarray(x), model.spacing[0], columns)
    row, down, down_slopes = _taps(jnp.asarray(z), model.spacing[1], rows)
    flat = jnp.ravel(model.log_velocity)
    near = [jnp.unstack(runs(flat, ((column + i) * rows + row,), 4), axis=-1) for i in range(4)]
    values, slopes = ([_dot(weights, one) for one in near] for weights in (down, down_slopes))
    return jnp.exp(_dot(across, values)), _dot(across_slopes, values), _dot(across, slopes)


def horizon(model: VelocityModel, depths: Any, x: Any) -> tuple[jax.Array, jax.Array]:
    """The depth (m) and the dip (radians, positive if it deepens with x) of a model's surface or layer base."""
    if depths is None:
        return jnp.zeros(jnp.shape(x)), jnp.zeros(jnp.shape(x))
    first, weights, slopes = _taps(jnp.asarray(x), model.width / (len(depths) - 1), len(depths) + 2)
    near = jnp.unstack(runs(_extended(jnp.asarray(depths, float)), (first,), 4), axis=-1)
    slope = _dot(slopes, near)
    return _dot(weights, near), 2 * jnp.arctan2(slope, 1 + jnp.sqrt(1 + slope**2))  # the arctangent of the slope


def basis(position: Real, spacing: float, count: int, numbers: Any) -> jax.Array:
    """The weights of the coefficients with these ``numbers``, on a new last axis, at positions (m) along one axis."""
    distance = jnp.abs(jnp.clip(position / spacing, 0, count - 3)[..., None] + 1 - numbers)
    return (jnp.maximum(2 - distance, 0) ** 3 - 4 * jnp.maximum(1 - distance, 0) ** 3) / 6


def spline_matrix(positions: np.ndarray, spacing: float, count: int) -> Any:
    """The sparse (positions, count) matrix from coefficients along one axis to values at positions (m), on the host."""
    from scipy import sparse
    from scipy.interpolate import BSpline

    if not len(positions):
        return sparse.csr_array((0, count))
    return BSpline.design_matrix(np.clip(positions / spacing, 0, count - 3), np.arange(-3.0, count + 1), 3)


def gridded(model: VelocityModel, x: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """(x, depths) velocities, on the host. The sample at the top layer's base has the mean slowness of its cell."""
    across, down = map(spline_matrix, (x, depths), model.spacing, model.log_velocity.shape)
    slowness = np.exp(-(across @ np.asarray(model.log_velocity) @ down.T))
    if model.layer_base is not None:
        base = np.interp(x, np.linspace(0, model.width, np.size(model.layer_base)), np.asarray(model.layer_base))
        share = np.clip((base[:, None] - depths) / (depths[1] - depths[0]) + 0.5, 0, 1)
        slowness += share * (1 / np.asarray(model.layer_velocity) - slowness)
    return np.asarray(1 / slowness, np.float32)
