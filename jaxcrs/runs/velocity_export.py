"""Exporting a run's NMO velocities for other programs."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxcrs.coherence.significance import RELIABLE
from jaxcrs.io.tables.velocity_cards import format_sunmo, format_vfunc
from jaxcrs.methods.multiples.recognition import are_primaries, sea_bed_of
from jaxcrs.runs.reopening import stacked_line
from jaxcrs.runs.stored import StoredRun

TITLE = "NMO velocity of coherent events"
VFUNC_STEP = 20  # CMPs between exported functions
PICK_SEPARATION = 1.5  # a pick must be the strongest sample within this many periods
INTERVAL_RANGE = (0.5, 4.0)  # of an interval velocity, as a multiple of the NMO velocity above it
FAINTEST_EXPORT = 1e-3  # picks weaker than this share of their trace's strongest are left out


def _with_real_intervals(times: np.ndarray, velocities: np.ndarray, weights: np.ndarray) -> list[int]:
    """The picks of most weight in all between which Dix's formula gives interval velocities that rock can have."""
    moments, totals, chains = velocities.astype(float) ** 2 * times, list[float](), list[list[int]]()
    for last, weight in enumerate(weights):
        squared = (moments[last] - moments[:last]) / (times[last] - times[:last]) / velocities[:last] ** 2
        above = np.flatnonzero((squared > INTERVAL_RANGE[0] ** 2) & (squared < INTERVAL_RANGE[1] ** 2))
        best = max(above, key=totals.__getitem__, default=None)
        totals.append(weight + (0 if best is None else totals[best]))
        chains.append([*([] if best is None else chains[best]), last])
    return chains[int(np.argmax(totals))] if chains else []


def _along_events(run: StoredRun, bin: int, samples: np.ndarray) -> np.ndarray:
    """The NMO velocity of some samples of a bin, as the median along their events as far as the next function."""
    bins = np.arange(max(bin - VFUNC_STEP // 2, 0), min(bin + VFUNC_STEP // 2 + 1, run.grid.size))
    slope = 2 * np.sin(np.radians(run.file("angle")[np.array([bin])][0, samples])) / run.settings.v0
    moved = samples + np.rint(np.outer(bins - bin, slope) * run.grid.spacing[0] / run.time.step).astype(int)
    velocity, reliability = (
        np.take_along_axis(values, moved.clip(0, run.time.count - 1), 1)
        for values in (run.file("vnmo")[bins], run.reliability(bins))
    )
    return np.asarray(np.quantile(velocity, 0.5, 0, weights=reliability * (velocity > 0), method="inverted_cdf"))


@lru_cache(maxsize=1)  # both files are written from them
def _picks(run: StoredRun) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """The NMO velocity at the peak of each reliable primary, at every few CMPs, by CMP number."""
    (numbers,), picks = run.grid.numbers, {}
    bins = np.arange(min(VFUNC_STEP, len(numbers)) // 2, len(numbers), VFUNC_STEP)
    stack, coherence, fold, velocity = (run.file(name)[bins] for name in ("stack", "coherence", "fold", "vnmo"))
    reliability = run.reliability(bins)
    strength = np.abs(stack) * coherence * run.coherent(coherence, fold) * (reliability > RELIABLE) * (velocity > 0)
    if sea := sea_bed_of(line := stacked_line(run)):
        strength *= are_primaries(line, sea, bins)[0]
    reach = max(round(PICK_SEPARATION / run.settings.frequency / run.time.step), 1)
    around = sliding_window_view(np.pad(strength, [(0, 0), (reach, reach)]), 2 * reach + 1, 1).max(-1)
    peaks = (strength == around) & (strength > FAINTEST_EXPORT * strength.max(1, keepdims=True))
    for bin, samples, weights in zip(bins.tolist(), map(np.flatnonzero, peaks), reliability * coherence, strict=True):
        times, velocities = run.time.values[samples], _along_events(run, bin, samples) if samples.size else np.zeros(0)
        kept = _with_real_intervals(times, velocities, weights[samples])
        picks[numbers[bin]] = times[kept], velocities[kept]
    return picks


VELOCITY_EXPORTS: dict[str, Callable[[StoredRun], str]] = {
    "vnmo.vfunc": lambda run: format_vfunc(_picks(run), TITLE, run.frame),
    "vnmo.par": lambda run: format_sunmo(_picks(run), TITLE, run.frame),
}
"""The text of each file of velocities in a run folder: VFUNC cards, and parameters for `sunmo par=`."""
