"""Slant stacks of a volume's round aperture in two steps, which take less than half the work of one.

The aperture is cut into chords along the second bin axis. Each chord is stacked once for each distinct slope along it.
A trial slope then only shifts and adds one stack from each chord.
"""

from dataclasses import dataclass

import numpy as np

from jaxcrs.core.gathers import Neighbourhood
from jaxcrs.core.shapes import Array
from jaxcrs.inversion.trials import Slopes


@dataclass(frozen=True)
class Chords:
    """The chords of an aperture, and the parts of the trial slopes along and across them.

    Attributes:
        bins: (longest, chords): each chord's bins, by their places in the neighbourhood.
        used: the same shape: one, or zero where a short chord repeats its last bin.
        along: (distinct,): the slopes along the chords, s/m.
        stack: (chords, trials): which of the (chords x distinct) stacks each trial takes from each chord.
        delay: (chords, trials): and how much later it reads that stack, s.
    """

    bins: np.ndarray
    used: np.ndarray
    along: Array
    stack: np.ndarray
    delay: Array

    @classmethod
    def of(cls, near: Neighbourhood, slopes: Slopes) -> "Chords":
        """The chords of a volume's neighbourhood."""
        across, first, lengths = np.unique(near.steps[:, 0], return_index=True, return_counts=True)
        place = np.arange(lengths.max())[:, None]
        along, which = np.unique(slopes.lattice[:, 1], return_inverse=True)
        return cls(
            first + np.minimum(place, lengths - 1),
            (place < lengths).astype(np.float32),
            slopes.step * along,
            (len(along) * np.arange(len(across))[:, None] + which).astype(np.int32),
            slopes.step * np.outer(across * near.spacing[0], slopes.lattice[:, 0]).astype(np.float32),
        )
