"""Raising the corridor's lower edge, so that it passes between the primaries and the multiples."""

import numpy as np

from jaxcrs.core.axes import TimeAxis
from jaxcrs.survey.measuring.corridor import ABOVE, LocalSlowest
from jaxcrs.survey.measuring.multiples import Water, peg_leg_velocity
from jaxcrs.survey.measuring.reflections import Reflections
from jaxcrs.survey.measuring.rounding import rounded

# The edge lies halfway to the peg-legs' velocity, but from so much to so much of that of the slowest primaries nearby.
BELOW_PRIMARIES = (0.9, 0.97)
LEAD = 1.5  # periods before the first multiple by which the edge has risen. It takes as long again to rise.
UNDER_BED = 1.1  # picks later than this many times the bed's time are not of the bed
KNOTS = 5  # of the edge, from there to the end of the record
CHECKED_TIMES = 20  # between one knot and the next
WORTHWHILE = 1.06  # the edge follows the line if, at a typical place, that raises it this much at the first multiple

Corridor = tuple[tuple[float, ...], ...]


def _edge(primaries: Reflections, water: Water, place: int, times: np.ndarray) -> np.ndarray:
    """The lower edge that a place's own picks call for, at these times; infinite if it has none under the bed."""
    bed = water.time[place]
    own = primaries[(primaries.place == place) & (primaries.time > UNDER_BED * bed)]
    if not len(own):
        return np.full(times.shape, np.inf)
    order = np.argsort(own.time)
    trend = np.r_[bed, own.time[order]], np.r_[water.velocity, own.medium_velocity[order]]
    earlier = np.maximum(times - bed, bed)
    primary = np.interp(times, *trend)
    peg_leg = peg_leg_velocity(earlier, np.interp(earlier, *trend), bed, water.velocity)
    return np.asarray(np.clip((primary + peg_leg) / 2, *(share * primary for share in BELOW_PRIMARIES)))


def _under(values: np.ndarray) -> np.ndarray:
    """(places, knots) values whose straight joins stay under (places, intervals, times) ones."""
    ends = np.column_stack([values[:, :, 0], values[:, -1, -1]])
    joins = np.linspace(ends[:, :-1], ends[:, 1:], values.shape[-1], axis=-1)
    excess = np.pad((joins - values).max(-1), [(0, 0), (1, 1)])
    return np.asarray(ends - np.maximum(excess[:, :-1], excess[:, 1:]))


def above_multiples(
    corridor: Corridor,
    local: LocalSlowest | None,
    bins: np.ndarray,
    primaries: Reflections,
    water: Water,
    onset: float,
    time: TimeAxis,
    period: float,
) -> tuple[Corridor, LocalSlowest | None]:
    """The corridor and any ``local`` lower edge at these ``bins``, raised for multiples that begin at ``onset``, s."""
    from scipy.ndimage import minimum_filter1d

    risen = max(onset - LEAD * period, onset / 2 + period)
    if risen + period >= time.end:
        return corridor, local
    knots = np.geomspace(risen, time.end, KNOTS)
    times = np.linspace(knots[:-1], knots[1:], CHECKED_TIMES, axis=-1)
    edges = np.array([_edge(primaries, water, place, times) for place in range(len(bins))])
    if np.isinf(edges).all():
        return corridor, local
    edges = minimum_filter1d(np.where(np.isinf(edges), edges.min(0), edges), 3, axis=0)

    old_times, lows, highs = np.transpose(corridor)
    rising = max(risen - LEAD * period, onset / 2 + period / 2)
    before = [*old_times[old_times < rising - period], rising]
    all_times = np.array([rounded(t, 3) for t in (*before, *knots)])
    usual = local.at(bins, all_times) if local else np.tile(np.interp(all_times, old_times, lows), (len(bins), 1))
    raised = np.maximum(usual, np.pad(_under(edges), [(0, 0), (len(before), 0)]))
    columns = all_times, raised.min(0), np.maximum(np.interp(all_times, old_times, highs), ABOVE * raised.max(0))
    rows = tuple((float(t), rounded(low, 3), rounded(high)) for t, low, high in zip(*columns, strict=True))

    gains = [np.interp(2 * bed, all_times, own / raised.min(0)) for bed, own in zip(water.time, raised, strict=True)]
    if not local and np.median(gains) < WORTHWHILE:
        return rows, None
    velocities = tuple(tuple(rounded(value, 3) for value in own) for own in raised)
    return rows, LocalSlowest(tuple(bins.tolist()), tuple(all_times.tolist()), velocities)
