"""Testing statics on traces that they were not fitted to. It runs on the host."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import make_interp_spline

from jaxcrs.core.verdict import Verdict

OFFSET_BANDS = 4


def cross_validate(
    correlations: np.ndarray,
    step: float,
    half_offset: np.ndarray,
    midpoint: np.ndarray,
    solve: Callable[[np.ndarray], np.ndarray],
) -> Verdict:
    """Whether statics that are fitted without a band of offsets align that band's traces with the stack.

    True statics are the same at every offset. Errors of moveout are not, but are alike in neighbouring traces, so they
    could pass a test on traces that were held out at random.

    Args:
        correlations: (traces, lags): each trace's correlation with the pilot, with lag zero in the middle.
        step: the interval between lags, s.
        half_offset: (traces,), m.
        midpoint: (traces,): position along the line.
        solve: gives every trace's shift, s, from correlations in which the held-out traces are zero.
    """
    measured, reach = np.flatnonzero(correlations.any(1)), correlations.shape[1] // 2
    shift = np.zeros(len(correlations))
    for band in np.array_split(measured[np.argsort(np.abs(half_offset[measured]), kind="stable")], OFFSET_BANDS):
        others = correlations.copy()
        others[band] = 0
        shift[band] = solve(others)[band]
    basis = make_interp_spline(np.arange(-reach, reach + 1), np.eye(2 * reach + 1))
    shifted = np.einsum("ij,ij->i", correlations, basis(np.clip(shift / step, -reach, reach)))
    order = np.argsort(midpoint, kind="stable")
    return Verdict.of(correlations[None, order, reach], shifted[None, order], np.positive)
