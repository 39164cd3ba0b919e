"""The ranges to search, from the picked reflections: the velocity corridor, v0 and the largest angle."""

import numpy as np

from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.corridor import LocalSlowest
from jaxcrs.core.rounding import rounded
from jaxcrs.inspection.measuring.reflections import Reflections

# The corridor's edges over the picks' velocities. The upper one leaves room for dips of 45 degrees that were not seen.
BELOW, ABOVE = 0.85, 1.4
FASTEST = 1.7  # picks this many times faster than the usual ones count as no faster: most are scattered waves
DEEPER = 1.25  # by the end of the record, the upper edge has risen by this factor again
OUTLYING = 0.05  # this share of the picks' weight may be wrong, on each side
KNOTS = (0.05, 0.45, 0.85)  # the corridor bends where these shares of the picks' weight are earlier
LOCAL_WEIGHT = 12  # picks of less total weight, about four clear ones, do not raise the lower edge at their place
VARYING = 1.2  # the lower edge follows the line if it changes along it by this factor at most times
SHALLOW = 0.25  # share of the places that may be slower than v0. At some, the first pick is of a deep reflection.
# A non-dispersive arrival is the direct wave if its speed is 65 to 105% of the shallowest reflection's.
DIRECT = (0.65, 1.05)
STEEP_PICKS = 0.8  # picks are steep if this share of the weight is on flatter ones
ANGLE_ROOM, STEEPEST = 20, 75  # degrees: searched beyond the steep picks, and at most


def quantile(values: np.ndarray, share: float, weight: np.ndarray) -> float:
    """The least value up to which the values hold this share of the weight."""
    order = np.argsort(values)
    total = np.cumsum(weight[order])
    return float(values[order][np.searchsorted(total, share * total[-1])])


def shallow_velocity(picks: Reflections) -> float:
    """The velocity above the shallowest reflection, m/s, where it is low along the line."""
    firsts = [np.flatnonzero(picks.place == place) for place in np.unique(picks.place)]
    velocities = [picks.medium_velocity[own[picks.time[own].argmin()]] for own in firsts]
    return float(np.quantile(velocities, SHALLOW))


def surface_velocity(picks: Reflections, thin_waves: list[float]) -> float:
    """v0: the speed of the direct wave, if it is one of the ``thin_waves``, and else :func:`shallow_velocity`."""
    shallow = shallow_velocity(picks)
    direct = [speed for speed in thin_waves if DIRECT[0] * shallow <= speed <= DIRECT[1] * shallow]
    return rounded(max(direct, default=shallow))


def velocity_corridor(picks: Reflections, time: TimeAxis, v0: float) -> tuple[tuple[float, float, float], ...]:
    """Rows of time, least and greatest NMO velocity.

    Each row covers the picks up to its neighbours, so that the straight edges between rows cut off none.
    """
    knots = sorted({rounded(quantile(picks.time, share, picks.weight)) for share in KNOTS})
    rows = []
    for knot, before, after in zip(knots, [-np.inf, *knots], [*knots[1:], np.inf], strict=False):
        later, earlier = picks[picks.time >= min(before, picks.time.max())], picks[picks.time <= after]
        low = BELOW * quantile(later.medium_velocity, OUTLYING, later.weight)
        usual, fast = (quantile(earlier.velocity, share, earlier.weight) for share in (0.5, 1 - OUTLYING))
        rows.append((knot, low, ABOVE * min(fast, FASTEST * usual)))
    rows[0] = (rows[0][0], min(rows[0][1], BELOW * max(v0, DIRECT[0] * rows[0][1])), rows[0][2])
    if rounded(time.end) > knots[-1]:
        rows.append((rounded(time.end), rows[-1][1], DEEPER * rows[-1][2]))
    return tuple((t, rounded(low), rounded(max(high, ABOVE * low))) for t, low, high in rows)


def local_slowest(picks: Reflections, bins: np.ndarray, corridor: tuple[tuple[float, ...], ...]) -> LocalSlowest | None:
    """The lower edge from each place's picks and its neighbours'; or None if it is much the same everywhere.

    The upper edge stays the survey's, since dips between the places may need it.
    """
    times, lows, _ = zip(*corridor, strict=True)
    velocities = []
    for place in range(len(bins)):
        near = picks[np.abs(picks.place - place) <= 1]
        row: list[float] = []
        for before, low in zip([-np.inf, *times], lows, strict=False):
            later = near[near.time >= before]
            enough = later.weight.sum() >= LOCAL_WEIGHT
            row.append(max(rounded(BELOW * later.medium_velocity.min()), low) if enough else max([low, *row]))
        velocities.append(tuple(row))
    varies = np.median(np.max(velocities, 0) / np.min(velocities, 0)) > VARYING
    return LocalSlowest(tuple(bins.tolist()), times, tuple(velocities)) if varies else None


def largest_angle(picks: Reflections, v0: float, least: float) -> float:
    """The largest emergence angle to search, in degrees, and no less than ``least``."""
    sine = quantile(np.abs(picks.slope), STEEP_PICKS, picks.weight) * v0 / 2
    return float(np.clip(5 * round((np.degrees(np.arcsin(min(sine, 1))) + ANGLE_ROOM) / 5), least, STEEPEST))
