"""Hum: steady tones, such as the mains and its harmonics, which are fitted to each trace and subtracted.

Frequencies are in cycles per record, the unit in which a spectrum resolves them.
"""

from itertools import pairwise

import numpy as np

from jaxcrs.inspection.cleaning.neighbours import correlation, unit

PADDING = 2  # spectra are computed at this many points per cycle
NEAR, FAR = 3, 8  # a line is compared with the spectrum between these many cycles from it, on each side
# These are empirical. The prominence of a line is its power over that beside it, which is about 1 in noise.
PROMINENT = 3  # the mean prominence, over the traces, of a line that is examined
CLEAR = 10  # the prominence of a line on a single trace that has it
CEILING = 200  # no trace counts for more than this in the mean
FLOOR = 1e-3  # of a trace's mean power: added to the spectrum beside a line, so that a negligible one is not prominent
PARTS = 6  # a tone must have much the same amplitude and phase in each of this many parts of the record:
STEADY = 0.55  # in its weakest part, at least this share of its mean amplitude
VERY_STEADY = 0.8  # (or this share, if a part holds under two cycles, over which any noise is fairly steady),
QUIETER = 0.99  # and subtracting it must lower the median amplitude to this share, as it does not for a train of echoes
FEWEST_TRACES, MOST_TRACES = 4, 128  # on which a line is examined
PULSED = 2.5  # the kurtosis of a train of pulses is above this; that of one tone is 1.5
REPEATABLE = 0.5  # what correlates better than this between neighbouring shots comes from the source
MOST_LINES = 40  # that are examined
WANDER = 1.6  # cycles: a line left this close to a tone means that the tone's frequency or amplitude varies
MOST_TERMS = 6  # in the polynomial by which such a tone is multiplied
WINDOWS = 32  # into which the record is divided; those in which a fit leaves most power hold arrivals,
FITS = 3  # and count for less in the next of this many fits


def _power(samples: np.ndarray) -> np.ndarray:
    from scipy import fft

    count = samples.shape[1]
    return np.abs(fft.rfft((unit(samples) * np.hanning(count)).astype(np.float32), PADDING * count)) ** 2


def _prominence(power: np.ndarray) -> np.ndarray:
    """(traces, frequencies): the power at each frequency over the mean on the stronger side of it."""
    far, width = PADDING * FAR, PADDING * (FAR - NEAR)
    total = np.cumsum(np.pad(power, [(0, 0), (far, far)], mode="reflect"), 1, dtype=float)
    means = (total[:, width:] - total[:, :-width]) / width
    beside = np.maximum(means[:, : power.shape[1]], means[:, -power.shape[1] :])
    return power / (beside + FLOOR * power.mean(1, keepdims=True) + 1e-30)


def _waves(cycles: np.ndarray, count: int) -> np.ndarray:
    return np.exp(2j * np.pi * np.outer(cycles, np.arange(count) / count))


def _refined(samples: np.ndarray, cycles: float) -> float:
    """The frequency near ``cycles`` at which the traces have most power."""
    tapered = unit(samples) * np.hanning(samples.shape[1])
    for reach in (1, 0.1, 0.01, 0.001):
        trials = cycles + np.linspace(-reach, reach, 21)
        cycles = trials[(np.abs(tapered @ _waves(trials, samples.shape[1]).T) ** 2).sum(0).argmax()]
    return float(cycles)


def _is_steady(samples: np.ndarray, cycles: float) -> bool:
    """Whether a line in the spectrum of these traces is a tone that lasts the whole record."""
    count = samples.shape[1]
    length = count // PARTS
    turned = (samples * _waves(np.array([cycles]), count))[:, : PARTS * length].reshape(-1, PARTS, length)
    amplitude = turned @ np.hanning(length)
    middle = np.median(amplitude.real, 1, keepdims=True) + 1j * np.median(amplitude.imag, 1, keepdims=True)
    share = np.median((amplitude * middle.conj()).real / (np.abs(middle) ** 2 + 1e-300), 0)
    left = samples - _hum(samples, {cycles: 1})
    quieter = np.median(np.abs(left), 1) < QUIETER * np.median(np.abs(samples), 1)
    return bool(share.min() > (STEADY if cycles > 2 * PARTS else VERY_STEADY) and quieter.mean() > 0.5)


def hum_basis(tones: dict[float, int], count: int) -> np.ndarray:
    """(functions, samples): the cosine and sine of each tone, times each of its number of powers of time."""
    clock = np.linspace(-1, 1, count)
    waves = [
        _waves(np.array([tone]), count)[0] * clock**power for tone, terms in tones.items() for power in range(terms)
    ]
    return np.concatenate([np.real(waves), np.imag(waves)])


def fit_hum(samples: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """(traces, functions) amplitudes. They are fitted mostly between the arrivals, so that those are not notched."""
    samples = np.asarray(samples, float)
    edges = np.linspace(0, samples.shape[1], min(WINDOWS, samples.shape[1] // 4) + 1).astype(int)
    windows = [slice(first, stop) for first, stop in pairwise(edges)]
    # A window has one weight, so these sums over each window are all that the fit needs.
    gram = np.stack([basis[:, window] @ basis[:, window].T for window in windows])
    products = np.stack([samples[:, window] @ basis[:, window].T for window in windows], 1)
    energy = np.add.reduceat(samples**2, edges[:-1], axis=1)
    weight = np.ones_like(energy)
    for _ in range(FITS):
        normal = np.tensordot(weight, gram, 1) + 1e-9 * np.eye(len(basis))
        amplitudes = np.linalg.solve(normal, np.einsum("tw,twf->tf", weight, products)[..., None])[..., 0]
        left = energy + np.einsum("twf,tf->tw", np.tensordot(amplitudes, gram, (1, 2)) - 2 * products, amplitudes)
        power = np.abs(left) / np.diff(edges)
        quiet = np.median(power, 1, keepdims=True) + 1e-12 * power.mean(1, keepdims=True) + 1e-300
        weight = (quiet / np.maximum(power, quiet)) ** 2
    return amplitudes


def _hum(samples: np.ndarray, tones: dict[float, int]) -> np.ndarray:
    basis = hum_basis(tones, samples.shape[1])
    return fit_hum(samples, basis) @ basis


def are_echoes(samples: np.ndarray, beside: np.ndarray, tones: dict[float, int]) -> bool:
    """Whether tones add up to a train of pulses that is the same ``beside`` these traces, in the next shot."""
    own, other = (unit(_hum(unit(part[:MOST_TRACES]), tones)) for part in (samples, beside))
    kurtosis = np.median((own**4).sum(1)) * samples.shape[1]
    return bool(kurtosis > PULSED and np.median(correlation(own, other)) > REPEATABLE)


def has_hum(samples: np.ndarray, tones: dict[float, int]) -> np.ndarray:
    """Which traces clearly show at least one of the tones."""
    return _prominence(_power(samples))[:, [round(PADDING * tone) for tone in tones]].max(1) > CLEAR


def find_hum(samples: np.ndarray, lowest: float) -> tuple[dict[float, int], bool]:
    """The tones on a sample of traces, each with its number of terms, and whether most of the traces have them.

    The strongest prominent line is examined and subtracted, until none is left. Harmonics are found as tones of their
    own, so it does not matter which are present, or whether they are aliased. None is below ``lowest``.
    """
    samples, count = unit(samples), samples.shape[1]
    cycles = np.arange(PADDING * count // 2 + 1) / PADDING
    tones, widespread = dict[float, int](), False
    lowest = max(lowest, PARTS)
    untried, prominence, left = cycles >= lowest, _prominence(power := _power(samples)), samples
    for _ in range(MOST_LINES):
        candidates = np.flatnonzero(untried & (np.minimum(prominence, CEILING).mean(0) > PROMINENT))
        if not len(candidates):
            break
        line = candidates[power[:, candidates].sum(0).argmax()]
        showing = np.flatnonzero(prominence[:, line] > PROMINENT)
        most = 2 * len(showing) > len(samples)
        showing = showing if most else np.flatnonzero(prominence[:, line] > CLEAR)
        examined = left[showing[:: len(showing) // MOST_TRACES + 1]]
        known = next((tone for tone in tones if abs(tone - cycles[line]) < WANDER), None)
        if known is not None and tones[known] < MOST_TERMS:
            tones[known] += 1
        elif (
            known is None
            and len(showing) >= FEWEST_TRACES
            and _is_steady(examined, tone := _refined(examined, cycles[line]))
        ):
            tones[tone], widespread = 1, widespread or most
        else:
            untried &= np.abs(cycles - cycles[line]) > WANDER
            continue
        left = samples - _hum(samples, tones)
        # A line that was rejected may have been masked by the tone that has now gone.
        untried, prominence = cycles >= lowest, _prominence(power := _power(left))
    return tones, widespread
