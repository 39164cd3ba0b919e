"""Widening the spectrum of traces: time-variant whitening, and spiking or gapped deconvolution."""

import numpy as np

from jaxcrs.survey.signal import automatic_gain, padded_size, smooth_step

WHITENING_BANDS = 8
WHITENING_CYCLES = 3.0  # each band is levelled over this many times one over its spacing: a few of its wavelets
FAINTEST_BAND = 0.03  # no band is raised by more than one over this, against the trace as a whole
PREWHITENING = 1e-3  # white noise added to a deconvolution's design, as a share of the trace's power


def whitened(samples: np.ndarray, step: float, band: tuple[float, float], live: np.ndarray | None = None) -> np.ndarray:
    """(traces, samples) with the same power at every frequency of a ``band`` (Hz) and at every time, with zero phase.

    The traces are split into overlapping bands that sum to one, and each is divided by its running RMS. Where they
    have been multiplied by a mute, ``live``, that is the RMS of what it left, and the result is muted likewise.
    """
    from scipy import fft
    from scipy.ndimage import uniform_filter1d

    count, size = samples.shape[1], padded_size(samples.shape[1])
    spacing = (band[1] - band[0]) / WHITENING_BANDS
    window = min(max(round(WHITENING_CYCLES / spacing / step), 1), count)
    unit = samples / np.maximum(np.abs(samples).max(1, keepdims=True), np.float32(1e-37))
    covered = 1 if live is None else np.maximum(uniform_filter1d(live**2, window), np.float32(0.1))

    def power(traces: np.ndarray) -> np.ndarray:
        return np.asarray(uniform_filter1d(traces**2, window).clip(0) / covered)

    spectrum, frequency = fft.rfft(unit, size), fft.rfftfreq(size, step)
    floor, total = np.float32(FAINTEST_BAND**2 / WHITENING_BANDS) * power(unit) + np.float32(1e-11), np.zeros_like(unit)
    for centre in band[0] + spacing * (np.arange(WHITENING_BANDS) + 0.5):
        part = fft.irfft(spectrum * smooth_step(1 - np.abs(frequency - centre) / spacing).astype(np.float32), size)
        total += part[:, :count] / np.sqrt(power(part[:, :count]) + floor)
    return np.asarray(total * np.float32(WHITENING_BANDS**-0.5) * (1 if live is None else live))


def deconvolved(samples: np.ndarray, step: float, length: float, gap: float = 0.0) -> np.ndarray:
    """(traces, samples) less what each trace's own past predicts of it, from ``gap`` to ``length`` seconds before.

    With no gap that makes a minimum-phase wavelet a spike. With one it keeps the wavelet's first ``gap`` seconds, and
    removes reverberations. The Wiener filter is designed on the levelled trace, so that strong waves do not rule it.
    """
    from scipy import fft
    from scipy.linalg import solve_toeplitz

    first, taps, count = max(round(gap / step), 1), round(length / step) + 1, samples.shape[1]
    size = fft.next_fast_len(count + taps, real=True)
    levelled = automatic_gain(samples, min(4 * taps, count), quiet=FAINTEST_BAND)
    correlations = fft.irfft(np.abs(fft.rfft(levelled.astype(float), size)) ** 2, size)[:, :taps]
    filters = np.eye(1, taps, dtype=np.float32).repeat(len(samples), 0)
    for own, correlation in zip(filters, correlations, strict=True):
        if correlation[0] > 0:
            column = correlation[: taps - first] * np.r_[1 + PREWHITENING, np.ones(taps - first - 1)]
            own[first:] = -solve_toeplitz(column, correlation[first:], check_finite=False)
    return np.asarray(fft.irfft(fft.rfft(samples, size) * fft.rfft(filters, size), size)[:, :count])
