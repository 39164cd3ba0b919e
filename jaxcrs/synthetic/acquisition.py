"""Recording a model: geometries, wavelets and noise."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from jaxcrs.survey.survey import Survey, as_positions
from jaxcrs.synthetic.earth import Earth, Model

Wavelet = Callable[[np.ndarray], np.ndarray]
WAVELET_LENGTH = 2.0  # a wavelet is cut off this many periods on either side of its centre
GABOR_WIDTH = 4  # radians of phase from the centre at which the Gabor wavelet's envelope has fallen to 1/e


def ricker(periods: np.ndarray) -> np.ndarray:
    """The Ricker wavelet, at times given in periods of its peak frequency.

    Returns:
        Amplitudes of the shape of ``periods``, with a peak of 1 at time zero.
    """
    return (1 - 2 * (np.pi * periods) ** 2) * np.exp(-((np.pi * periods) ** 2))


def gabor(periods: np.ndarray) -> np.ndarray:
    """A Gabor wavelet, at times given in periods of its frequency.

    Returns:
        Amplitudes of the shape of ``periods``, with a peak of 1 at time zero.
    """
    return np.cos(2 * np.pi * periods) * np.exp(-((2 * np.pi * periods / GABOR_WIDTH) ** 2))


def line_geometry(
    shots: int, channels: int, *, shot_spacing: float = 25.0, receiver_spacing: float = 25.0, near_offset: float = 50.0
) -> tuple[np.ndarray, np.ndarray]:
    """The geometry of an end-on 2D line. The first midpoint is at x = 0.

    Args:
        shots: the number of shots.
        channels: the number of receivers for each shot.
        shot_spacing: the shot interval, m.
        receiver_spacing: the receiver interval, m.
        near_offset: the full offset of the first channel, m.

    Returns:
        The source x and the receiver x, m: two (shots * channels,) arrays in shot order.
    """
    offsets = near_offset + receiver_spacing * np.arange(channels)
    source = np.repeat(shot_spacing * np.arange(shots) - near_offset / 2, channels)
    return source, source + np.tile(offsets, shots)


def volume_geometry(
    inlines: int, crosslines: int, fold: int, *, spacing: float = 25.0, max_offset: float = 800.0, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The geometry of a 3D survey, with random offsets and azimuths and every midpoint at its bin's centre.

    Args:
        inlines: the number of bins along y.
        crosslines: the number of bins along x.
        fold: the number of traces in each bin.
        spacing: the bin size, m.
        max_offset: the largest full offset, m. The smallest is a tenth of it.
        seed: the seed of the offsets and azimuths.

    Returns:
        The source and the receiver positions, x + i y in metres: two complex (inlines * crosslines * fold,) arrays.
    """
    random = np.random.default_rng(seed)
    midpoint = spacing * np.repeat(np.arange(crosslines) + 1j * np.arange(inlines)[:, None], fold)
    half = random.uniform(0.05, 0.5, midpoint.size) * max_offset * np.exp(2j * np.pi * random.random(midpoint.size))
    return midpoint - half, midpoint + half


def record(
    model: Model,
    source: ArrayLike,
    receiver: ArrayLike,
    *,
    samples: int = 500,
    interval: float = 0.004,
    frequency: float = 25.0,
    wavelet: Wavelet = ricker,
    noise: float = 0.0,
    seed: int | np.random.Generator = 0,
    shift: ArrayLike = 0.0,
) -> Survey:
    """Model a survey: a wavelet at each event's exact time, with no geometrical spreading.

    Args:
        model: an :class:`Earth`, a :class:`Sea`, :class:`Layers` or :class:`Shales`.
        source: positions along a line, or x + i y, m.
        receiver: the same.
        samples: how many in each trace.
        interval: time between samples, s.
        frequency: of the wavelet, Hz.
        wavelet: a function of time in periods.
        noise: RMS of Gaussian noise with the wavelet's own spectrum, which no filter can remove.
        seed: of the noise. Give one generator to every call to model a survey in parts.
        shift: a static time by which each trace is late, s.

    Returns:
        A survey of (traces, samples) amplitudes from time zero, with one trace for each source position given.
        It has elevations if the model has a surface.
    """
    source, receiver = (
        as_positions(name, end, len(np.asarray(source))) for name, end in (("source", source), ("receiver", receiver))
    )
    half = int(np.ceil(WAVELET_LENGTH / frequency / interval))
    lags, rows = np.arange(-half, half + 1), np.arange(len(source))[:, None]
    # Pad both ends, so that a wavelet that is partly or wholly outside the record needs no special case.
    traces = np.zeros((len(source), samples + 4 * half + 2), np.float32)
    for time, amplitude in model.arrivals(source, receiver):
        index = np.clip(np.rint((time + shift) / interval), -half - 1, samples + half).astype(int)[:, None] + lags
        values = wavelet(((index * interval - (time + shift)[:, None]) * frequency).astype(np.float32))
        traces[rows, index + 2 * half + 1] += np.reshape(amplitude, (-1, 1)) * values
    traces = traces[:, 2 * half + 1 : 2 * half + 1 + samples]
    if noise:
        taps = wavelet(lags * interval * frequency)
        random = np.random.default_rng(seed)
        size = -(-(samples + 2 * half) // 64) * 64
        response = np.fft.rfft(noise * taps / np.linalg.norm(taps), size).astype(np.complex64)
        for block in np.array_split(traces, len(traces) // 4096 + 1):
            white = random.standard_normal((len(block), size), np.float32)
            block += np.fft.irfft(np.fft.rfft(white) * response)[:, :samples]
    elevation = None
    if isinstance(model, Earth) and model.surface:
        elevation = np.column_stack([model.elevation(source), model.elevation(receiver)])
    return Survey.from_arrays(traces, source, receiver, interval, elevation=elevation)
