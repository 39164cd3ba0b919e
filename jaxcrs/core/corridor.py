"""A least NMO velocity that varies along a line."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class LocalSlowest:
    """The lower edge of a velocity corridor at some places along a line. It is linear between places and times.

    Attributes:
        bins: the places, as rising bin numbers from zero.
        times: rising zero-offset times, s.
        velocities: ``velocities[place][time]``, m/s.
        only_later: set no limit before the first of the times.
    """

    bins: tuple[int, ...]
    times: tuple[float, ...]
    velocities: tuple[tuple[float, ...], ...]
    only_later: bool = False

    def at(self, bins: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The least velocity at some (bins,) numbers, which may be traced, and (times,) in seconds.

        Returns:
            A (bins, times) array, m/s.
        """
        xp, before = bins.__array_namespace__(), 0 if self.only_later else None
        places = [np.interp(times, self.times, row, before) for row in self.velocities]
        position = xp.interp(bins, xp.asarray(self.bins, float), xp.arange(len(places), dtype=float))
        share = xp.maximum(1 - abs(position[:, None] - xp.arange(len(places))[None]), 0)
        return (share[..., None] * xp.asarray(places, xp.float32)[None]).sum(1)
