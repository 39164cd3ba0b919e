"""Test records: shots on which the recorder fed one signal, such as a tone or a pulse, to every channel."""

import numpy as np

from jaxcrs.inspection.cleaning.neighbours import Neighbours, batches, correlation
from jaxcrs.survey.survey import Traces

FEWEST_CHANNELS = 4
IDENTICAL = 0.95  # the correlation between the channels of a test record is above this
CLOSER = 10  # and this many times closer to 1 than in the median shot, whose channels may share their hum,
DIFFERENT = 0.99  # but must correlate less than this


def find_test_records(traces: Traces, count: int, neighbours: Neighbours) -> np.ndarray:
    """The shots whose nearest, middle and farthest traces are the same, where those of most shots differ."""
    first, size = neighbours.bounds[:-1], np.diff(neighbours.bounds)
    shots = np.flatnonzero(size >= FEWEST_CHANNELS)
    chosen = np.column_stack([first, first + size // 2, first + size - 1])
    likeness = np.zeros(len(size))
    for part in batches(shots, 3 * count):
        samples = np.asarray(traces[neighbours.by_shot[chosen[part].ravel()]], float)
        change = np.diff(samples).reshape(len(part), 3, -1)  # a bias that the channels share does not count
        likeness[part] = np.abs(correlation(change[:, :1], change[:, 1:])).min(1)
    if not len(shots) or (usual := np.median(likeness[shots])) > DIFFERENT:
        return shots[:0]
    return np.flatnonzero(likeness > max(IDENTICAL, 1 - (1 - usual) / CLOSER))
