"""Stuck traces: those on which the recorder held one value, other than zero, for much of the record."""

import numpy as np

HELD = 0.25  # a trace is stuck if it holds one value without a break for this share of its length
SMALLEST = 0.1  # of the trace's peak: a smaller value that is held is a quiet stretch, rounded or with a bias


def is_stuck(samples: np.ndarray) -> np.ndarray:
    """Which traces are stuck."""
    size, least = np.abs(samples), HELD * samples.shape[1]
    held = (samples[:, 1:] == samples[:, :-1]) & (size[:, 1:] > SMALLEST * size.max(1, keepdims=True))
    stuck = held.sum(1) >= least
    total = np.cumsum(held[stuck], 1)
    stuck[stuck] = (total - np.maximum.accumulate(total * ~held[stuck], 1)).max(1) >= least
    return stuck
