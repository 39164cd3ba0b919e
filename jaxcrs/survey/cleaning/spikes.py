"""Spikes: a few samples far larger than those around them, and than neighbouring traces at that time."""

import numpy as np

from jaxcrs.survey.cleaning.neighbours import REACH, Neighbours, batches
from jaxcrs.survey.survey import Traces

CORE, FLANK = 2, 10  # a spike lies within CORE samples of its peak, and is compared with the rest within FLANK
# The three ratios are empirical. Gaussian noise reaches none of them.
OVER_TRACE = 8  # a spike is this many times rougher than its trace is on average,
OVER_FLANKS = 5  # this many times larger than its flanks,
OVER_NEIGHBOURS = 4  # and this many times rougher than the traces of its offset
NEIGHBOURHOOD = 32  # samples before and after a spike within which those traces are looked at


def _roughness(samples: np.ndarray) -> np.ndarray:
    """The size of the second difference, in which bias and swell hardly show."""
    padded = np.pad(samples / 4, [(0, 0), (1, 1)], mode="reflect")
    return np.abs(2 * padded[:, 1:-1] - padded[:, 2:] - padded[:, :-2])


def sharp_samples(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of the samples that look like spikes when each trace is taken alone."""
    rough, count = _roughness(samples), samples.shape[1]
    row, column = np.nonzero(rough > OVER_TRACE * rough.mean(1, keepdims=True, dtype=float))
    lag = np.arange(-FLANK, FLANK + 1)
    place = column[:, None] + lag
    # Beyond an end of the trace, the flank on the other side is used twice.
    outside = (place < 0) | (place >= count)
    window = samples[row[:, None], np.where(outside, column[:, None] - lag, place)].astype(float)
    size = np.abs(window - np.median(window, 1, keepdims=True))
    flanks = np.sort(size[:, np.abs(lag) > CORE], 1)[:, -2]  # the largest may be another spike
    sharp = size[:, FLANK] > OVER_FLANKS * flanks
    return row[sharp], column[sharp]


def find_spikes(traces: Traces, index: np.ndarray, count: int, neighbours: Neighbours) -> dict[int, np.ndarray]:
    """The spikes on these traces of ``count`` samples, as sample numbers by trace number."""
    from scipy.ndimage import maximum_filter1d

    spikes = {}
    for part in batches(index, count):
        samples = np.asarray(traces[part])
        row, column = sharp_samples(samples)
        for rows in batches(np.unique(row), 2 * REACH * count):
            others = _roughness(np.asarray(traces[neighbours.at_offset(part[rows]).ravel()]))
            others = maximum_filter1d(others, 2 * NEIGHBOURHOOD + 1).reshape(len(rows), -1, count)
            for one, own, usual in zip(rows, _roughness(samples[rows]), others, strict=True):
                sharp = column[row == one]
                if (own[sharp] / OVER_NEIGHBOURS > np.median(usual[:, sharp], 0)).any():
                    # Inside a spike of several samples the second difference is small, so judge by the nearest edge.
                    edge = maximum_filter1d(own, 2 * CORE + 1)[sharp]
                    spikes[int(part[one])] = sharp[edge / OVER_NEIGHBOURS > np.median(usual[:, sharp], 0)]
    return spikes
