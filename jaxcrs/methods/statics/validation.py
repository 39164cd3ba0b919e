"""Testing statics on traces that they were not fitted to. It runs on the host."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import make_interp_spline

from jaxcrs.core.verdict import Verdict, in_stretches
from jaxcrs.methods.statics.surface_consistent import Correlations, StationLayout

OFFSET_BANDS = 4


def cross_validate(
    layout: StationLayout,
    correlations: Correlations,
    measured: np.ndarray,
    step: float,
    solve: Callable[[np.ndarray], np.ndarray],
) -> Verdict:
    """Whether statics that are fitted without a band of offsets align that band's traces with the stack.

    True statics are the same at every offset. Errors of moveout are not, but are alike in neighbouring traces, so they
    could pass a test on traces that were held out at random.

    Args:
        layout: the traces.
        correlations: their correlations with the pilot.
        measured: (traces,): which of them have one.
        step: the interval between lags, s.
        solve: gives the stations' shifts, s, from the traces that a (traces,) mask chooses.
    """
    band = np.full(len(measured), -1, np.int8)
    by_offset = np.flatnonzero(measured)[np.argsort(np.abs(layout.half_offset[measured]), kind="stable")]
    for number, traces in enumerate(np.array_split(by_offset, OFFSET_BANDS)):
        band[traces] = number
    shifts = np.stack([solve(measured & (band != number)) for number in range(OFFSET_BANDS)])

    reach = correlations[:1].shape[1] // 2
    basis = make_interp_spline(np.arange(-reach, reach + 1), np.eye(2 * reach + 1))
    before, after = np.zeros((2, len(band)), np.float32)
    for part in layout.chunks:
        rows, shift = correlations[part], shifts[band[part, None], layout.stations[part]].sum(1)
        before[part] = rows[:, reach]
        after[part] = np.einsum("ij,ij->i", rows, basis(np.clip(shift / step, -reach, reach)))
    order = in_stretches(layout.bin, layout.shape)
    return Verdict.of(before[None, order], after[None, order], np.positive)
