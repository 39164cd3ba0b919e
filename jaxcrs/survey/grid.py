"""The grid of CMP bins, and the assignment of traces to them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.survey.spilling import spilled

MAX_EMPTY = 50  # a grid may have this many bins for each that holds a trace


@dataclass(frozen=True, eq=False)
class Grid:
    """The bins of a line or a volume.

    Attributes:
        spacing: the size of a bin along each bin axis, m.
        centres: (*bins,) positions: easting + i northing, m.
        numbers: for each bin axis, its CMP numbers, or its inline or crossline numbers.
        axes: in a volume, the unit vector along each bin axis.
    """

    spacing: tuple[float, ...]
    centres: np.ndarray
    numbers: tuple[range, ...]
    axes: tuple[complex, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of bins along each bin axis."""
        return self.centres.shape

    @property
    def size(self) -> int:
        """The number of bins."""
        return self.centres.size

    @property
    def volume(self) -> bool:
        """Whether there are two bin axes."""
        return len(self.spacing) == 2

    def some_bins(self, most: int) -> np.ndarray:
        """The row-major numbers of at most so many bins, evenly spaced from the first to the last."""
        return np.unique(np.linspace(0, self.size - 1, most).astype(int))

    def describe(self) -> str:
        """The grid in a few words."""
        count = " x ".join(f"{n:,}" for n in self.shape)
        size = " x ".join(f"{s:.4g}" for s in self.spacing)
        return f"{count} {'bins' if self.volume else 'CMPs'} of {size} m"

    def on_axes(self, vectors: np.ndarray | complex) -> np.ndarray:
        """In a volume: vectors of easting + i northing as along the first bin axis + i the second."""
        return np.asarray((vectors / self.axes[0]).real + 1j * (vectors / self.axes[1]).real)

    def on_map(self, vectors: np.ndarray | complex) -> np.ndarray:
        """The inverse of :meth:`on_axes`."""
        return np.asarray(vectors.real * self.axes[0] + vectors.imag * self.axes[1])

    @property
    def cmp_numbers(self) -> range:
        """The bins' CMP numbers. A volume's count its bins from 1, inline by inline."""
        return range(1, self.size + 1) if self.volume else self.numbers[0]

    def bins_of(self, cmps: tuple[float, ...]) -> np.ndarray:
        """The bins that have these CMP numbers."""
        numbers = self.cmp_numbers
        if missing := [cmp for cmp in cmps if cmp != int(cmp) or int(cmp) not in numbers]:
            raise InputError(
                f"There is no CMP {missing[0]:g}: they run from {numbers[0]} to {numbers[-1]} in steps of "
                f"{numbers.step}."
            )
        return np.array([numbers.index(int(cmp)) for cmp in cmps])


@dataclass(frozen=True, eq=False)
class Binning:
    """Where each trace of a survey lies on a grid.

    Attributes:
        grid: the bins.
        bin: each trace's row-major bin number, or -1 if it is left out.
        displacement: from its bin's centre, m. In a volume it is complex: along the first bin axis + i the second.
        half_offset: from its midpoint to its receiver, m, in the same form.
        notes: how the grid was chosen.
    """

    grid: Grid
    bin: np.ndarray
    displacement: np.ndarray
    half_offset: np.ndarray
    notes: tuple[str, ...]

    def __post_init__(self) -> None:
        for name in ("bin", "displacement", "half_offset"):
            object.__setattr__(self, name, spilled(getattr(self, name)))

    @cached_property
    def fold(self) -> np.ndarray:
        """The number of traces in each bin, row-major."""
        return np.bincount(self.bin[self.bin >= 0], minlength=self.grid.size)

    @property
    def typical_fold(self) -> float:
        """The fold of the bin that the median trace lies in."""
        return float(np.median(self.fold[self.bin[self.bin >= 0]]))

    @cached_property
    def _order(self) -> tuple[np.ndarray, np.ndarray]:
        # Sorted by geometry alone, so that the order of the input does not change the order of the sums.
        order = np.lexsort((self.half_offset.real < 0, self.displacement.real, np.abs(self.half_offset), self.bin))
        return spilled(order[(self.bin < 0).sum() :]), np.cumsum(self.fold) - self.fold

    def slots(self, bins: np.ndarray, fold: int = 0) -> np.ndarray:
        """The trace numbers of bins by offset, padded with -1 to the largest fold, or to ``fold``. Bin -1 is empty."""
        return self.ranked(bins, np.arange(max(self.fold.max(), fold)))

    def ranked(self, bins: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        """The numbers of the traces with these (..., n) ranks by offset in some bins, or -1 where there is none."""
        order, starts = self._order
        used = (ranks < self.fold[bins][..., None]) & (bins >= 0)[..., None]
        return np.where(used, order[np.minimum(starts[bins][..., None] + ranks, len(order) - 1)], -1)


def check_size(indices: np.ndarray, spacing: tuple[float, ...]) -> None:
    """Refuse a grid that is nearly all empty, before it is allocated. ``indices`` is (traces, bin axes)."""
    size = math.prod(float(n) + 1 for n in np.ptp(indices, axis=0))
    if size > 1000 and (
        size > MAX_EMPTY * len(indices) or size > MAX_EMPTY * len(np.unique(indices @ [1, 1j][: len(spacing)]))
    ):
        raise InputError(
            f"Bins of {min(spacing):.3g} m would number {size:,.0f}, nearly all empty; "
            f"the limit is {MAX_EMPTY} for each bin with a trace. "
            "Give a larger --cmp-spacing, or check the coordinates with `jaxcrs info`."
        )
