"""The usable band: the frequencies at which the picked reflections are alike from trace to trace."""

import numpy as np

from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.rounding import rounded
from jaxcrs.inspection.measuring.reflections import Reflections
from jaxcrs.inspection.measuring.sample import RUN, Sample
from jaxcrs.inspection.measuring.scan import used_offsets
from jaxcrs.survey.survey import root_mean_square

PICKS = 60  # the strongest reflections that are used
WINDOW = 6  # periods of each trace around a reflection
LEFT_OUT = 0.03  # share of the squared semblance that may lie on each side of the band
NARROWEST = 1.9  # the band reaches at least this factor each way from its middle, or the wavelet would ring


def reflection_spectrum(
    sample: Sample, traces: np.ndarray, time: TimeAxis, reflections: Reflections, period: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Frequencies (Hz), and at each the power of the reflections and that of the traces around them."""
    from scipy import fft

    half = max(round(WINDOW * period / time.step / 2), 4)
    lags, size = np.arange(-half, half + 1), 8 * half
    frequency = fft.rfftfreq(size, time.step)
    signal, total = np.zeros((2, len(frequency)))
    picks = reflections[np.argsort(-reflections.strength)[:PICKS]]
    for place, t0, velocity, slope in zip(picks.place, picks.time, picks.velocity, picks.slope, strict=True):
        own = np.flatnonzero(sample.column // RUN == place)
        own = own[np.argsort(sample.offset_class[own], kind="stable")]
        zero_offset = t0 + slope * sample.spacing * (sample.column[own] % RUN - RUN // 2)
        arrival = np.hypot(zero_offset, sample.offsets[sample.offset_class[own]] / velocity)
        centre = np.rint(time.index(arrival)).astype(int)
        windows = traces[own[:, None], np.clip(centre[:, None] + lags, 0, time.count - 1)] * np.hanning(len(lags))
        level = root_mean_square(windows)
        used = used_offsets(zero_offset, arrival, period) & (arrival < time.end) & (level > 0)
        if used.sum() < 2:
            continue
        late = (arrival - time.start - centre * time.step)[used, None]
        phase = (2 * np.pi * frequency * late).astype(np.float32)
        spectra = fft.rfft((windows[used] / level[used, None]).astype(np.float32), size)
        spectra *= np.cos(phase) + 1j * np.sin(phase)
        near, far = (part.mean(0) for part in np.array_split(spectra, 2))
        signal += (near * far.conj()).real
        total += (np.abs(spectra) ** 2).mean(0)
    return frequency, np.maximum(signal, 0), total


def usable_band(
    frequency: np.ndarray, signal: np.ndarray, total: np.ndarray, lowest: float
) -> tuple[float, float] | None:
    """The corners, Hz, of a band around the coherent frequencies above ``lowest``; or None if there are none."""
    weight = np.cumsum((signal / (total + 1e-3 * total.max() + 1e-300)) ** 2)
    if not weight[-1]:
        return None
    low, middle, high = np.interp([LEFT_OUT, 0.5, 1 - LEFT_OUT], weight / weight[-1], frequency + frequency[1] / 2)
    middle = max(middle, lowest * NARROWEST)
    return rounded(max(min(low, middle / NARROWEST), lowest)), rounded(max(high, middle * NARROWEST))
