"""The traces that are looked at: short runs of adjacent bins, at places all over the survey."""

from dataclasses import dataclass

import numpy as np

from jaxcrs.survey.grid import Binning

RUN = 7  # adjacent bins at each place
TRACES = 4000  # about this many traces are sampled
PLACES = (6, 16)  # the fewest and the most places, if the survey has room for them
MOST_FOLD = 96  # traces taken from one bin
CLASSES = 128  # the most offset classes


@dataclass(frozen=True, eq=False)
class Sample:
    """Some traces of a survey, sorted into places, bins and classes of offset.

    Attributes:
        traces: their numbers in the survey.
        column: each one's place times :data:`RUN`, plus its bin's position in the run.
        offset_class: each one's index into ``offsets``.
        offsets: (classes,) full offsets in rising order, m.
        bins: (places,) the middle bin of each run.
        spacing: from one bin of a run to the next, m.
    """

    traces: np.ndarray
    column: np.ndarray
    offset_class: np.ndarray
    offsets: np.ndarray
    bins: np.ndarray
    spacing: float

    @classmethod
    def of(cls, binning: Binning, beside: int = 0) -> "Sample":
        """Sample a survey where its fold is good.

        In a volume the runs lie along the inlines, and each bin is joined by those of so many inlines ``beside`` it on
        either side.
        """
        length = binning.grid.shape[-1]
        rows = np.arange(binning.grid.size).reshape(-1, length)
        runs = np.pad(rows, [(0, 0), (0, -length % RUN)], constant_values=-1).reshape(-1, RUN)
        fold = (binning.fold[runs] * (runs >= 0)).sum(1)
        usual = np.quantile(fold[fold > 0], 0.75)
        runs = runs[fold >= usual / 2]
        count = int(np.clip(TRACES / usual, *PLACES))
        runs = runs[np.unique(((np.arange(count) + 0.5) * len(runs) / count).astype(int))]
        joined = runs.reshape(-1, 1) + length * np.arange(-beside, beside + 1)
        joined[(runs.reshape(-1, 1) < 0) | (joined < 0) | (joined >= binning.grid.size)] = -1
        slots = binning.slots(joined).reshape(runs.size, -1)
        filled = (slots >= 0).sum(1, keepdims=True)  # a crowded bin thins no other
        slots[(np.cumsum(slots >= 0, 1) - 1) % np.maximum(-(-filled // MOST_FOLD), 1) > 0] = -1
        column, traces = np.nonzero(slots >= 0)[0], slots[slots >= 0]
        offset = 2 * np.abs(binning.half_offset[traces]).astype(float)
        member = _offset_classes(offset)
        offsets = np.bincount(member, offset) / np.bincount(member)
        middle = np.where(runs[:, RUN // 2] >= 0, runs[:, RUN // 2], runs[:, 0])
        return cls(traces, column, member, offsets, middle, binning.grid.spacing[-1])

    def panel(self, values: np.ndarray, together: int = 1) -> np.ndarray:
        """Sum (traces, samples) values into a (classes, samples, columns) view, with so many bins ``together``."""
        from scipy.sparse import csr_array

        columns, count = len(self.bins) * RUN // together, len(self.traces)
        cell = self.offset_class * columns + self.column // together
        summing = csr_array(
            (np.ones(count, np.float32), (cell, np.arange(count))), (len(self.offsets) * columns, count)
        )
        return np.asarray(summing @ values).reshape(len(self.offsets), columns, -1).transpose(0, 2, 1)


def _offset_classes(offset: np.ndarray) -> np.ndarray:
    """Each trace's class: one for each of the survey's regular offsets, or else :data:`CLASSES` of equal width."""
    share = (offset - offset.min()) / (np.ptp(offset) or 1)
    member = np.unique(np.rint(share * 16 * CLASSES), return_inverse=True)[1]
    return member if member.max() < CLASSES else np.unique(np.rint(share * (CLASSES - 1)), return_inverse=True)[1]
