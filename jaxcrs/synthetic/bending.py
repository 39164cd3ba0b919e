"""Ray bending: moving the points at which a ray meets each interface until its time is least."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

DERIVATIVE_STEP = 0.05  # m: the step of the finite differences
SETTLED = 1e-2  # m: bending ends when no point of any ray would move this far
MOST_STEPS = 100


def bend(time: Callable[[np.ndarray], np.ndarray], start: np.ndarray) -> np.ndarray:
    """The (rays, unknowns) coordinates, m, for which ``time`` is least, by Levenberg-Marquardt steps from ``start``."""
    count = start.shape[1]
    x, unit, damping = start, np.eye(count), np.full(len(start), 1e-8)
    for _ in range(MOST_STEPS):
        here = time(x)[:, None]
        ahead, behind = (np.stack([time(x + way * DERIVATIVE_STEP * axis) for axis in unit], 1) for way in (1, -1))
        gradient = (ahead - behind) / (2 * DERIVATIVE_STEP)
        differences = (ahead - 2 * here + behind)[..., None] * unit
        for i, j in combinations(range(count), 2):
            both = time(x + DERIVATIVE_STEP * (unit[i] + unit[j]))
            differences[:, i, j] = differences[:, j, i] = both - ahead[:, i] - ahead[:, j] + here[:, 0]
        hessian = differences / DERIVATIVE_STEP**2 + damping[:, None, None] * unit
        step = -np.linalg.solve(hessian, gradient[..., None])[..., 0]
        better = time(x + step) <= here[:, 0]
        x = x + better[:, None] * step
        damping = np.where(better, damping / 4, damping * 8 + 1e-9)
        if np.abs(step).max(initial=0) < SETTLED:
            break
    return x
