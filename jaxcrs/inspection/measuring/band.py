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
PADDING = 4  # its spectrum is that of a window so many times as long
LEFT_OUT = 0.03  # share of the squared semblance that may lie on each side of the band
OFFSET_GROUPS, NEAR_PART = 6, 4  # a reflection's traces are compared in so many groups; one in so many is near
LEAST_AGREEMENT = 1 / 12  # shots agree at a frequency if they do by this share of their agreement within the band
NARROWEST = 1.9  # the band reaches at least this factor each way from its middle, or the wavelet would ring

Spectra = list[tuple[np.ndarray, np.ndarray]]
"""For each of some reflections, its traces' places in the sample, and their (traces, frequencies) spectra."""


def _half_window(time: TimeAxis, period: float) -> int:
    return max(round(WINDOW * period / time.step / 2), 4)


def frequencies(time: TimeAxis, period: float) -> np.ndarray:
    """The frequencies of :func:`reflection_spectra`, Hz."""
    return np.fft.rfftfreq(2 * PADDING * _half_window(time, period), time.step)


def reflection_spectra(
    sample: Sample, traces: np.ndarray, time: TimeAxis, reflections: Reflections, period: float
) -> Spectra:
    """The traces of each of the strongest reflections, in order of offset, with their levelled and aligned spectra."""
    from scipy import fft

    half, frequency, found = _half_window(time, period), frequencies(time, period), []
    lags = np.arange(-half, half + 1)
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
        spectra = fft.rfft((windows[used] / level[used, None]).astype(np.float32), 2 * PADDING * half)
        spectra *= np.cos(phase) + 1j * np.sin(phase)
        found.append((own[used], spectra))
    return found


def _product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The cross-power of the stacks of two sets of spectra."""
    return np.asarray((first.mean(0) * second.mean(0).conj()).real)


def signal_and_total(reflections: Spectra) -> tuple[np.ndarray, np.ndarray]:
    """At each frequency, the power that near and far offsets share, and that of the traces."""
    signal = sum(_product(*np.array_split(spectra, 2)) for _, spectra in reflections)
    return np.maximum(signal, 0), np.sum([(np.abs(spectra) ** 2).mean(0) for _, spectra in reflections], 0)


def agreement_of_shots(reflections: Spectra, shot: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each frequency, how well the phases of alternate shots agree along the reflections, and its standard error.

    Only like offsets are compared, as the scan's velocities are too coarse to align high frequencies along a spread.
    """
    each = []
    for own, spectra in reflections:
        phases, odd = spectra / (np.abs(spectra) + 1e-30), shot[own] % 2 == 1
        groups = [
            part for part in np.array_split(np.arange(len(own)), OFFSET_GROUPS) if 0 < odd[part].sum() < len(part)
        ]
        if groups:
            each.append(np.mean([_product(phases[part[odd[part]]], phases[part[~odd[part]]]) for part in groups], 0))
    return _mean_and_error(each)


def concentration(reflections: Spectra) -> tuple[np.ndarray, np.ndarray]:
    """At each frequency, how much of the traces' power lies at the reflections' times, and its standard error.

    It needs no alignment, so statics do not hide it. Steady noise has no correlation between frequencies that are three
    cycles of the window apart, and a wavelet in the middle of the window has a correlation of -1.
    """
    each, apart = [], 3 * PADDING
    for _, spectra in reflections:
        phases = spectra / (np.abs(spectra) + 1e-30)
        each.append(np.pad(-(phases[:, :-apart] * phases[:, apart:].conj()).real.mean(0), apart // 2))
    return _mean_and_error(each)


def _mean_and_error(each: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    return (np.mean(each, 0), np.std(each, 0) / np.sqrt(len(each) - 1)) if len(each) > 1 else (np.zeros(1), np.ones(1))


def near_offsets_share(reflections: Spectra) -> float:
    """How clear the reflections are on their nearest traces, as a share of how clear they are on the others."""
    near = others = 0.0
    for _, spectra in reflections:
        first, *rest = np.array_split(spectra, NEAR_PART)
        if len(rest[-1]):
            one, two = np.concatenate(rest)[::2], np.concatenate(rest)[1::2]
            near, others = near + _product(first, np.concatenate(rest)).sum(), others + _product(one, two).sum()
    return float(near / others) if others > 0 else 1.0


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


def highest_agreeing(
    frequency: np.ndarray, agreement: np.ndarray, error: np.ndarray, band: tuple[float, float]
) -> float:
    """The frequency, Hz, up to which shots go on agreeing above the reflections' ``band``."""
    within = (frequency >= band[0]) & (frequency <= band[1])
    if agreement.shape != frequency.shape or not within.any():
        return band[1]
    # One frequency's agreement is noisy. So the band ends where the excess over what is asked for has added up most.
    excess = agreement - np.maximum(error, LEAST_AGREEMENT * np.median(agreement[within]))
    highest = frequency[np.cumsum(excess * (frequency > band[1])).argmax()]
    return min(rounded(max(highest, band[1])), float(frequency[-1]))
