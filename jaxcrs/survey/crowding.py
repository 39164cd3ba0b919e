"""Crowded bins. Gathers are padded to the fullest bin, which would set the cost unless it is thinned."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from jaxcrs.survey.binned import Binned
from jaxcrs.survey.grid import Binning

FULL_BINS = 0.98  # the quantile of the bins' folds that counts as full fold
CROWDED, ROOM = 2.0, 1.25  # if a bin has over CROWDED times full fold, all are limited to ROOM times
LEAST_LIMIT = 16  # traces: fewer cost too little to be worth merging
TOLERANCE = 0.25  # periods: a trace is added to another where its moveout from that one is known so well

NipRange = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From times (s) to the least and the greatest C that events may have there."""


def fold_limit(binning: Binning) -> int | None:
    """The fold to merge bins down to, or None if none is crowded."""
    full = np.quantile(binning.fold[binning.fold > 0], FULL_BINS, method="lower")
    return max(math.ceil(ROOM * full), LEAST_LIMIT) if binning.fold.max() > max(CROWDED * full, LEAST_LIMIT) else None


def _groups(traces: np.ndarray, half_offset: np.ndarray, count: int) -> list[np.ndarray]:
    """Some traces in so many groups of like offset and equal size. The most central of each comes first."""
    h = half_offset[traces]
    if count == 1:
        return [traces[np.argsort(np.abs(h - h.mean()), kind="stable")]]
    traces = traces[np.argsort(max(h.real, h.imag, key=np.ptp), kind="stable")]
    cut = len(traces) * (count // 2) // count
    return _groups(traces[:cut], half_offset, count // 2) + _groups(traces[cut:], half_offset, count - count // 2)


@dataclass(frozen=True, eq=False)
class _Merged:
    """Traces, of which the first of each of some ``groups`` is read as the mean of its group."""

    binned: Binned
    groups: dict[int, np.ndarray]
    nip_range: tuple[np.ndarray, np.ndarray]

    def _mean(self, group: np.ndarray) -> np.ndarray:
        """The mean of some traces, moved to the offset of the first with the middle of the range of C."""
        from scipy.ndimage import map_coordinates

        survey, h, (low, high) = self.binned.survey, self.binned.binning.half_offset[group, None], self.nip_range
        times = survey.time.values
        there = np.sqrt(np.maximum(times**2 + (low + high) / 2 * (np.abs(h) ** 2 - np.abs(h[0]) ** 2), 0))
        doubt = (high - low) / 2 * np.abs(h - h[0]) * np.abs(h + h[0])  # in the squared time
        used = (doubt <= 2 * times * TOLERANCE / self.binned.frequency) & (there >= survey.onset[group, None])
        used[0], there[0] = True, times
        rows, place = np.indices(there.shape)[0], survey.time.index(there)
        moved = map_coordinates(survey.traces[group], [rows, place], mode="nearest")
        return np.asarray((moved * used).sum(0) / used.sum(0))

    def __getitem__(self, index: np.ndarray) -> np.ndarray:
        samples = np.array(self.binned.survey.traces[index])
        for row in np.flatnonzero(np.isin(index, [*self.groups])):
            samples[row] = self._mean(self.groups[index[row]])
        return samples


def uncrowded(binned: Binned, limit: int | None, nip_range: NipRange) -> Binned:
    """The same bins with at most ``limit`` traces each. In a fuller one, those of like offset are averaged."""
    binning, groups = binned.binning, dict[int, np.ndarray]()
    if limit is None or binning.fold.max() <= limit:
        return binned
    bins = np.array(binning.bin)
    for bin in np.flatnonzero(binning.fold > limit):
        for group in _groups(binning.slots(np.array(bin))[: binning.fold[bin]], binning.half_offset, limit):
            groups[int(group[0])], bins[group[1:]] = group, -1
    traces = _Merged(binned, groups, nip_range(binned.survey.time.values))
    return replace(binned, survey=replace(binned.survey, traces=traces), binning=replace(binning, bin=bins))


@dataclass(frozen=True, eq=False, kw_only=True)
class Turn(Binning):
    """One turn of a ``whole`` binning whose bins give at most ``limit`` traces at a time, spread over their offsets."""

    whole: Binning
    limit: int
    number: int = 0

    @classmethod
    def first(cls, binning: Binning, limit: int | None) -> "Turn":
        """The first turn, which with no limit is all the traces."""
        parts = {item.name: getattr(binning, item.name) for item in fields(Binning)}
        return cls(**parts, whole=binning, limit=int(min(limit or np.inf, binning.fold.max())))

    def __post_init__(self) -> None:
        """The arrays are those of the whole binning, and need no keeping."""

    def turns(self, bins: np.ndarray) -> np.ndarray:
        """How many turns each of some bins needs to give all its traces. After those it begins again."""
        return np.maximum(-(-self.whole.fold[bins] // self.limit) * (bins >= 0), 1)

    @cached_property
    def fold(self) -> np.ndarray:
        """The most traces that each bin gives in any turn."""
        return np.minimum(self.whole.fold, self.limit)

    def slots(self, bins: np.ndarray, fold: int = 0) -> np.ndarray:
        """See :meth:`Binning.slots`."""
        turns = self.turns(bins)[..., None]
        return self.whole.ranked(bins, self.number % turns + turns * np.arange(max(self.limit, fold)))
