"""Signal processing in NumPy and SciPy: band-pass, time shifts, AGC, cone mutes, the f-k fan filter and spectra."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcrs.core.axes import TimeAxis
from jaxcrs.errors import InputError
from jaxcrs.survey.survey import root_mean_square, rounded

MUTE_TAPER = 8  # samples over which a top mute tapers
SHORTEST_MUTE = 8  # samples; fewer leading zeros may come from rounding small values to integers
LOW_CUT_START, LOW_CUT_WIDTH = 0.7, 0.6  # the low-cut taper runs from 0.7 to 1.3 times its corner frequency
HIGH_CUT_END, HIGH_CUT_WIDTH = 1.2, 0.4  # the high-cut taper runs from 0.8 to 1.2 times its corner frequency
FAN_START, FAN_WIDTH = 0.7, 0.3  # the fan's rejection tapers in from 0.7 to 1 times the cut-off slowness
SPECTRUM_FLOOR_QUANTILE = 0.25  # this quantile of the power spectrum is taken as its noise floor (empirical)
SPECTRUM_CUTOFF = 0.05  # power below this share of the peak is left out of the centroid (empirical)


def padded_size(count: int) -> int:
    """A fast FFT length, padded by a quarter plus 32 samples against wrap-around."""
    from scipy.fft import next_fast_len

    return int(next_fast_len(count * 5 // 4 + 32, real=True))


def envelope(traces: np.ndarray) -> np.ndarray:
    """The magnitude of the analytic signal along the last axis. SciPy's own is slow to import."""
    spectrum = np.fft.rfft(traces, size := 128 * -(-traces.shape[-1] // 64))  # at least twice their length
    return np.asarray(np.hypot(traces, np.fft.irfft(-1j * spectrum, size)[..., : traces.shape[-1]]))


def mute_length(leading_zeros: np.ndarray) -> np.ndarray:
    """How many samples of each trace a top mute has zeroed, from the number of zeros that it starts with."""
    return leading_zeros * (leading_zeros >= SHORTEST_MUTE)


def smooth_step(x: np.ndarray) -> np.ndarray:
    """Zero below 0 and one above 1, joined by half a cosine."""
    return np.sin(np.pi / 2 * np.clip(x, 0, 1)) ** 2


class Cone(NamedTuple):
    """The waves that leave the source at speeds from ``slowest`` to ``fastest``, and ``margin`` seconds around them."""

    slowest: float
    fastest: float
    margin: float


def cone_weight(
    cones: Sequence[Sequence[float]], offsets: np.ndarray, times: np.ndarray, delay: np.ndarray | None = None
) -> np.ndarray:
    """(offsets, samples) weights: zero in each :class:`Cone`, and rising to one over a further half margin.

    Each trace's cones are later by its ``delay``, s.
    """
    distinct, which = np.unique(
        offsets.astype(np.float32) + 1j * np.float32(0 if delay is None else delay), return_inverse=True
    )
    weight, offset, times = (
        np.ones((len(distinct), len(times)), np.float32),
        distinct.real[:, None],
        times - distinct.imag[:, None],
    )
    for slowest, fastest, margin in cones:
        outside = np.maximum(offset / fastest - times, times - offset / slowest) - margin
        weight *= smooth_step(outside / (margin / 2))
    return weight[which]


def mute_weight(mute: np.ndarray, time: TimeAxis) -> np.ndarray:
    """(traces, samples) weights: zero until each trace's ``mute`` time, and then rising to one."""
    return smooth_step((time.values - mute.astype(np.float32)[:, None]) / np.float32(MUTE_TAPER * time.step))


def filter_and_shift(
    samples: np.ndarray, step: float, band: tuple[float, float] | None, delay: np.ndarray
) -> np.ndarray:
    """Traces band-passed with zero phase, and each made later by its ``delay`` in seconds.

    The band's corners are its half-amplitude points.
    """
    if band is None and not delay.any():
        return samples
    from scipy import fft

    count = samples.shape[1]
    size = padded_size(count + min(int(np.abs(delay).max() / step), count))
    spectrum = fft.rfft(samples, size)
    frequency = fft.rfftfreq(size, step).astype(np.float32)
    if band:
        low = smooth_step((frequency / band[0] - LOW_CUT_START) / LOW_CUT_WIDTH) if band[0] else 1
        spectrum *= low * smooth_step((HIGH_CUT_END - frequency / band[1]) / HIGH_CUT_WIDTH)
    if delay.any():
        phase = np.outer(-2 * np.pi * delay.astype(np.float32), frequency)
        spectrum *= (np.cos(phase) + 1j * np.sin(phase)) * (np.abs(delay) < count * step)[:, None]
    return fft.irfft(spectrum, size)[:, :count]


def shifted(samples: np.ndarray, time: TimeAxis, delay: np.ndarray) -> np.ndarray:
    """Traces, each made later by its ``delay`` in seconds. What was muted stays zero."""
    first = mute_length((samples != 0).argmax(1))
    kept = np.arange(time.count) > np.where(first, first - 1 + delay / time.step, -1)[:, None]
    return filter_and_shift(samples, time.step, None, delay) * kept


def automatic_gain(samples: np.ndarray, window: int, quiet: float = 0.0, live: np.ndarray | None = None) -> np.ndarray:
    """Traces divided by their running RMS over ``window`` samples.

    Parts weaker than the share ``quiet`` of their trace's RMS stay weak. Where the samples have been multiplied by
    a mute, ``live``, the running RMS is that of what it left.
    """
    from scipy.ndimage import uniform_filter1d

    unit = samples / np.maximum(np.abs(samples).max(1, keepdims=True), np.float32(1e-37))
    power = uniform_filter1d(unit**2, max(window, 1), mode="reflect")
    if live is not None:
        power /= np.maximum(uniform_filter1d(live**2, max(window, 1), mode="reflect"), np.float32(0.1))
    floor = np.float32(quiet**2) * power.mean(1, keepdims=True) + np.float32(1e-11)
    return unit / np.sqrt(np.maximum(power, 0) + floor)


def fan_filter(samples: np.ndarray, position: np.ndarray, step: float, velocity: float) -> np.ndarray:
    """F-k filter a shot gather, removing apparent velocities below ``velocity``. Positions may be irregular.

    The traces are laid on the nearest points of a regular axis, and what the filter rejects there is subtracted.
    """
    from scipy import fft

    gaps = np.diff(np.unique(rounded(position)))
    if len(gaps) < 4:
        return samples
    spacing = max(float(np.median(gaps)), np.ptp(position) / (4 * len(position)))
    place = np.rint((position - position.min()) / spacing).astype(int)
    regular = np.zeros((place.max() + 1, samples.shape[1]), np.float32)
    np.add.at(regular, place, samples / np.bincount(place)[place, None].astype(np.float32))
    shape = (padded_size(len(regular)), padded_size(samples.shape[1]))
    wavenumber = np.abs(fft.fftfreq(shape[0], spacing))[:, None]
    frequency = fft.rfftfreq(shape[1], step)
    relative_slowness = wavenumber * velocity / np.maximum(frequency, 1e-6)
    reject = smooth_step((relative_slowness - FAN_START) / FAN_WIDTH).astype(np.float32)
    return samples - fft.irfft2(fft.rfft2(regular, shape) * reject, shape)[place, : samples.shape[1]]


def spectrum_summary(samples: np.ndarray, step: float) -> tuple[float, float]:
    """The dominant frequency and equivalent bandwidth of some traces, Hz.

    The first is the centroid of what stands above the spectrum's floor, so that white noise does not raise it.
    """
    rms = root_mean_square(samples)
    if not rms.any():
        raise InputError("Nothing is left of the traces after preconditioning. Check --bandpass and the mutes.")
    unit = samples[rms > 0] / rms[rms > 0, None]
    unit -= unit.mean(1, keepdims=True)
    size = max(samples.shape[1], 64)
    power = (np.abs(np.fft.rfft(unit, size)) ** 2).mean(0) + 1e-30
    frequency = np.fft.rfftfreq(size, step)
    signal = np.maximum(power - np.quantile(power, SPECTRUM_FLOOR_QUANTILE), 0)
    signal *= signal > SPECTRUM_CUTOFF * signal.max()
    dominant = np.average(frequency, weights=signal if signal.any() else power)
    width = power.sum() ** 2 / (power**2).sum() * frequency[1]
    return float(max(dominant, 2 * frequency[1])), float(min(width, 3 * dominant + frequency[1]))
