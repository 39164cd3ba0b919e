"""Integrals of a model's basis functions along rays. By Fermat's principle they are the derivatives of traveltimes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.core.numerics import matmul
from jaxcrs.methods.tomography.model import VelocityModel, basis

if TYPE_CHECKING:
    from scipy import sparse


class RayIntegrals(NamedTuple):
    """(picks, sums, *window, rows) ``values``, s, in a window from each pick's (picks, bin axes) ``first`` column."""

    first: Any
    values: Any

    def matrix(self, shape: tuple[int, ...]) -> "sparse.csr_array":
        """The sparse (picks * sums, coefficients) matrix for a model of this shape, on the host."""
        from scipy import sparse

        pick, number, *columns, row = at = np.nonzero(self.values)
        count, sums = self.values.shape[:2]
        coefficient = np.ravel_multi_index((*(self.first[pick].T + columns), row), shape)
        return sparse.csr_array((self.values[at], (pick * sums + number, coefficient)), (count * sums, np.prod(shape)))


def along_rays(
    model: VelocityModel, position: Sequence[jax.Array], time: jax.Array, mix: jax.Array, window: int
) -> RayIntegrals:
    """The time that some sums of rays spend near each coefficient. A ray with no share in them may be lost.

    Args:
        model: the velocities.
        position: (picks, rays, points) along each axis, m.
        time: (picks, rays, points), s.
        mix: (picks, sums, rays): the factor of each ray in each sum.
        window: the most columns that a pick's rays cross, along each bin axis.
    """
    (*columns, rows), used = model.log_velocity.shape, (mix != 0).any(1)[..., None]
    *x, z = (jnp.where(used, one[..., 1:] + one[..., :-1], 0) / 2 for one in position)
    across, firsts = jnp.where(used, jnp.diff(time), 0)[:, :, None], []
    windows = [min(window, count) for count in columns]
    for along, size, count, width in zip(x, model.spacing, columns, windows, strict=False):
        middle = (along.min((1, 2), where=used, initial=2 * count * size) + along.max((1, 2))) / (2 * size) + 1
        firsts.append(jnp.clip(jnp.round(middle - (width - 1) / 2), 0, count - width).astype(jnp.int32))
        own = basis(along, size, count, firsts[-1][:, None, None, None] + jnp.arange(width)).swapaxes(2, 3)
        across = (across[:, :, :, None] * own[:, :, None]).reshape(*z.shape[:2], -1, z.shape[2])
    each = matmul(across, basis(z, model.spacing[-1], rows, jnp.arange(rows))).reshape(*z.shape[:2], -1)
    return RayIntegrals(jnp.stack(firsts, 1), matmul(mix, each).reshape(*mix.shape[:2], *windows, rows))
