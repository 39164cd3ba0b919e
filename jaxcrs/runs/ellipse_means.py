"""Averaging the NMO ellipses of a volume. Their slownesses squared add like matrices, which their axes do not."""

from collections.abc import Callable

import numpy as np

Ellipses = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The fast and the slow velocity, m/s, and the fast azimuth in degrees."""


def mean_ellipses(ellipses: Ellipses, weight: np.ndarray, total: Callable[[np.ndarray], np.ndarray]) -> Ellipses:
    """The weighted means over whatever ``total`` sums or smooths. Velocities are zero where nothing has weight."""
    measured = (ellipses[0] > 0) & (ellipses[1] > 0)
    fast, slow = (1 / np.where(measured, velocity, 1.0).astype(float) ** 2 for velocity in ellipses[:2])
    weight, turn = weight * measured, np.exp(2j * np.radians(ellipses[2]))
    share, mean, oval = (total(weight * term) for term in (1.0, (slow + fast) / 2, (slow - fast) / 2 * turn))
    fast, slow = (np.sqrt(share / np.maximum(mean + side * np.abs(oval), 1e-300)) for side in (-1, 1))
    return fast, slow, np.degrees(np.angle(oval)) / 2 % 180
