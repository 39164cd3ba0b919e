"""A line from the scalar wave equation, which shares no formula with the stack.

Flat beds in constant velocity, cut by a fault, scatter once (the Born approximation). Each bed is a row of point
scatterers, so reflections, their ends at the fault and the fault's diffractions all come from interference alone.
"""

import numpy as np
from scipy.signal import fftconvolve

VELOCITY, STEP, SAMPLES, FREQUENCY, FAULT = 2000.0, 0.004, 240, 25.0, 650.0
BEDS = ((300, 1.0), (385, -0.7), (450, 0.8), (545, -0.9), (610, 0.6), (700, -0.8), (780, 0.7))  # depth and strength
THROW, FINE = 22.0, 8


def scattered(source, receiver):
    """(traces, samples) for positions along the surface. Reflections are Ricker wavelets of about unit size."""
    x = np.arange(-900, 2300, 4.0)
    taper = np.clip(np.minimum(x - x[0], x[-1] - x) / 400, 0, 1)
    size = 2 * SAMPLES * FINE
    spikes, row = np.zeros(len(source) * size), size * np.arange(len(source))[:, None]
    for depth, strength in BEDS:
        z = depth + THROW * (x > FAULT)
        down, up = (np.hypot(x - end[:, None], z) for end in (source, receiver))
        sample, share = np.divmod(np.minimum((down + up) / VELOCITY / STEP * FINE, size - 2), 1)
        amplitude = strength * taper * z * (1 / down + 1 / up) / np.sqrt(down * up / (down + up) * 8) / np.sqrt(2)
        for index, weight in ((sample, 1 - share), (sample + 1, share)):
            spikes += np.bincount((row + index.astype(int)).ravel(), (amplitude * weight).ravel(), len(spikes))
    frequency = np.fft.rfftfreq(size, STEP / FINE)
    ricker = 2 / np.sqrt(np.pi) * frequency**2 / FREQUENCY**3 * np.exp(-((frequency / FREQUENCY) ** 2)) / (STEP / FINE)
    half_derivative = np.sqrt(2j * frequency / VELOCITY) * 4.0
    traces = np.fft.irfft(np.fft.rfft(spikes.reshape(-1, size)) * ricker * half_derivative, size)
    return traces[:, : SAMPLES * FINE : FINE].astype(np.float32)


def noise(traces, rms, seed=0):
    """Gaussian noise in the signal's band."""
    phase = (np.pi * FREQUENCY * STEP * np.arange(-15, 16)) ** 2
    wavelet = (1 - 2 * phase) * np.exp(-phase)
    white = np.random.default_rng(seed).standard_normal((traces, SAMPLES))
    return (rms * fftconvolve(white, wavelet[None] / np.linalg.norm(wavelet), "same", 1)).astype(np.float32)
