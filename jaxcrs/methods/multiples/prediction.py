"""Predicting surface multiples: a primary to a point of the surface, convolved with the trace that leaves that point.

    M(s, r) = sum over x of P(s, x) D(x, r)

At one frequency, that is a product of two matrices. Both are symmetric, by reciprocity, so only the band on one side
of the diagonal is stored: element [i, k] is the trace between stations i and i + k.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.core.batching import map_points
from jaxcrs.core.numerics import matmul, ramp

APERTURE_TAPER = 0.6  # the share of the aperture over which bounce points fade out
SPREAD_TAPER = 0.1  # the share of the offsets, at the far end, over which they fade out


def stations_needed(sources: int, offsets: int, aperture: int) -> int:
    """How many stations' traces predict those of so many ``sources``. The first lies ``aperture`` before them."""
    return sources + offsets - 1 + aperture


def _matrix(band: jax.Array, rows: np.ndarray, columns: np.ndarray, aperture: int) -> jax.Array:
    """The traces from some stations to others, fading out where they run backwards by up to ``aperture`` stations."""
    offsets = band.shape[1]
    forwards = columns[None] - rows[:, None]
    weight = ramp((1 + forwards / (aperture + 1)) / APERTURE_TAPER)
    weight *= ramp((1 - np.abs(forwards) / offsets) / SPREAD_TAPER)
    first = np.minimum(columns[None], rows[:, None])
    return weight * band[first, np.minimum(np.abs(forwards), offsets - 1)]


def predicted(block: tuple[jax.Array, jax.Array], sources: int, aperture: int) -> jax.Array:
    """The (frequencies, sources, offsets) spectra of the multiples, with their wavelet squared.

    Args:
        block: the (frequencies, stations, offsets) spectra of the primaries and of the data.
        sources: the stations to predict from, which follow the first ``aperture``.
        aperture: how many stations outside the span from source to receiver a wave may bounce.
    """
    frequencies, stations, offsets = block[0].shape
    own, receivers = aperture + np.arange(sources), np.arange(aperture, stations)
    bounces = np.arange(stations + aperture)

    def one_frequency(primaries: jax.Array, data: jax.Array) -> jax.Array:
        product = matmul(_matrix(primaries, own, bounces, aperture), _matrix(data, bounces, receivers, aperture))
        source = np.arange(sources)[:, None]
        return jnp.asarray(product[source, source + np.arange(offsets)[None]])

    return map_points(one_frequency, block, (frequencies,))
