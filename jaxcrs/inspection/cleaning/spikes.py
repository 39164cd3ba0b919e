"""Spikes: a few samples far larger than those around them, and than neighbouring traces at that time."""

import numpy as np

from jaxcrs.inspection.cleaning.neighbours import REACH, Neighbours, batches
from jaxcrs.survey.survey import Traces

CORE, FLANK = 2, 10  # a spike lies within CORE samples of its peak, and is compared with the rest within FLANK
# The ratios are empirical. Gaussian noise reaches none of them.
OVER_TRACE = 8  # a spike is this many times rougher than its trace is on average,
OVER_FLANKS = 5  # this many times larger than its flanks,
OVER_NEIGHBOURS = 4  # and this many times rougher than the median trace of its offset,
OVER_QUIETEST = 20  # or than the quietest of them, since the others may have spikes too
ROUNDS = 4  # large spikes hide smaller ones, so a trace is searched again after it has been mended
NEIGHBOURHOOD = 32  # samples before and after a spike within which those traces are looked at


def _roughness(samples: np.ndarray) -> np.ndarray:
    """The size of the second difference, in which bias and swell hardly show."""
    return np.pad(np.abs(np.diff(samples / 4, 2)), [(0, 0), (1, 1)], mode="edge")


def sharp_samples(samples: np.ndarray) -> np.ndarray:
    """Which of (traces, samples) look like spikes when each trace is taken alone."""
    rough, count = _roughness(samples), samples.shape[1]
    row, column = np.nonzero(rough > OVER_TRACE * rough.mean(1, keepdims=True, dtype=float))
    lag = np.arange(-FLANK, FLANK + 1)
    place = column[:, None] + lag
    # Beyond an end of the trace, the flank on the other side is used twice.
    place = np.where((place < 0) | (place >= count), column[:, None] - lag, place)
    window = samples[row[:, None], place].astype(float)
    size = np.abs(window - np.median(window, 1, keepdims=True))
    flanks = np.sort(size[:, np.abs(lag) > CORE], 1)[:, -2:-1]  # the largest may be another spike
    large = size > OVER_FLANKS * flanks
    which, where = np.nonzero(large & large[:, FLANK, None] & (np.abs(lag) <= CORE))
    sharp = np.zeros(samples.shape, bool)
    sharp[row[which], place[which, where]] = True
    return sharp


def interpolate(trace: np.ndarray, bad: np.ndarray) -> None:
    """Replace these samples of a trace by straight lines between the others."""
    good = np.delete(np.arange(len(trace)), bad)
    trace[bad] = np.interp(bad, good, trace[good])


def _spikes_among(samples: np.ndarray, sharp: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Which samples are spikes, given those that are sharp and the usual roughness at each. Mends ``samples``."""
    from scipy.ndimage import maximum_filter1d

    spikes, rows = np.zeros_like(sharp), np.arange(len(samples))
    for _ in range(ROUNDS):
        # Inside a spike of several samples the second difference is small, so judge by the nearest edge.
        sharp = sharp & (maximum_filter1d(_roughness(samples[rows]), 2 * CORE + 1) / OVER_NEIGHBOURS > usual[rows])
        spikes[rows] |= sharp
        rows = rows[sharp.any(1)]
        for row in rows:
            interpolate(samples[row], np.flatnonzero(spikes[row]))
        sharp = sharp_samples(samples[rows])
    return spikes


def find_spikes(
    traces: Traces, index: np.ndarray, neighbours: Neighbours, crosstalk: np.ndarray
) -> dict[int, np.ndarray]:
    """The spikes on these traces, as sample numbers by trace number.

    ``crosstalk`` says for each sample whether a spike there is one even if the neighbours have it too.
    """
    from scipy.ndimage import maximum_filter1d

    spikes, count = dict[int, np.ndarray](), len(crosstalk)
    for part in batches(index, count):
        samples = np.asarray(traces[part])
        sharp = sharp_samples(samples)
        for rows in batches(np.flatnonzero(sharp.any(1)), 2 * REACH * count):
            others = _roughness(np.asarray(traces[neighbours.at_offset(part[rows]).ravel()]))
            others = maximum_filter1d(others, 2 * NEIGHBOURHOOD + 1).reshape(len(rows), -1, count)
            # An arrival that an end of the record cuts off looks like a spike, so one there must exceed all arrivals.
            others[..., :FLANK] = others[..., -FLANK:] = np.median(others.max(2), 1)[:, None, None]
            others.sort(1)
            usual = np.minimum(others[:, REACH - 1 : REACH + 1].mean(1), OVER_QUIETEST / OVER_NEIGHBOURS * others[:, 0])
            found = _spikes_among(samples[rows], sharp[rows], usual * ~crosstalk)
            spikes |= {int(one): np.flatnonzero(bad) for one, bad in zip(part[rows], found, strict=True) if bad.any()}
    return spikes
