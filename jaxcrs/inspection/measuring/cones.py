"""Finding the waves that travel along the surface: direct waves, air waves, ground roll and Love waves.

On a plot of time against offset each fills a cone with its tip at the source, and is much stronger there than anything
else at that time. A reflection only crosses such a cone.
"""

import numpy as np

from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.rounding import rounded
from jaxcrs.inspection.measuring.sample import Sample
from jaxcrs.survey.signal import Cone, cone_weight

STRONG = 2.5  # a wave is muted where it has this many times the amplitude of the rest at that time
DOMINANT = (0.4, 6)  # or where it exceeds both this share of its trace's peak and this multiple of the trace's median
ALONG = 0.65  # share of a line from the source along which it must be that strong
UNUSUAL = 0.4  # and by which that must exceed the share of all samples that are so strong
QUIET_SHARE = 0.3  # the usual amplitude at a time is this quantile over the offsets, as a cone may fill half of them
MARGIN, WIDEST_MARGIN = 1.0, 4.0  # the fewest and the most periods that are muted before and after a cone
# Reflections follow close behind a cone that has over this share of their velocity, so its margin stays this narrow.
FAST, FAST_MARGIN = 0.6, 1.25
LATEST_START = 1.5  # periods after time zero at which a wave may leave the source
SHORTEST_LINE = (6, 1.0)  # the fewest offsets, and periods of moveout, over which a line is judged
FAINTEST = 0.01  # amplitudes below this share of the strongest typical one count as equally quiet
BEHIND = 1.1  # offsets beyond this many times (velocity x time) are ahead of every reflection
THIN = 2.5  # periods: a wave that lasts no longer at the farthest offset is not dispersive


def _envelopes(sample: Sample, traces: np.ndarray, time: TimeAxis, period: float) -> np.ndarray:
    """(classes, samples): the median amplitude of each offset class, smoothed over half a period."""
    from scipy.ndimage import uniform_filter1d

    rows = [np.flatnonzero(sample.offset_class == k) for k in range(len(sample.offsets))]
    median = np.array([np.median(np.abs(traces[own[:: -(-len(own) // 15)]]), 0) for own in rows], float)
    return uniform_filter1d(median, round(period / time.step / 2) | 1, axis=1).clip(0)


def _quantile(values: np.ndarray, share: float) -> np.ndarray:
    """A quantile of each row, without its NaNs; zero if it has nothing else."""
    rank = (share * np.isfinite(values).sum(1)).astype(int)
    return np.nan_to_num(np.sort(values, 1)[np.arange(len(values)), rank])


def _excess(envelopes: np.ndarray, behind: np.ndarray) -> np.ndarray:
    """Amplitudes over what is usual for their time and their offset, judged on the part ``behind`` the first waves."""
    level = np.log(envelopes + FAINTEST * np.median(envelopes.max(1)) + 1e-300)
    judged = np.flatnonzero(behind.sum(0) >= min(SHORTEST_LINE[0], behind.sum(0).max()))
    known = np.where(behind, level, np.nan)[:, judged]
    of_offset = np.zeros((len(level), 1))
    for _ in range(2):  # as in a median polish
        of_time = _quantile((known - of_offset).T, QUIET_SHARE)
        of_offset = _quantile(known - of_time, 0.5)[:, None]
    return np.exp(level - of_offset - np.interp(np.arange(level.shape[1]), judged, of_time))


def find_cones(
    sample: Sample, traces: np.ndarray, onsets: np.ndarray, time: TimeAxis, period: float, velocity: float
) -> tuple[tuple[Cone, ...], list[float]]:
    """The cones of the waves no faster than reflections of this ``velocity``, and the speeds of the thin ones.

    Before their ``onsets`` (s) the traces came muted, so nothing is judged strong against what is there.
    """
    offsets = sample.offsets
    behind = offsets[:, None] <= BEHIND * velocity * time.values
    recorded = (
        time.values
        >= (np.bincount(sample.offset_class, onsets) / np.bincount(sample.offset_class))[:, None] - time.step
    )
    behind &= recorded
    if len(offsets) < SHORTEST_LINE[0] or not behind.any():
        return (), []
    envelopes = _envelopes(sample, traces, time, period)
    strong = _excess(envelopes, behind) > STRONG
    # At early times the wave may be all that there is to compare with. It is then the strongest part of its trace.
    strong |= (
        envelopes
        > np.maximum(
            DOMINANT[0] * envelopes.max(1), DOMINANT[1] * _quantile(np.where(recorded, envelopes, np.nan), 0.5)
        )[:, None]
    )
    slownesses = [1 / (BEHIND * velocity)]
    while slownesses[-1] * offsets[SHORTEST_LINE[0] - 1] < time.end:
        slownesses.append(slownesses[-1] + period / 4 / min(offsets[-1], time.end / slownesses[-1]))
    slowness = np.array(slownesses)
    arrival = np.outer(slowness, offsets) + period * np.linspace(0, LATEST_START, 4)[:, None, None]
    inside = (arrival >= time.start) & (arrival <= time.end)
    index = np.rint(time.index(arrival)).astype(int).clip(0, time.count - 1)
    share = (strong[np.arange(len(offsets)), index] & inside).sum(-1) / np.maximum(inside.sum(-1), SHORTEST_LINE[0])
    far = np.maximum((offsets * inside[0]).max(1), offsets[0])
    noise = (share.max(0) >= max(ALONG, strong[behind].mean() + UNUSUAL)) & (
        slowness * (far - offsets[0]) >= SHORTEST_LINE[1] * period
    )

    cones, speeds = [], []
    found = np.flatnonzero(noise)
    # Lines a quarter of a period apart: those within two margins of each other would have touching mutes.
    runs = np.split(found, np.flatnonzero(np.diff(found) > 8 * MARGIN) + 1) if len(found) else []
    for run in runs:
        cone = Cone(1 / slowness[run[-1]], 1 / slowness[run[0]], MARGIN * period)
        if speed := _thin_wave_speed(envelopes, offsets, time, period, cone):
            speeds.append(speed)
            cone = Cone(speed, speed, cone.margin)
        margin = _margin(strong, offsets, time, period, cone)
        if cone.slowest > FAST * velocity:
            margin = min(margin, FAST_MARGIN * period)
        cones.append(Cone(rounded(cone.slowest, 3), rounded(cone.fastest, 3), rounded(margin)))
    return tuple(sorted(cones)), speeds


def _margin(strong: np.ndarray, offsets: np.ndarray, time: TimeAxis, period: float, cone: Cone) -> float:
    """How long, s, the waves stay strong beyond the edges of a cone, on most offsets."""
    lags = np.arange(0, WIDEST_MARGIN * period, time.step)
    lasting = []
    for times in (offsets[:, None] / cone.fastest - lags, offsets[:, None] / cone.slowest + lags):
        index = np.rint(time.index(times)).astype(int).clip(0, time.count - 1)
        seen = times[:, 0] <= time.end
        share = np.take_along_axis(strong, index, 1)[seen].mean(0) if seen.any() else 0 * lags
        lasting.append(lags[np.flatnonzero(np.append(share, 0) < 1 - ALONG)[0].clip(0, len(lags) - 1)])
    return max(*lasting, MARGIN * period)


def _thin_wave_speed(
    envelopes: np.ndarray, offsets: np.ndarray, time: TimeAxis, period: float, cone: Cone
) -> float | None:
    """The speed of the wave in a cone, from the times of its peaks; or None unless they lie on one straight line."""
    from scipy.stats import siegelslopes

    within = envelopes * (cone_weight([cone], offsets, time.values) < 1)
    seen = (offsets / cone.slowest < time.end) & within.any(1)
    if seen.sum() < SHORTEST_LINE[0]:
        return None
    within, offsets = within[seen], offsets[seen]
    peaks = time.values[within.argmax(1)]
    lasts = (within > within.max(1, keepdims=True) / 2).sum(1) * time.step
    slope, start = siegelslopes(peaks, offsets)
    straight = np.median(np.abs(peaks - start - slope * offsets)) < period / 8
    return float(1 / slope) if slope > 0 and straight and np.median(lasts) < THIN * period else None
