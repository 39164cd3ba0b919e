"""The summation that every stack uses: read the traces of neighbouring bins along an operator, and add them."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.spline import Spline, convolve
from jaxcrs.coherence.windows import ENERGY_FLOOR
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.batching import sum_points
from jaxcrs.core.gathers import Gathers, Neighbourhood
from jaxcrs.core.numerics import reciprocal
from jaxcrs.core.pytrees import take
from jaxcrs.core.relief import Ground, ground_of
from jaxcrs.core.shapes import Array, Real, RealTree


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Sums:
    """Sums over traces of ``w u``, ``w u^2`` and ``w``."""

    total: jax.Array
    energy: jax.Array
    fold: jax.Array

    @classmethod
    def of(cls, values: jax.Array, weight: Array, _: RealTree = None, *, scale: jax.Array | None = None) -> "Sums":
        """The sums over the first axis.

        The energy is of the values over ``scale``, if that is given, so that it fits float32. The total is never
        scaled: the scale depends on the samples, and JAX could then not see that a stack is linear in them.
        """
        weighted = weight * values
        if scale is not None:
            return cls(weighted.sum(0), (weight * (values * (1 / scale)) ** 2).sum(0), weight.sum(0))
        return cls(weighted.sum(0), (weighted * values).sum(0), weight.sum(0))

    def semblance(self, taper: np.ndarray) -> jax.Array:
        """The semblance in a running window along the last axis."""
        inverse = reciprocal(self.fold, 1e-6)
        power = convolve(self.total**2 * inverse, taper)
        energy = convolve(self.energy, taper)
        return power / (energy + ENERGY_FLOOR * (1 + self.fold))


def recorded(times: jax.Array, onset: Real, time: TimeAxis) -> jax.Array:
    """Whether each time is in the record and past the mute."""
    return (times >= jnp.maximum(onset, time.start) - time.step / 2) & (times <= time.end + time.step / 2)


Path = Callable[[RealTree, RealTree, Ground | None], tuple[jax.Array, jax.Array]]
"""A stacking surface: from (fold, 1) displacements, half-offsets and ground to (fold, samples) times and weights."""


class Summation:
    """Sums the traces of some gathers along paths.

    Args:
        gathers: the traces.
        radius: bins within this distance of the output bin are summed, m.
        shift: (*bins, fold): each trace's static delay, s, which is added to the times at which it is read.
    """

    def __init__(self, gathers: Gathers, radius: float, shift: jax.Array | None = None) -> None:
        self.near = Neighbourhood(gathers.shape, gathers.spacing, radius)
        self.traces = gathers.flat(Spline.through(gathers.samples, gathers.time))
        self.slots = gathers.flat((gathers.displacement, gathers.half_offset, gathers.live, gathers.onset, shift))
        self.time, self.relief = gathers.time, gathers.flat(gathers.relief)

    def read(
        self, bin: jax.Array, away: RealTree, path: Path, centre: Real | None = None
    ) -> tuple[jax.Array, jax.Array, RealTree]:
        """The amplitudes, weights and half-offsets of one bin's traces along ``path``.

        ``away`` is the displacement from the path's central point to the bin's centre, m. ``centre`` is that point's
        bin, if it is another.

        A sample outside the record, or in the mute, has no weight.
        """
        displacement, half_offset, live, onset, shift = take(take(self.slots, bin), np.s_[:, None])
        ground = take(ground_of(self.relief, bin if centre is None else centre, bin), np.s_[:, None])
        times, weight = path(displacement + away, half_offset, ground)
        if shift is not None:
            times = times + shift
        weight = jnp.where(recorded(times, onset, self.time), weight * live, 0)
        return take(self.traces, bin).at(times), weight, half_offset

    def __call__(
        self, bin: Real, path: Path, reduce: Callable[[jax.Array, jax.Array, RealTree], Sums] = Sums.of
    ) -> Sums:
        """The sum over a bin's neighbours of ``reduce(values, weights, half_offsets)``."""

        def part(neighbour: jax.Array, inside: jax.Array, away: RealTree) -> Sums:
            values, weight, half_offset = self.read(neighbour, away, path, bin)
            return reduce(values, weight * inside, half_offset)

        return sum_points(part, (*self.near.around(bin), self.near.displacement), (len(self.near.steps),))
