"""Finding the first breaks of raw records, so that refractions can be muted and do not stack as false reflectors."""

import numpy as np

from jaxcrs.survey.curves import principal_direction
from jaxcrs.survey.signal import filter_and_shift, spectrum_summary
from jaxcrs.survey.survey import Survey

PICKED = 2000  # the most traces that are picked
KNOTS = 9  # in each of the two piecewise-linear trends: with offset, and along the line
# The mute ends no later than a wave this many times slower than the first breaks would arrive, so that shallow
# reflections keep their near traces.
SLOWER = 4
STRAIGHT = 0.9  # a wave from the source has at least this share of its mean slope at the nearest offsets
TRACES_IN_CACHE = 32  # so many are picked at a time
BREAK_ENERGY_RATIO = 8  # a break is clear if the energy after it is this many times that before it
MUTE_EDGE = 1.5  # periods after its end within which the picker finds a mute
LATE_PICK_WEIGHT = 0.3  # the weight in the fit of a pick that is over a period late (empirical)


def hats(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """(values, knots): the weights of linear interpolation."""
    return np.stack([np.interp(values, knots, unit) for unit in np.eye(len(knots))], 1)


def energy_breaks(samples: np.ndarray, window: int) -> tuple[np.ndarray, np.ndarray]:
    """The sample of each trace's first clear jump in energy, and whether it has one."""
    if len(samples) > TRACES_IN_CACHE:
        parts = (energy_breaks(part, window) for part in np.array_split(samples, -(-len(samples) // TRACES_IN_CACHE)))
        sample, clear = map(np.concatenate, zip(*parts, strict=True))
        return sample, clear
    energy = np.cumsum(samples.astype(float) ** 2, 1)
    before = energy[:, window:-window]
    after = (energy[:, 2 * window :] - energy[:, window:-window]) / window
    background = before / np.arange(window + 1, samples.shape[1] - window + 1)
    ratio = after / (background + 1e-4 * after.max(1, keepdims=True) + 1e-300)
    since = np.arange(ratio.shape[1]) - (ratio > BREAK_ENERGY_RATIO).argmax(1)[:, None]
    return window + (ratio * ((since >= 0) & (since <= window))).argmax(1), ratio.max(1) > BREAK_ENERGY_RATIO


def first_break_mute(
    survey: Survey, band: tuple[float, float] | None, *, only_from_source: bool = False
) -> np.ndarray | None:
    """For each trace, a time just after its first break; or None if the first arrivals are not refractions.

    Picks on a sample of traces are fitted by a trend with offset plus one along the line. Direct and refracted waves
    flatten with offset. A reflection, such as a deep sea floor, steepens, and the mute passes above it. With
    ``only_from_source``, the nearest traces must begin with a wave that came straight from the source.
    """
    live, time = np.flatnonzero(survey.live), survey.time
    if survey.stacked or len(live) < 20 * KNOTS:
        return None
    along = ((survey.midpoint - survey.midpoint[live].mean()) / principal_direction(survey.midpoint[live])).real
    live = live[np.lexsort((along[live], survey.offset[live]))]
    chosen = live[np.unique(np.linspace(0, len(live) - 1, PICKED).astype(int))]
    samples = np.asarray(survey.traces[chosen])
    # Wind and ground roll can hide the breaks of unfiltered traces, and are of lower frequency than they.
    dominant = spectrum_summary(samples, time.step)[0]
    bands = [band] * bool(band) + [None, (dominant, 4 * dominant)]
    filtered = (filter_and_shift(samples, time.step, one, np.zeros(1)) for one in bands)
    mutes = (_fitted_mute(survey, along, chosen, traces, only_from_source) for traces in filtered)
    return next((mute for mute in mutes if mute is not None), None)


def _fitted_mute(
    survey: Survey, along: np.ndarray, chosen: np.ndarray, samples: np.ndarray, only_from_source: bool
) -> np.ndarray | None:
    """Mute times for all traces, from picks on the ``chosen`` ones; None if the picks follow no trend.

    The thresholds for accepting a trend are empirical.
    """
    time = survey.time
    period = 1 / spectrum_summary(samples, time.step)[0]
    if 8 * period > time.end - time.start:
        return None
    sample, clear = energy_breaks(samples, max(round(period / time.step), 2))
    # The edge of an earlier mute is no break. Muting past it would take another period each time.
    clear &= (survey.onset[chosen] <= time.start) | (time.values[sample] > survey.onset[chosen] + MUTE_EDGE * period)
    picked, picks = chosen[clear], time.values[sample[clear]]
    if len(picked) < len(chosen) / 4:
        return None
    offsets, places = (np.unique(np.quantile(v[picked], np.linspace(0, 1, KNOTS))) for v in (survey.offset, along))
    design = np.hstack([hats(survey.offset[picked], offsets), hats(along[picked], places)])
    weight = np.ones(len(picks))
    # Iteratively reweighted least squares, which approaches an L1 fit and so resists wrong picks.
    for _ in range(15):
        fit = np.linalg.lstsq(design * weight[:, None], picks * weight, rcond=1e-6)[0]
        late = picks - design @ fit
        # A wrong pick is nearly always late: on ground roll, or on the air wave.
        weight = np.where(late > period, LATE_PICK_WEIGHT, 1) / np.sqrt(np.maximum(np.abs(late), period / 4))
    trend = fit[: len(offsets)]
    if len(offsets) < 5 or np.mean(np.abs(late) < period) < 0.5 or trend[-1] - trend[0] < 3 * period:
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
    if np.mean(np.abs(picks - design @ fit) < period) < 0.4:
        return None
    breaks = np.interp(survey.offset, offsets, trend) + np.interp(along, places, fit[len(offsets) :])
    return np.minimum(breaks, survey.offset * slowness * SLOWER) + period
