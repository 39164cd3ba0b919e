"""Velocities that are given at some places of a line or a volume, and the corridor that they make."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:  # `info` must not wait for JAX
    from jaxcrs.core.shapes import Array


def _hats(at: Array, knots: np.ndarray, series: np.ndarray) -> Array:
    """(at, knots): the weights of linear interpolation within each series of rising knots, held beyond its ends."""
    xp, gap = at.__array_namespace__(), np.where(np.diff(series) == 0, np.diff(knots), np.inf)
    distance = at[:, None] - knots[None]
    return xp.maximum(1 - xp.maximum(-distance / np.r_[np.inf, gap][None], distance / np.r_[gap, np.inf][None]), 0)


def place_weights(bins: Array, places: np.ndarray, crosslines: int = 0) -> Array:
    """(bins, places): how much of its value each bin takes from each of some places, whose numbers rise.

    It is linear along a line. In a volume of so many ``crosslines``, it is linear along the inlines that have places,
    and then across them.
    """
    if not crosslines:
        return _hats(bins, places, 0 * places)
    inlines, member = np.unique(places // crosslines, return_inverse=True)
    across = _hats(bins // crosslines, inlines, 0 * inlines)
    return across[:, member] * _hats(bins % crosslines, places % crosslines, member)


@dataclass(frozen=True)
class LocalSlowest:
    """The lower edge of a velocity corridor at some places. It is linear between places and times.

    Attributes:
        bins: the places, as rising bin numbers from zero.
        times: rising zero-offset times, s.
        velocities: ``velocities[place][time]``, m/s.
        only_later: set no limit before the first of the times.
        width: the upper edge over the lower one, if the corridor has a local upper edge too, as a guide does.
        crosslines: the number of bins in an inline of a volume. It is zero for a line.
    """

    bins: tuple[float, ...]
    times: tuple[float, ...]
    velocities: tuple[tuple[float, ...], ...]
    only_later: bool = False
    width: float | None = None
    crosslines: int = 0

    def at(self, bins: Array, times: np.ndarray) -> np.ndarray:
        """The least velocity at some (bins,) numbers, which may be traced, and (times,) in seconds.

        Returns:
            A (bins, times) array, m/s.
        """
        xp, before = bins.__array_namespace__(), 0 if self.only_later else None
        places = xp.asarray(
            np.array([np.interp(times, self.times, row, before) for row in self.velocities], np.float32)
        )
        share = xp.astype(place_weights(bins, np.array(self.bins), self.crosslines), xp.float32)
        return (share[..., None] * places[None]).sum(1)
