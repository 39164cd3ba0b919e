"""Bursts: short stretches of a trace that are far stronger than anything its neighbours hold from then on."""

import numpy as np

from jaxcrs.inspection.cleaning.neighbours import REACH, Neighbours, batches
from jaxcrs.survey.survey import Traces

WINDOW = 8  # samples: amplitudes are compared as their peaks in windows of this length
# These are empirical.
LEAD = 0.1  # share of the record by which an arrival may come earlier on neighbouring traces
STRONG = 5  # a burst peaks at this many times the amplitude of the neighbours,
EDGE = 1.5  # and lasts as long as it is above this many times
FAINTEST = 0.05  # of the neighbours' peak: the least amplitude that they count as having, even after their last arrival
LONGEST = 0.4  # share of the record; a trace that is strong for longer is noisy as a whole


def _peaks(samples: np.ndarray) -> np.ndarray:
    return np.maximum.reduceat(np.abs(samples), np.arange(0, samples.shape[1], WINDOW), axis=1).astype(float)


def _ceiling(traces: Traces, others: np.ndarray) -> np.ndarray:
    """(traces, windows): the median, over each trace's ``others``, of their peak from shortly before each window on."""
    distinct, place = np.unique(others, return_inverse=True)
    later = np.maximum.accumulate(_peaks(traces[distinct])[:, ::-1], 1)[:, ::-1]
    windows = np.arange(later.shape[1])
    later = np.maximum(later[:, np.maximum(windows - int(LEAD * len(windows)) - 1, 0)], FAINTEST * later[:, :1])
    return np.median(later[place.reshape(others.shape)], 1)


def find_bursts(traces: Traces, index: np.ndarray, count: int, neighbours: Neighbours) -> dict[int, np.ndarray]:
    """The bursts on these traces of ``count`` samples, as (bursts, 2) first and last samples by trace number."""
    bursts = {}
    for part in batches(index, 2 * REACH * count):
        ceiling = np.maximum(_ceiling(traces, neighbours.in_shot(part)), _ceiling(traces, neighbours.at_offset(part)))
        peaks = _peaks(traces[part])
        ratio = peaks / np.maximum(ceiling, 1e-300)
        # A trace that is stronger than its neighbours throughout has another gain, not a burst.
        ratio /= np.maximum(np.median(ratio, 1, keepdims=True), 1)
        for row in np.flatnonzero(ratio.max(1) > STRONG):
            edges = np.flatnonzero(np.diff(ratio[row] > EDGE, prepend=False, append=False)).reshape(-1, 2)
            edges = edges[[ratio[row, first:stop].max() > STRONG for first, stop in edges]]
            outside = np.ones(ratio.shape[1], bool)
            for first, stop in edges:
                outside[first:stop] = False
            if np.mean(~outside) < LONGEST:
                bursts[int(part[row])] = edges * WINDOW - [WINDOW // 2, 1 - WINDOW // 2]
    return bursts
