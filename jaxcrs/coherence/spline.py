"""The interpolator that every method uses: a cubic B-spline through the samples, with two continuous derivatives."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.indexing import Starts, added_runs, runs, starts_in
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.gathers import STATIC
from jaxcrs.core.numerics import at_least
from jaxcrs.core.shapes import Array, Real
from jaxcrs.core.storing import stored

AT_KNOTS = np.array([1, 4, 1]) / 6
"""The spline's values at the samples, as a filter on its coefficients."""

PREFILTER = (np.sqrt(3) - 2) ** np.abs(np.arange(-6, 7))
PREFILTER[[0, -1]] /= 3 - np.sqrt(3)
PREFILTER /= PREFILTER.sum()
"""The inverse of :data:`AT_KNOTS`, cut where it has fallen to 1e-4. The end taps hold the sums of the tails."""

BASIS = np.array([[-1, 3, -3, 1], [3, -6, 3, 0], [-3, 0, 3, 0], [1, 4, 1, 0]], np.float32) / 6
"""The weights of four coefficients, as cubics in the fraction of a sample: a row for each power, from the highest."""

MARGIN = 10  # zero samples padded onto each end of a trace: enough for the spline's ringing to die away


def convolve(samples: Real, taps: np.ndarray, margin: int = 0) -> jax.Array:
    """Filter the last axis with short symmetric ``taps``, and return ``margin`` more samples at each end, or fewer."""
    half, count = len(taps) // 2, jnp.shape(samples)[-1] + 2 * margin
    before = max(half + margin, 0)
    padded = jnp.pad(stored(samples), [(0, 0)] * (jnp.ndim(samples) - 1) + [(before, before)])
    padded = padded.astype(jnp.promote_types(padded.dtype, jnp.result_type(float)))  # wider in 64-bit mode

    def shifted(lag: int) -> jax.Array:
        return jax.lax.slice_in_dim(padded, before - margin + lag, before - margin + lag + count, axis=-1)

    pairs = (float(taps[half + lag]) * (shifted(-lag) + shifted(lag)) for lag in range(half, 0, -1) if taps[half + lag])
    return sum(pairs, float(taps[half]) * shifted(0))


def _split(position: Real, last: int) -> tuple[jax.Array, jax.Array]:
    position = at_least(position - 1, 0)
    position = jnp.where(position > last, last, position)
    first = position.astype(jnp.int32)
    return first, position - first


def knots(position: Real, last: int) -> tuple[jax.Array, tuple[jax.Array, ...]]:
    """The index of the first of the four spline coefficients around a fractional sample number, and their weights.

    The index is clipped to lie from 0 to ``last``.
    """
    first, f = _split(position, last)
    g = 1 - f
    return first, (g * g * g * (1 / 6), 2 / 3 - f * f * (1 - f / 2), 2 / 3 - g * g * (1 - g / 2), f * f * f * (1 / 6))


def _cubics(basis: np.ndarray, fraction: jax.Array) -> jax.Array:
    cubic, square, linear, constant = basis
    return jnp.asarray(((cubic * fraction + square) * fraction + linear) * fraction + constant)


def stored_knots(
    position: Real, width: int, shape: tuple[int, ...], trace: Real, gain: Real = 1.0
) -> tuple[Starts, jax.Array]:
    """:func:`knots`, made once for a whole run of ``width`` coefficients, in a ``trace`` of a table of this ``shape``.

    Returns:
        Where the runs start, and (4, ...) weights, which are multiplied by ``gain``.
    """
    first, fraction = _split(position, shape[-1] - width)
    weights = _cubics(BASIS.reshape(4, 4, *[1] * fraction.ndim), fraction[None])
    return stored((starts_in(shape, trace, first), weights * jnp.broadcast_to(gain, fraction.shape)[None]))


def weighted(coefficients: jax.Array, weights: tuple[jax.Array, ...]) -> jax.Array:
    """The spline's values, from its (..., 4) coefficients around them."""
    # The adjoint of unstacking is one quick pass, where that of four slices is four slow ones.
    return sum(map(jnp.multiply, weights, jnp.unstack(coefficients, axis=-1)), jnp.zeros(()))


def deposit(values: jax.Array, trace: Real, times: jax.Array, traces: int, time: TimeAxis) -> jax.Array:
    """Add values at any times into zeroed (traces, samples) traces: the adjoint of :meth:`Spline.of_traces`."""
    shape = traces, time.count + 2 * MARGIN
    first, fraction = _split(time.index(times) + MARGIN, shape[1] - 4)
    # The values are stored on their own, as the transpose needs the positions not to depend on them.
    (first, fraction), values = stored((first, fraction)), stored(jnp.broadcast_to(values, fraction.shape))
    parts = _cubics(BASIS.reshape(4, *[1] * fraction.ndim, 4), fraction[..., None]) * values[..., None]
    # Runs that overlap in part are slow to add, so each of the four coefficients has a table of its own at first.
    tables = added_runs(parts, starts_in((traces, 4 * shape[1]), trace, 4 * first), (traces, 4 * shape[1]))
    apart = jnp.unstack(tables.reshape(*shape, 4), axis=-1)
    coefficients = sum(
        (jnp.pad(part[:, : shape[1] - k], [(0, 0), (k, 0)]) for k, part in enumerate(apart)), jnp.zeros(())
    )
    return convolve(coefficients, PREFILTER, -MARGIN)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Spline:
    """Traces that can be read at any time. They are zero outside the record."""

    coefficients: jax.Array
    time: TimeAxis = field(metadata=STATIC)

    @classmethod
    def through(cls, samples: Real, time: TimeAxis, margin: int = MARGIN) -> "Spline":
        """The spline through traces whose last axis is ``time``."""
        padded = TimeAxis(time.start - margin * time.step, time.step, time.count + 2 * margin)
        return cls(convolve(samples, PREFILTER, margin), padded)

    def at(self, times: Array) -> jax.Array:
        """Each trace at its own times: (..., samples) coefficients and (..., n) times give (..., n) values."""

        def read(trace: jax.Array, time: Array) -> jax.Array:
            first, weights = knots(self.time.index(time), self.time.count - 4)
            return weighted(runs(trace, (first,), 4), weights)

        for _ in range(self.coefficients.ndim - 1):
            read = jax.vmap(read)
        return read(self.coefficients, times)

    def of_traces(self, trace: Real, times: Real) -> jax.Array:
        """Read trace number ``trace`` (row-major) at ``times``, element by element. The two arrays broadcast."""
        first, weights = knots(self.time.index(times), self.time.count - 4)
        return weighted(runs(self.coefficients, starts_in(self.coefficients.shape, trace, first), 4), weights)

    def windows(self, trace: Real, centres: jax.Array, width: int, gain: Real = 1.0) -> jax.Array:
        """(..., width): windows of an odd number of samples, like :meth:`of_traces`, each times its ``gain``."""
        position = self.time.index(centres) - width // 2
        starts, weights = stored_knots(position, width + 3, self.coefficients.shape, trace, gain)
        rows = runs(self.coefficients, starts, width + 3)
        return stored(sum((w[..., None] * rows[..., k : k + width] for k, w in enumerate(weights)), jnp.zeros(())))
