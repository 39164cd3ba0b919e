"""What has been done to a survey's amplitudes before it came: an AGC, or a correction for spreading."""

import numpy as np

from jaxcrs.survey.binned import Binned

TRACES, PARTS = 400, 3  # so many traces are looked at, each in so many parts
FEWEST_PERIODS = 8  # in a part
# Even the RMS of steady noise scatters from part to part. Traces with under this share of that scatter were gained.
TOO_EVEN = 0.6
FADING = 0.5  # reflections still have their spreading if they fade at least as this power of its loss


def has_had_agc(binned: Binned) -> bool:
    """Whether the traces' strength is more even, in time and among them, than that of any recording could be."""
    survey, live = binned.survey, np.flatnonzero(binned.survey.live)
    scatter = []
    levels: list[float] = []
    for trace in np.asarray(survey.traces[live[:: len(live) // TRACES | 1]], float):
        recorded = np.trim_zeros(trace)
        if (seconds := len(recorded) * survey.time.step / PARTS) * binned.frequency >= FEWEST_PERIODS:
            levels += [np.log(np.mean(part**2) + 1e-300) / 2 for part in np.array_split(recorded, PARTS)]
            scatter.append(0.5 / np.sqrt(binned.bandwidth * seconds))
    # Gains differ most at the ends of a trace, so the scatter is that of the middle half of the levels.
    return bool(scatter and np.ptp(np.quantile(levels, [0.25, 0.75])) / 1.35 < TOO_EVEN * np.median(scatter))


def has_spreading(binned: Binned, bins: np.ndarray, velocity: np.ndarray, reflections: np.ndarray) -> bool:
    """Whether the nearest traces of some bins fade with time as spreading would make them.

    ``velocity`` (RMS, m/s) and the mask of ``reflections`` are (bins, samples).
    """
    from scipy.ndimage import uniform_filter1d

    survey, nearest = binned.survey, binned.binning.slots(bins)[:, 0]
    time, window = survey.time, round(2 / binned.frequency / survey.time.step) | 1
    arrival = np.hypot(time.values, survey.offset[nearest, None] / velocity)
    power = uniform_filter1d(np.asarray(survey.traces[nearest], float) ** 2, window)
    power = np.take_along_axis(power, np.rint(time.index(arrival)).astype(int).clip(0, time.count - 1), 1)
    used = reflections & (nearest >= 0)[:, None] & (arrival > 0) & (arrival < time.end) & (power > 0)
    loss = np.log((arrival * velocity**2)[used])
    # Over less than a factor of two in the loss, spreading cannot be told from the reflectors' own strengths.
    return bool(used.any() and np.ptp(loss) > np.log(2) and np.polyfit(loss, np.log(power[used]) / 2, 1)[0] < -FADING)
