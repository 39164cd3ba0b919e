"""The geometry of a bounded part of a survey, with no unit of length assumed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxcrs.survey.curves import principal_direction
from jaxcrs.survey.survey import Survey

MOST_TRACES = 20_000  # of a larger survey, only the shots nearest to its middle trace are looked at
SAME_PLACE = 1e-5  # positions closer than this share of the survey's size are one station
SAME_OFFSET = 0.08  # offsets that differ by less than this share are one offset, blurred by errors of navigation
USEFUL_FOLD = 4  # midpoint cells are enlarged until the typical trace shares its cell with this many


def numbered(positions: np.ndarray, cell: float) -> np.ndarray:
    """For each position, the number of the square of side ``cell`` that holds it. The first lies at a centre."""
    local = (positions - positions[0]) / cell
    east, north = (np.rint(part).astype(np.int64) for part in (local.real, local.imag))
    return np.unique(east * (np.ptp(north) + 1) + north, return_inverse=True)[1]


@dataclass(frozen=True, eq=False)
class LiveTraces:
    """Some live traces: their numbers in the survey, and their source and receiver positions."""

    index: np.ndarray
    source: np.ndarray
    receiver: np.ndarray

    @classmethod
    def of(cls, survey: Survey) -> "LiveTraces":
        """All the live traces of a survey, or about :data:`MOST_TRACES` of them in whole shots."""
        index = np.flatnonzero(survey.live)
        if len(index) > MOST_TRACES:
            distance = np.abs(survey.source[index] - survey.source[index[len(index) // 2]])
            index = index[distance <= np.partition(distance, MOST_TRACES)[MOST_TRACES]]
        return cls(index, survey.source[index], survey.receiver[index])

    @cached_property
    def offset(self) -> np.ndarray:
        """The distance from source to receiver."""
        return np.abs(self.receiver - self.source)

    @cached_property
    def tolerance(self) -> float:
        """The distance within which two positions are the same."""
        return SAME_PLACE * float(np.abs(self.receiver - self.source[0]).max()) or 1.0

    @cached_property
    def shot(self) -> np.ndarray:
        """The number of each trace's source position."""
        return numbered(self.source, self.tolerance)

    @cached_property
    def along_spread(self) -> np.ndarray:
        """The order that sorts the traces by shot, and then by receiver along the line."""
        return np.lexsort(((self.receiver / principal_direction(self.receiver)).real, self.shot))

    @cached_property
    def interval(self) -> float:
        """The typical distance between neighbouring receivers, within a shot where shots have several."""
        order = self.along_spread
        gaps = np.abs(np.diff(self.receiver[order]))[np.diff(self.shot[order]) == 0]
        if len(gaps := gaps[gaps > self.tolerance]) > len(order) / 8:
            return float(np.median(gaps))
        from scipy.spatial import KDTree

        places = self.receiver[np.unique(numbered(self.receiver, self.tolerance), return_index=True)[1]]
        points = np.column_stack([places.real, places.imag])
        return float(np.median(KDTree(points).query(points[::8], 2)[0][:, 1])) if len(points) > 1 else self.tolerance

    @property
    def has_one_offset(self) -> bool:
        """Whether nearly all traces have the same offset, which may be zero."""
        near, far = np.quantile(self.offset, [0.02, 0.98])
        return bool(far - near <= max(SAME_OFFSET * far, self.tolerance))

    @cached_property
    def gathers(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The order that sorts the traces by CMP and offset; and in it, where each trace's gather starts and stops."""
        midpoint = (self.source + self.receiver) / 2 / principal_direction(self.receiver)
        for size in (0.25, 0.5, 1, 2):
            cell = numbered(midpoint, size * self.interval)
            fold = np.bincount(cell)
            if np.median(fold[cell]) >= USEFUL_FOLD:
                break
        order, stop = np.lexsort((self.offset, cell)), np.cumsum(fold)
        return order, (stop - fold)[cell[order]], stop[cell[order]]
