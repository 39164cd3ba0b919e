"""Measuring whether pairs of traces agree in polarity.

The pairs are cross-correlated in windows of time, and their correlations are stacked. The largest lobe of such a stack
is positive if they agree, whatever moveout or static they have in common.
"""

import numpy as np

from jaxcrs.inspection.cleaning.neighbours import batches
from jaxcrs.survey.survey import Traces, gathered, root_mean_square

# These are empirical.
PLAIN = 2  # standard errors of the correlation at zero lag that show agreement
INDEPENDENT = 2.5  # samples of noise in each period
PERIODS = 6  # the length of a window
POWER = 5  # correlations are raised to this odd power, so that their largest lobe decides
DOUBT = 3  # the weight against agreement of a stack of the same pairs with alternating signs, which holds only noise


class Agreement:
    """The measure, on traces of ``count`` samples and a dominant ``period`` in samples."""

    def __init__(self, traces: Traces, count: int, period: float) -> None:
        self.traces, self.count, self.period = traces, count, period
        self.window = min(max(8 * round(PERIODS * period / 8), 16), count)

    def _spectra(self, index: np.ndarray) -> np.ndarray:
        """(traces, windows, frequencies), of traces scaled to one RMS; zero for the number -1."""
        from scipy import fft

        half = self.window // 2
        samples = np.zeros((len(index), self.count + half), np.float32)
        samples[index >= 0, half // 2 : half // 2 + self.count] = self.traces[index[index >= 0]]
        samples /= np.maximum(root_mean_square(samples), 1e-37).astype(np.float32)[:, None]
        windows = np.lib.stride_tricks.sliding_window_view(samples, self.window, axis=1)[:, ::half]
        return fft.rfft(windows * np.hanning(self.window).astype(np.float32))

    def is_plain(self, pairs: np.ndarray) -> np.ndarray:
        """Which of (sets, 2, pairs) agree without any lag, which is far quicker to see."""
        result = [np.zeros(0)]
        for part in batches(pairs, 2 * pairs.shape[2] * self.count):
            distinct, place = np.unique(part, return_inverse=True)
            samples, place = gathered(self.traces, distinct), place.reshape(part.shape)
            samples /= np.maximum(root_mean_square(samples), 1e-37).astype(np.float32)[:, None]
            total = np.einsum("spt,spt->s", samples[place[:, 0]], samples[place[:, 1]]) / self.count
            result.append(total / np.sqrt(np.maximum((part[:, 1] >= 0).sum(1), 1)))
        return np.concatenate(result) * np.sqrt(INDEPENDENT * self.count / self.period) > PLAIN

    def __call__(self, pairs: np.ndarray) -> np.ndarray:
        """The agreement of each of (sets, 2, pairs) trace numbers, which are padded with -1.

        It runs from -1 to 1, and is about 0.7 between two Ricker wavelets without noise.
        """
        from scipy import fft

        result = [np.zeros(0)]
        for part in batches(pairs, 2 * pairs.shape[2] * self.count):
            distinct, place = np.unique(part, return_inverse=True)
            spectra, place = self._spectra(distinct), place.reshape(part.shape)
            cross = spectra[place[:, 0]] * spectra[place[:, 1]].conj()
            even, odd = cross[:, ::2].sum(1), cross[:, 1::2].sum(1)
            # Twice the samples, since a lobe that peaks between two would otherwise count for too little.
            stack, noise = (fft.irfft(both, 2 * self.window).astype(float) for both in (even + odd, even - odd))
            stack, noise = (lobes * (lobes * lobes) ** (POWER // 2) for lobes in (stack, noise))
            result.append(stack.sum((1, 2)) / ((np.abs(stack) + DOUBT * np.abs(noise)).sum((1, 2)) + 1e-300))
        return np.concatenate(result)
