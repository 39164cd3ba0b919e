"""Bias and drift: a level other than zero, constant or slowly changing, about which a trace swings."""

import numpy as np

DEGREE = 3  # of the polynomial in time that describes the level
BLOCKS = 16  # the level is measured as the mean of each of this many parts of a trace
# Both ratios are empirical. The first keeps one-sided arrivals from counting as bias, and white noise passes it on
# fewer than one trace in a million.
OVER_SCATTER = 3.5  # the level must be this many times the scatter of the means about it,
OVER_TRACE = 0.2  # and this share of the RMS of the rest of the trace


def trend_basis(count: int) -> np.ndarray:
    """Orthonormal (DEGREE + 1, count) polynomials."""
    return np.linalg.qr(np.vander(np.linspace(-1, 1, count), DEGREE + 1, increasing=True))[0].T


def has_bias(samples: np.ndarray) -> np.ndarray:
    """Which traces have a bias or a drift."""
    length, basis = samples.shape[1] // BLOCKS, trend_basis(BLOCKS)
    blocks = samples[:, : BLOCKS * length].astype(float).reshape(len(samples), BLOCKS, length)
    means = blocks.mean(2)
    trend = means @ basis.T @ basis
    level, misfit = (trend**2).mean(1), ((means - trend) ** 2).sum(1) / (BLOCKS - len(basis))
    rest = np.einsum("ijk,ijk->i", blocks, blocks) / (BLOCKS * length) - level
    return (level > OVER_SCATTER**2 * misfit) & (level > OVER_TRACE**2 * rest)
