"""Traces that are mended as they are read, by edits that were decided beforehand for each trace."""

import numpy as np

from jaxcrs.survey.cleaning.hum import fitted_hum
from jaxcrs.survey.cleaning.neighbours import BATCH
from jaxcrs.survey.signal import mute_length, smooth_step
from jaxcrs.survey.survey import Traces

BURST_TAPER = 4  # samples over which a trace fades on each side of a muted burst


class Mended:
    """A survey's traces with its edits applied. At first there are none.

    Attributes:
        spikes: for some traces, the samples to replace by interpolation.
        slow: for bias and for swell, which traces have it, and orthonormal (functions, samples) that describe it.
        hum: which traces have hum, and the (functions, samples) sinusoids that describe it.
        bursts: for some traces, the (bursts, 2) first and last samples to mute.
        scale: each trace's factor, which is negative to reverse it.
    """

    def __init__(self, traces: Traces, count: int) -> None:
        self.traces = traces
        self.spikes: dict[int, np.ndarray] = {}
        self.slow: list[tuple[np.ndarray, np.ndarray]] = []
        self.hum: tuple[np.ndarray, np.ndarray] | None = None
        self.bursts: dict[int, np.ndarray] = {}
        self.scale = np.ones(count, np.float32)

    def _without_slow(self, samples: np.ndarray, index: np.ndarray) -> np.ndarray:
        samples = samples.copy()
        for affected, basis in self.slow:
            rows = affected[index]
            samples[rows] -= samples[rows] @ basis.T @ basis
        return samples

    def _without_steady_noise(self, samples: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Traces less their bias, swell and hum. What was muted stays zero."""
        recorded = np.arange(samples.shape[1]) >= mute_length((samples != 0).argmax(1))[:, None]
        samples = samples.astype(float)
        if self.hum is not None:
            rows, basis = self.hum[0][index], self.hum[1]
            # Hum leaks into the fit of slow noise at the ends of a trace, so a second pass fits what the first left.
            for _ in range(2 if self.slow else 1):
                samples[rows] -= fitted_hum(self._without_slow(samples[rows], index[rows]), basis)
        return self._without_slow(samples, index) * recorded

    def __getitem__(self, index: np.ndarray) -> np.ndarray:
        samples = np.array(self.traces[index], np.float32)
        clock = np.arange(samples.shape[1])
        for row, trace in enumerate(index.tolist() if self.spikes else ()):
            if (bad := self.spikes.get(trace)) is not None:
                good = np.delete(clock, bad)
                samples[row, bad] = np.interp(bad, good, samples[row, good])
        if steady := [affected[index] for affected, _ in self.slow + ([self.hum] if self.hum else [])]:
            for rows in np.array_split(np.flatnonzero(np.any(steady, 0)), samples.size // BATCH + 1):
                samples[rows] = self._without_steady_noise(samples[rows], index[rows])
        for row, trace in enumerate(index.tolist() if self.bursts else ()):
            for first, last in self.bursts.get(trace, ()):
                samples[row] *= smooth_step(np.maximum(first - clock, clock - last) / BURST_TAPER)
        rows = np.flatnonzero(self.scale[index] != 1)
        samples[rows] *= self.scale[index[rows], None]
        return samples
