"""Which traces a trace should resemble, and reading a survey in samples and batches of bounded size."""

from collections.abc import Iterator

import numpy as np

from jaxcrs.survey.curves import principal_direction
from jaxcrs.survey.survey import Survey, stations

BATCH = 500_000  # samples held at a time
REACH = 3  # a trace is compared with this many neighbours on each side
STATION_SCALE = 1000  # stations are told apart to 0.001 in a survey scaled to this size, whatever its units
MAD_TO_SIGMA = 1.4826  # the standard deviation of a normal distribution over its median absolute deviation


def batches(index: np.ndarray, samples_each: int) -> Iterator[np.ndarray]:
    """``index`` in consecutive parts of about :data:`BATCH` samples."""
    size = max(BATCH // samples_each, 1)
    return (index[first : first + size] for first in range(0, len(index), size))


def some(index: np.ndarray, count: int) -> np.ndarray:
    """At most ``count`` of ``index``, at random so as not to favour a channel, and the same in every run."""
    return np.sort(np.random.default_rng(0).choice(index, min(count, len(index)), replace=False))


def unit(samples: np.ndarray) -> np.ndarray:
    """Traces scaled to unit energy, in double precision. Those that are all zero stay so."""
    samples = np.asarray(samples, float)
    return samples / np.maximum(np.sqrt(np.einsum("...t,...t->...", samples, samples)), 1e-300)[..., None]


def correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The normalised correlation at zero lag of each pair of traces."""
    return np.einsum("...t,...t->...", unit(first), unit(second))


def scatter(values: np.ndarray) -> float:
    """The standard deviation of values about zero, unaffected by a minority of wild ones."""
    return float(MAD_TO_SIGMA * np.median(np.abs(values)))


def around(place: np.ndarray, first: np.ndarray | int, stop: np.ndarray | int, reach: int = REACH) -> np.ndarray:
    """(places, 2 reach): the nearest other places from ``first`` to before ``stop``. Too few are repeated."""
    start = np.maximum(np.minimum(place - reach, stop - 2 * reach - 1), first)
    others = start[:, None] + np.arange(2 * reach)
    return np.minimum(others + (others >= place[:, None]), np.reshape(stop, (-1, 1)) - 1)


def _shots(source: np.ndarray, receiver: np.ndarray) -> np.ndarray:
    """Shot numbers. The nth trace with one source and receiver belongs to the nth shot at that place."""
    size = max(float(np.abs(receiver - receiver[0]).max()), float(np.abs(source - source[0]).max()), 1e-30)
    place, station = (stations((end - end[0]) * (STATION_SCALE / size), 0) for end in (source, receiver))
    order = np.lexsort((station, place))
    rank = np.arange(len(order))
    new = np.diff(place[order] * (station.max() + 1) + station[order], prepend=-1) > 0
    repeat = np.empty_like(place)
    repeat[order] = rank - np.maximum.accumulate(rank * new)
    return np.unique(place * (repeat.max() + 1) + repeat, return_inverse=True)[1]


class Neighbours:
    """The live traces of a survey in two orders: by offset within each shot, and by shot within each offset.

    A real arrival shows on a trace's neighbours in one order at least, however steep it is. A defect does not.

    Attributes:
        shot: each trace's shot, numbered along the line. Repeats at one place are shots of their own, and a stacked
            section counts as one shot.
        by_shot: the numbers of the live traces, sorted by shot and then by offset.
        by_offset: the same, sorted by offset and then by shot.
        bounds: where each shot starts in ``by_shot``, and where the last one ends.
        direction: the direction of the line, as a complex number of unit length.
    """

    def __init__(self, survey: Survey) -> None:
        live = np.flatnonzero(survey.live)
        self.direction = principal_direction(survey.midpoint[live])
        self.shot = np.zeros(len(survey), int)
        if not survey.stacked:
            self.shot[live] = _shots(survey.source[live] / self.direction, survey.receiver[live])
        offset = survey.offset[live]
        offset = np.round(offset / max(offset.max(), 1e-30), 4)  # so that rounding errors do not shuffle equal offsets
        self.by_shot = live[np.lexsort((offset, self.shot[live]))]
        self.bounds = np.searchsorted(self.shot[self.by_shot], np.arange(self.shot.max() + 2))
        self.by_offset = live[np.lexsort((self.shot[live], offset))]
        self._place = np.zeros((2, len(survey)), int)
        self._place[0, self.by_shot] = self._place[1, self.by_offset] = np.arange(len(live))

    def members(self, shot: int) -> np.ndarray:
        """A shot's traces, from the nearest offset to the farthest."""
        return self.by_shot[self.bounds[shot] : self.bounds[shot + 1]]

    def rank(self, index: np.ndarray) -> np.ndarray:
        """How many traces of its shot have a smaller offset than each of these."""
        return self._place[0, index] - self.bounds[self.shot[index]]

    def in_shot(self, index: np.ndarray) -> np.ndarray:
        """(traces, 2 REACH): the traces of the same shot with the most similar offsets, in order of offset."""
        shot = self.shot[index]
        return self.by_shot[around(self._place[0, index], self.bounds[shot], self.bounds[shot + 1])]

    def at_offset(self, index: np.ndarray) -> np.ndarray:
        """(traces, 2 REACH): the traces of the same offset in the nearest shots, or else of the most similar offset."""
        return self.by_offset[around(self._place[1, index], 0, len(self.by_offset))]
