"""Bias and drift: a level other than zero, constant or slowly changing, about which a trace swings."""

import numpy as np

from jaxcrs.inspection.cleaning.neighbours import unit

TERMS, MOST_TERMS = 4, 16  # in the polynomial in time that describes the level
BLOCKS = 16  # the level is measured as the mean of each of this many parts of a trace
# These are empirical. The first keeps one-sided arrivals from counting as bias, and white noise passes it on fewer
# than one trace in a million.
OVER_SCATTER = 3.5  # the level must be this many times the scatter of the means about it,
OVER_TRACE = 0.2  # and this share of the RMS of the rest of the trace
WINDING_OVER_TRACE = 1.5  # or this share, if it takes twice the terms to describe it
SHARED = 0.04  # of the RMS: a far smaller level matters if all traces share it, since stacking does not reduce it
NOTICEABLE = 0.01  # a further term is used if it holds this share of the energy that the polynomial leaves


def _polynomials(count: int, terms: int) -> np.ndarray:
    """Orthonormal (terms, count) polynomials of rising degree."""
    return np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, count), terms - 1))[0].T


def _blocks(samples: np.ndarray) -> np.ndarray:
    length = samples.shape[1] // BLOCKS
    return samples[:, : BLOCKS * length].astype(float).reshape(len(samples), BLOCKS, length)


def has_bias(samples: np.ndarray) -> np.ndarray:
    """Which traces have a bias or a drift."""
    blocks, found = _blocks(samples), np.zeros(len(samples), bool)
    means, power = blocks.mean(2), np.einsum("ijk,ijk->i", blocks, blocks) / (BLOCKS * blocks.shape[2])
    for terms, share in ((TERMS, OVER_TRACE), (2 * TERMS, WINDING_OVER_TRACE)):
        basis = _polynomials(BLOCKS, terms)
        trend = means @ basis.T @ basis
        level, misfit = (trend**2).mean(1), ((means - trend) ** 2).sum(1) / (BLOCKS - terms)
        found |= (level > OVER_SCATTER**2 * misfit) & (level > share**2 * (power - level))
    return found


def share_a_bias(samples: np.ndarray) -> bool:
    """Whether a sample of traces has a level of one sign all through the record."""
    level = np.median(_blocks(unit(samples)).mean(2), 0) * np.sqrt(samples.shape[1])
    typical = np.median(level)
    return bool(abs(typical) > SHARED and np.sort(level / typical)[1] > 0.5)


def trend_basis(samples: np.ndarray) -> np.ndarray:
    """Orthonormal (terms, samples) polynomials that describe the drift of these traces.

    Terms are added two at a time, odd and even, while their power keeps falling. It rises again towards the signal.
    """
    basis = _polynomials(samples.shape[1], MOST_TERMS)
    power = ((unit(samples) @ basis.T) ** 2).reshape(len(samples), -1, 2).sum(2)
    share = np.median(power / np.maximum(1 - power.sum(1, keepdims=True), 1e-12), 0)
    pairs = max(TERMS // 2, int(share[:TERMS].argmax()) + 1)
    while pairs < len(share) and NOTICEABLE < share[pairs] < share[pairs - 1]:
        pairs += 1
    return basis[: 2 * pairs]
