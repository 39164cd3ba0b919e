"""The mute through the first breaks, which keeps refractions from stacking as false reflectors."""

from dataclasses import replace

import numpy as np

from jaxcrs.inspection.arrivals.delay_times import misfits
from jaxcrs.inspection.arrivals.model import ArrivalModel

# The mute ends no later than a wave this many times slower than the first breaks would arrive, so that shallow
# reflections keep their near traces.
SLOWER = 4
STRAIGHT = 0.9  # a wave from the source has at least this share of its mean slope at the nearest offsets
WAVELET = 1.25  # periods that a first arrival lasts after its break
CHUNK = 100_000  # traces whose times are computed at once


def first_break_mute(arrivals: ArrivalModel, *, only_from_source: bool = False) -> np.ndarray | None:
    """For each trace, a time just after its first break; or None if the first arrivals are not refractions.

    Direct and refracted waves flatten with offset. A reflection, such as a deep sea floor, steepens, and the mute
    passes above it. With ``only_from_source``, the nearest traces must begin with a wave straight from the source.
    The thresholds for accepting a trend are empirical.
    """
    if (fit := arrivals.trend) is None:
        return None
    survey, picks, offsets, values = arrivals.survey, arrivals.picks, fit.knots, fit.values.copy()
    trend, period = values[: len(offsets)], picks.recorded_period
    if trend[-1] - trend[0] < 3 * period:
        return None
    # A reflection is nearly flat at the nearest offsets, where a direct wave or a refraction is at its steepest.
    slowness = (trend[-1] - trend[0]) / (offsets[-1] - offsets[0])
    if only_from_source and trend[2] - trend[0] < STRAIGHT * slowness * (offsets[2] - offsets[0]):
        return None
    # First-break times flatten with offset. Near picks that are later than the line extrapolated from farther offsets
    # must be of a later event, so lower the trend to that line.
    for k in range(len(offsets) - 4, -1, -1):
        slope = (trend[k + 3] - trend[k + 1]) / (offsets[k + 3] - offsets[k + 1])
        trend[k] = min(trend[k], trend[k + 1] - max(slope, 0) * (offsets[k + 1] - offsets[k]))
    fit = replace(fit, values=values)
    if np.mean(misfits(fit, picks) * picks.period < period) < 0.4:
        return None
    parts = (np.s_[first : first + CHUNK] for first in range(0, len(survey), CHUNK))
    breaks = np.concatenate([fit.times(survey.source[part], survey.receiver[part]) for part in parts])
    return np.asarray(np.minimum(breaks, survey.offset * slowness * SLOWER) + WAVELET * period)
