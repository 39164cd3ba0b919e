"""Swell: noise below the band of the signal, which lasts the whole record and does not repeat from shot to shot.

Ground roll is also of low frequency, but it starts after the shot and it repeats, so it is not taken for swell.
"""

import numpy as np

from jaxcrs.inspection.cleaning.neighbours import correlation, unit

# All of these are empirical.
SMOOTHING = 3  # frequencies in the running mean of the spectrum
DEPTH = 2.5  # the peaks of the swell and of the signal are this many times the power in the valley between them
SEPARATION = 3  # the signal's mean frequency is at least this many times the swell's
SIGNAL_SHARE = 0.5  # a valley is below the signal if this share of the rest of the power lies within SIGNAL_SPAN of it
SIGNAL_SPAN = 12
NOTICEABLE = 0.25  # a trace has swell if its power below the valley is this share of that above
EARLY = 8  # the start of a record is the first of this many parts
STEADY = 0.4  # swell has at least this share of its mean power at the start of the record
REPEATABLE = 0.25  # a band that correlates better than this between neighbouring shots comes from the source
SIGNIFICANT = 3  # standard errors
BROAD = 9  # frequencies: the signal's peak must be this wide, so that hum is not taken for it
FEWEST_TRACES = 5
BANDS = (0.4, 0.55, 0.7, 0.85, 1.0)  # the upper edges of the swell that are tried, as shares of the valley's frequency
SPARE = 10  # Slepian functions that are tried beyond the two for each cycle
NEARLY_LEAST = 1.5  # a power within this factor of the minimum is as good, and fewer functions spare more signal
MANY_CYCLES = 30  # in a record: a band that is wider than this is swell only if a signal shows above it
MOST_CYCLES = 200  # the most cycles of swell in a record, which bounds the cost of removing it


def _valleys(power: np.ndarray) -> list[int]:
    """The frequencies, in cycles per record, that part a low peak of a spectrum from a much higher band."""
    smooth = np.convolve(np.pad(power, SMOOTHING // 2, mode="edge"), np.ones(SMOOTHING) / SMOOTHING, "valid")
    broad = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(power, BROAD // 2), BROAD), 1)
    cycles, found = np.arange(len(power)), []
    for low in range(2, min(len(power) // SEPARATION, MOST_CYCLES)):
        band = slice(low, SIGNAL_SPAN * low)
        if (
            smooth[low] <= smooth[low // 2 : 2 * low].min()
            and DEPTH * smooth[low] < min(smooth[:low].max(), broad[band].max())
            and power[band].sum() > SIGNAL_SHARE * power[low:].sum()
            and np.average(cycles[band], weights=power[band])
            > SEPARATION * np.average(cycles[:low], weights=power[:low])
        ):
            found.append(low)
    return found


def _cosines(count: int, cycles: int) -> np.ndarray:
    """Orthonormal cosines of up to ``cycles`` per record, which are enough to recognise swell."""
    return unit(np.cos(np.pi * np.outer(np.arange(2 * cycles + 1), np.arange(count) + 0.5) / count))


def _slepians(samples: np.ndarray, valley: int) -> np.ndarray:
    """Orthonormal Slepian functions that part the swell on these traces from the rest as well as can be.

    Subtracting their fit is a low-cut filter that does not ring at the ends of a trace. With rising order, the power
    that they hold falls as the swell is used up, and then rises with the signal. The band with the lowest minimum wins.
    """
    from scipy.signal.windows import dpss

    count, best = samples.shape[1], (np.inf, samples[:0])
    for band in BANDS:
        basis = dpss(count, band * valley, min(2 * valley + SPARE, count // 2), norm=2)
        power = ((samples @ basis.T) ** 2).mean(0)
        power = power[:-1] + power[1:]
        first = int(2 * band * valley)
        order = first + (power[first:] <= NEARLY_LEAST * power[first:].min()).argmax()
        best = min(best, (power[order], basis[:order]), key=lambda entry: entry[0])
    return best[1]


def has_swell(samples: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Which traces have much of their power in the band of ``basis``."""
    low = ((unit(samples) @ basis.T) ** 2).sum(1)
    return low > NOTICEABLE * (1 - low)


def _significance(correlations: np.ndarray) -> float:
    """The mean of some correlations, in standard errors."""
    return float(correlations.mean() / (correlations.std() + 1e-12) * np.sqrt(len(correlations)))


def find_swell(samples: np.ndarray, beside: np.ndarray) -> tuple[np.ndarray, int] | None:
    """Functions that describe the swell on a sample of traces, and their most cycles per record; None if it has none.

    ``beside`` holds, for each trace, that of the same offset in a neighbouring shot.
    """
    from scipy.fft import dct

    count = samples.shape[1]
    samples, beside = (unit(part - part.mean(1, keepdims=True, dtype=float)) for part in (samples, beside))
    # A taper keeps strong swell from leaking, but hides a signal at the start of the record. Mirroring does not.
    tapered = (np.abs(np.fft.rfft(samples * np.hanning(count))) ** 2).mean(0)
    mirrored = (dct(samples)[:, : count // 2 * 2] ** 2).mean(0).reshape(-1, 2).sum(1)
    for cycles in dict.fromkeys(_valleys(tapered) + _valleys(mirrored)):
        basis = _cosines(count, cycles)
        affected = has_swell(samples, basis)
        if affected.sum() < FEWEST_TRACES:
            continue
        low, other = (part[affected] @ basis.T @ basis for part in (samples, beside))
        steady = np.median((unit(low)[:, : count // EARLY] ** 2).sum(1)) * EARLY > STEADY
        below, above = correlation(low, other), correlation(samples[affected] - low, beside[affected] - other)
        # In noisy data even the signal repeats poorly. But it does so more surely than whatever lies above it.
        is_signal = _significance(below) > max(SIGNIFICANT, _significance(above))
        is_signal |= cycles > MANY_CYCLES and abs(_significance(above)) < SIGNIFICANT
        if steady and np.median(below) < REPEATABLE and not is_signal:
            return _slepians(samples[affected], cycles), cycles
    return None
