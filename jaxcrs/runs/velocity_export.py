"""Exporting a run's NMO velocities for other programs."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxcrs.io.tables.velocities import format_sunmo, format_vfunc
from jaxcrs.methods.multiples.recognition import are_primaries, sea_bed_of
from jaxcrs.runs.reopening import stacked_line
from jaxcrs.runs.stored import StoredRun

TITLE = "NMO velocity of coherent events"
VFUNC_STEP = 20  # CMPs between exported functions
PICK_SEPARATION = 1.5  # a pick must be the strongest sample within this many periods
FAINTEST_EXPORT = 1e-3  # picks weaker than this share of their trace's strongest are left out


@lru_cache(maxsize=1)  # both files are written from them
def _picks(run: StoredRun) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """The NMO velocity at the peak of each coherent primary, at every few CMPs, by CMP number."""
    (numbers,) = run.grid.numbers
    bins = np.arange(min(VFUNC_STEP, len(numbers)) // 2, len(numbers), VFUNC_STEP)
    stack, coherence, fold, velocity = (run.file(name)[bins] for name in ("stack", "coherence", "fold", "vnmo"))
    strength = np.abs(stack) * coherence * run.coherent(coherence, fold)
    if run.kind == "crs" and (sea := sea_bed_of(line := stacked_line(run))):
        strength *= are_primaries(line, sea, bins)[0]
    reach = max(round(PICK_SEPARATION / run.settings.frequency / run.time.step), 1)
    around = sliding_window_view(np.pad(strength, [(0, 0), (reach, reach)]), 2 * reach + 1, 1).max(-1)
    peaks = (strength == around) & (strength > FAINTEST_EXPORT * strength.max(1, keepdims=True))
    rows = zip(bins, peaks, velocity, strict=True)
    return {numbers[bin]: (run.time.values[peak], values[peak]) for bin, peak, values in rows}


VELOCITY_EXPORTS: dict[str, Callable[[StoredRun], str]] = {
    "vnmo.vfunc": lambda run: format_vfunc(_picks(run), TITLE, run.frame),
    "vnmo.par": lambda run: format_sunmo(_picks(run), TITLE, run.frame),
}
"""The text of each file of velocities in a run folder: VFUNC cards, and parameters for `sunmo par=`."""
