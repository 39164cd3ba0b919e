"""The interpolator that every method uses: a cubic B-spline through the samples, with two continuous derivatives."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.batching import reshaped, stored
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.gathers import STATIC
from jaxcrs.core.numerics import at_least

AT_KNOTS = np.array([1, 4, 1]) / 6
"""The spline's values at the samples, as a filter on its coefficients."""

PREFILTER = (np.sqrt(3) - 2) ** np.abs(np.arange(-6, 7))
PREFILTER[[0, -1]] /= 3 - np.sqrt(3)
PREFILTER /= PREFILTER.sum()
"""The inverse of :data:`AT_KNOTS`, cut where it has fallen to 1e-4. The end taps hold the sums of the tails."""

BASIS = np.array([[-1, 3, -3, 1], [3, -6, 3, 0], [-3, 0, 3, 0], [1, 4, 1, 0]], np.float32) / 6
"""The weights of four coefficients, as cubics in the fraction of a sample: a row for each power, from the highest."""

MARGIN = 10  # zero samples padded onto each end of a trace: enough for the spline's ringing to die away


def convolve(samples: Any, taps: np.ndarray, margin: int = 0) -> jax.Array:
    """Filter the last axis with short symmetric ``taps``, and return ``margin`` more samples at each end, or fewer."""
    half, count = len(taps) // 2, samples.shape[-1] + 2 * margin
    before = max(half + margin, 0)
    padded = jnp.pad(stored(samples), [(0, 0)] * (samples.ndim - 1) + [(before, before)])
    padded = padded.astype(jnp.promote_types(padded.dtype, jnp.result_type(float)))  # wider in 64-bit mode

    def shifted(lag: int) -> jax.Array:
        return jax.lax.slice_in_dim(padded, before - margin + lag, before - margin + lag + count, axis=-1)

    pairs = (float(taps[half + lag]) * (shifted(-lag) + shifted(lag)) for lag in range(half, 0, -1))
    return sum(pairs, float(taps[half]) * shifted(0))


def _split(position: Any, last: int) -> tuple[jax.Array, jax.Array]:
    position = at_least(position - 1, 0)
    position = jnp.where(position > last, last, position)
    first = position.astype(jnp.int32)
    return first, position - first


def knots(position: Any, last: int) -> tuple[jax.Array, tuple[jax.Array, ...]]:
    """The index of the first of the four spline coefficients around a fractional sample number, and their weights.

    The index is clipped to lie from 0 to ``last``.
    """
    first, f = _split(position, last)
    g = 1 - f
    return first, (g * g * g * (1 / 6), 2 / 3 - f * f * (1 - f / 2), 2 / 3 - g * g * (1 - g / 2), f * f * f * (1 / 6))


def stored_knots(position: Any, last: int, start: Any, gain: Any = 1.0) -> tuple[jax.Array, jax.Array]:
    """:func:`knots`, made once for all the samples of a window: ``start`` plus the index, and (4, ...) weights.

    The weights are multiplied by ``gain``.
    """
    first, fraction = _split(position, last)
    cubic, square, linear, constant = BASIS.reshape(4, 4, *[1] * fraction.ndim)
    weights = ((cubic * fraction[None] + square) * fraction[None] + linear) * fraction[None] + constant
    return stored((first + start, weights * jnp.broadcast_to(gain, fraction.shape)[None]))


def pick(array: jax.Array, index: Any) -> jax.Array:
    """``array[index]`` for indices that are known to be in range."""
    return stored(array).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def slices(array: jax.Array, first: jax.Array, width: int) -> jax.Array:
    """``width`` consecutive elements of an array, in row-major order, from each of ``first``, on a new last axis."""
    layout = jax.lax.GatherDimensionNumbers(offset_dims=(first.ndim,), collapsed_slice_dims=(), start_index_map=(0,))
    return jax.lax.gather(reshaped(array, -1), first[..., None], layout, (width,), mode="promise_in_bounds")


def _weighted(coefficients: jax.Array, weights: tuple[jax.Array, ...]) -> jax.Array:
    """The spline's values, from its (..., 4) coefficients around them."""
    return sum((weight * coefficients[..., k] for k, weight in enumerate(weights)), jnp.zeros(()))


def deposit(values: jax.Array, trace: Any, times: jax.Array, traces: int, time: TimeAxis) -> jax.Array:
    """Add values at any times into zeroed (traces, samples) traces: the adjoint of :meth:`Spline.of_traces`."""
    count = time.count + 2 * MARGIN
    first, weights = knots(time.index(times) + MARGIN, count - 4)
    layout = jax.lax.ScatterDimensionNumbers((first.ndim,), (), (0,))
    start = (first + trace * count)[..., None]
    parts = jnp.stack([weight * values for weight in weights], -1)
    sums = jax.lax.scatter_add(jnp.zeros(traces * count, parts.dtype), start, parts, layout, mode="promise_in_bounds")
    return convolve(sums.reshape(traces, count), PREFILTER, -MARGIN)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Spline:
    """Traces that can be read at any time. They are zero outside the record."""

    coefficients: jax.Array
    time: TimeAxis = field(metadata=STATIC)

    @classmethod
    def through(cls, samples: Any, time: TimeAxis, margin: int = MARGIN) -> "Spline":
        """The spline through traces whose last axis is ``time``."""
        padded = TimeAxis(time.start - margin * time.step, time.step, time.count + 2 * margin)
        return cls(convolve(samples, PREFILTER, margin), padded)

    def at(self, times: Any) -> jax.Array:
        """Each trace at its own times: (..., samples) coefficients and (..., n) times give (..., n) values."""

        def read(trace: jax.Array, time: jax.Array) -> jax.Array:
            first, weights = knots(self.time.index(time), self.time.count - 4)
            return _weighted(slices(trace, first, 4), weights)

        for _ in range(self.coefficients.ndim - 1):
            read = jax.vmap(read)
        return read(self.coefficients, times)

    def of_traces(self, trace: Any, times: Any) -> jax.Array:
        """Read trace number ``trace`` (row-major) at ``times``, element by element. The two arrays broadcast."""
        first, weights = knots(self.time.index(times), self.time.count - 4)
        return _weighted(slices(self.coefficients, first + trace * self.time.count, 4), weights)

    def windows(self, trace: Any, centres: Any, width: int, gain: Any = 1.0) -> jax.Array:
        """(..., width): windows of an odd number of samples, like :meth:`of_traces`, each times its ``gain``."""
        position, count = self.time.index(centres) - width // 2, self.time.count
        first, weights = stored_knots(position, count - width - 3, trace * count, gain)
        rows = slices(self.coefficients, first, width + 3)
        return stored(sum((w[..., None] * rows[..., k : k + width] for k, w in enumerate(weights)), jnp.zeros(())))
