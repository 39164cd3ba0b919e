"""Traces that are mended as they are read, by edits that were decided beforehand for each trace."""

import numpy as np

from jaxcrs.inspection.cleaning.neighbours import batches
from jaxcrs.inspection.cleaning.spikes import interpolate
from jaxcrs.survey.signal import mute_length, smooth_step
from jaxcrs.survey.spilling import spilled
from jaxcrs.survey.survey import Traces

IN_CACHE = 16  # steady noise is subtracted from this many parts of a batch in turn, so that each stays in cache
BURST_TAPER = 4  # samples over which a trace fades on each side of a muted burst


class Mended:
    """A survey's traces with its edits applied. At first there are none.

    Attributes:
        spikes: for some traces, the samples to replace by interpolation.
        slow: for bias and for swell, which traces have it, and orthonormal (functions, samples) that describe it.
        hum: (traces, functions) amplitudes, and the (functions, samples) sinusoids that they multiply.
        uncovered_spikes: as ``spikes``, but replaced after the steady noise has gone, under which they were hidden.
        bursts: for some traces, the (bursts, 2) first and last samples to mute.
        scale: each trace's factor, which is negative to reverse it.
    """

    def __init__(self, traces: Traces, count: int) -> None:
        self.traces = traces
        self.spikes: dict[int, np.ndarray] = {}
        self.uncovered_spikes: dict[int, np.ndarray] = {}
        self.slow: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        self.hum: tuple[np.ndarray, np.ndarray] | None = None
        self.bursts: dict[int, np.ndarray] = {}
        self.scale = spilled(np.ones(count, np.float32))

    @staticmethod
    def _interpolate(spikes: dict[int, np.ndarray], samples: np.ndarray, index: np.ndarray) -> None:
        for row, trace in enumerate(index.tolist() if spikes else ()):
            if trace in spikes:
                interpolate(samples[row], spikes[trace])

    def _without_steady_noise(self, samples: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Traces less their hum, bias and swell. What was muted stays zero."""
        recorded = np.arange(samples.shape[1]) >= mute_length((samples != 0).argmax(1))[:, None]
        samples = samples.astype(float)
        if self.hum is not None:
            samples -= self.hum[0][index] @ self.hum[1]
        for affected, basis in self.slow.values():
            samples -= (samples @ basis.T * affected[index, None]) @ basis
        samples[~recorded] = 0
        return samples

    def __getitem__(self, index: np.ndarray) -> np.ndarray:
        samples = np.array(self.traces[index], np.float32)
        clock = np.arange(samples.shape[1])
        steady = [affected[index] for affected, _ in self.slow.values()]
        steady += [self.hum[0][index].any(1)] if self.hum else []
        self._interpolate(self.spikes, samples, index)
        if steady:
            for rows in batches(np.flatnonzero(np.any(steady, 0)), IN_CACHE * len(clock)):
                samples[rows] = self._without_steady_noise(samples[rows], index[rows])
        self._interpolate(self.uncovered_spikes, samples, index)
        for row, trace in enumerate(index.tolist() if self.bursts else ()):
            for first, last in self.bursts.get(trace, ()):
                samples[row] *= smooth_step(np.maximum(first - clock, clock - last) / BURST_TAPER)
        rows = np.flatnonzero(self.scale[index] != 1)
        samples[rows] *= self.scale[index[rows], None]
        return samples
