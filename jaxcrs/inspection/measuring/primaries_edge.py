"""Raising the corridor's lower edge, so that it passes between the primaries and the multiples."""

import numpy as np

from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.corridor import LocalSlowest
from jaxcrs.core.rounding import rounded
from jaxcrs.inspection.measuring.corridor import ABOVE
from jaxcrs.inspection.measuring.reflections import Reflections
from jaxcrs.methods.sea_bed import SeaBed, peg_leg_velocity

# The edge lies halfway to the peg-legs' velocity, and within 90 to 97% of that of the slowest primaries nearby.
BELOW_PRIMARIES = (0.9, 0.97)
LEAD = 1.5  # periods before the first multiple by which the edge has risen. It takes as long again to rise.
UNDER_BED = 1.1  # picks later than this many times the bed's time are not of the bed
KNOTS = 5  # of the edge, from there to the end of the record
CHECKED_TIMES = 200  # at which the edge is kept under the primaries
# The edge follows the line if that puts it this far above the water's velocity at so many more of the places.
ABOVE_WATER, WORTHWHILE = 1.02, 0.25

Corridor = tuple[tuple[float, ...], ...]


def _trends(primaries: Reflections, water: SeaBed, times: np.ndarray) -> np.ndarray:
    """(places, times): the primaries' velocity, or NaN at a place that has no pick under the bed.

    Below a place's last pick, it rises as it does at the others.
    """
    trends, last = np.full((len(water.time), len(times)), np.nan), np.zeros(len(water.time))
    for place, bed in enumerate(water.time):
        own = primaries[(primaries.place == place) & (primaries.time > UNDER_BED * bed)]
        if len(own := own[np.argsort(own.time)]):
            trends[place] = np.interp(times, np.r_[bed, own.time], np.r_[water.velocity, own.medium_velocity])
            last[place] = own.time[-1]
    if last.any():
        usual = np.maximum.accumulate(np.median(trends[last > 0], 0))
        trends *= np.maximum(usual / np.interp(last, times, usual)[:, None], 1)
    return trends


def _edge(trend: np.ndarray, times: np.ndarray, bed: float, water: float) -> np.ndarray:
    """The lower edge that one place's primaries call for."""
    earlier = np.maximum(times - bed, bed)
    peg_leg = peg_leg_velocity(earlier, np.interp(earlier, times, trend), bed, water)
    edge = np.clip((trend + peg_leg) / 2, *(share * trend for share in BELOW_PRIMARIES))
    return np.minimum.accumulate(edge[::-1])[::-1]  # the slow layer that lowers a pick may begin anywhere above it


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
    water: SeaBed,
    onset: float,
    time: TimeAxis,
    period: float,
) -> tuple[Corridor, LocalSlowest | None]:
    """The corridor and any ``local`` lower edge at these ``bins``, raised for multiples that begin at ``onset``, s."""
    from scipy.ndimage import minimum_filter1d

    risen = max(onset - LEAD * period, onset / 2 + period)
    if risen + KNOTS * period >= time.end:
        return corridor, local
    knots = np.geomspace(risen, time.end, KNOTS)
    times = np.linspace(0, time.end, CHECKED_TIMES)
    # Past the first and last places the bed may go on falling, and the primaries with it.
    falls = np.zeros(len(bins))
    falls[[0, -1]] = np.maximum(water.time[[0, -1]] - water.time[[1, -2]], 0) if len(bins) > 1 else 0
    trends = zip(_trends(primaries, water, times), water.time, falls, strict=True)
    checked = np.linspace(knots[:-1], knots[1:], CHECKED_TIMES // KNOTS, axis=-1)
    edges = np.array(
        [np.interp(checked - fall, times, _edge(one, times, bed, water.velocity)) for one, bed, fall in trends]
    )
    if np.isnan(edges).all():
        return corridor, local
    edges = minimum_filter1d(np.where(np.isnan(edges), np.nanmin(edges, 0), edges), 3, axis=0)

    old_times, lows, highs = np.transpose(corridor)
    rising = max(risen - LEAD * period, onset / 2 + period / 2)
    before = [*old_times[old_times < rising - period], rising]
    all_times = np.round([*before, *knots], int(np.ceil(-np.log10(period / 4))))  # finely enough to keep them apart
    usual = local.at(bins, all_times) if local else np.tile(np.interp(all_times, old_times, lows), (len(bins), 1))
    raised = np.maximum(usual, np.pad(_under(edges), [(0, 0), (len(before), 0)]))
    columns = all_times, raised.min(0), np.maximum(np.interp(all_times, old_times, highs), ABOVE * raised.max(0))
    rows = tuple((float(t), rounded(low, 3), rounded(high)) for t, low, high in zip(*columns, strict=True))

    def keeps_out(edges: np.ndarray) -> float:
        """The share of the places at which these edges exclude the first multiple."""
        lows = [np.interp(2 * bed, all_times, own) for bed, own in zip(water.time, edges, strict=True)]
        return float(np.mean(np.array(lows) > ABOVE_WATER * water.velocity))

    if not local and keeps_out(raised) - keeps_out(np.broadcast_to(raised.min(0), raised.shape)) < WORTHWHILE:
        return rows, None
    first = 0 if local else len(before)
    velocities = tuple(tuple(rounded(value, 3) for value in own[first:]) for own in raised)
    return rows, LocalSlowest(tuple(bins.tolist()), tuple(all_times[first:].tolist()), velocities, not local)
