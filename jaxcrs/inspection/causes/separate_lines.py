"""Several 2D lines in one input: side by side, or crossing."""

from itertools import combinations

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.inspection.causes.layout import LiveTraces, numbered
from jaxcrs.inspection.cleaning.neighbours import some
from jaxcrs.survey.binning import bin_survey
from jaxcrs.survey.curves import is_straight, principal_direction
from jaxcrs.survey.survey import Survey, as_columns

MOST_TRACES = 20_000  # that are looked at, from all over the survey
FEWEST_IN_VOLUME = 5  # this many lines side by side are a 3D survey, if binning takes them for one
# These are empirical.
FAR_APART = 5  # receiver intervals: fewer lines are a narrow volume if they are closer than this
CELL = 2  # stations are joined if they lie in the same or in touching squares of this many receiver intervals
SMALLEST_LINE = 0.03  # share of the traces; a smaller group is a few stray shots
OVERLAP = 0.3  # two groups lie side by side if they overlap by this share of the shorter; else they are a broken line
THIN = 0.2  # the shot of a 2D line, with its receivers, is at most this share as wide as it is long
SHOTS_TRIED = 40
CORRIDOR = 0.03  # share of the survey's size: the shots of a straight line lie within this distance of its axis
ON_LINES = 0.9  # share of the shots that straight lines must hold between them
CROSSING = np.radians(20)  # the least angle between two lines that cross
ARM = 0.15  # share of a line's shots that must lie on each side of a line that it crosses


def _groups(source: np.ndarray, receiver: np.ndarray, interval: float) -> list[np.ndarray]:
    """The large groups of traces that are joined by no station, and by no stations that lie close together."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    stations = np.concatenate([source, receiver])
    cell = numbered(stations, CELL * interval)
    squares = np.rint(as_columns(stations[np.unique(cell, return_index=True)[1]] - stations[0]) / (CELL * interval))
    links = np.hstack([cell.reshape(2, -1), KDTree(squares).query_pairs(1.5, output_type="ndarray").T])
    graph = coo_array((np.ones(links.shape[1]), tuple(links)), shape=(len(squares),) * 2)
    group = connected_components(graph, directed=False)[1][cell[: len(source)]]
    large = np.flatnonzero(np.bincount(group) > SMALLEST_LINE * len(group))
    return [np.flatnonzero(group == number) for number in large]


def _side_by_side(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two sets of midpoints cover the same stretch, seen along the first."""
    one, other = ((points / principal_direction(first)).real for points in (first, second))
    shared = min(one.max(), other.max()) - max(one.min(), other.min())
    return bool(shared > OVERLAP * min(np.ptp(one), np.ptp(other)) - 1e-9 * np.ptp(one))


def is_thin(points: np.ndarray) -> bool:
    """Whether some positions lie along a line."""
    local = points / principal_direction(points)
    return bool(np.ptp(local.imag) < THIN * np.ptp(local.real))


def _crossing_lines(source: np.ndarray, receiver: np.ndarray, tolerance: float) -> int:
    """The number of straight lines, if the shots lie on a few, each shot along its own line, and two of them cross."""
    shot = numbered(source, tolerance)
    places = source[np.unique(shot, return_index=True)[1]]
    tried = some(np.flatnonzero(np.bincount(shot) > 1), SHOTS_TRIED)
    spreads = [np.append(receiver[shot == number], places[number]) for number in tried]
    spreads = [spread for spread in spreads if is_thin(spread)]
    if len(spreads) <= ON_LINES * len(tried):
        return 0
    # Each shot's spread suggests a line. Take the one that holds most shots, then the one with most of the rest.
    directions = np.array([principal_direction(spread) for spread in spreads])
    aside = ((places - np.array([spread[-1] for spread in spreads])[:, None]) / directions[:, None]).imag
    width = CORRIDOR * np.abs(places - places.mean()).max()
    doubled = (receiver - source) ** 2  # squaring makes the two sides of a split spread point the same way
    heading = np.bincount(shot, doubled.real) + 1j * np.bincount(shot, doubled.imag)
    parallel = np.abs(np.angle(heading / directions[:, None] ** 2)) / 2 < CROSSING / 2
    near, left, lines = parallel & (np.abs(aside) < width), np.ones(len(places), bool), list[int]()
    while left.mean() > 1 - ON_LINES:
        if len(lines) == FEWEST_IN_VOLUME - 1:
            return 0
        lines.append(int((near & left).sum(1).argmax()))
        left &= ~near[lines[-1]]
    # The legs of a crooked line meet at their ends. A line that crosses another has shots on both sides of it.
    crosses = [
        [
            abs((directions[one] / directions[other]).imag) > np.sin(CROSSING)
            and min(np.mean(side * aside[other, near[one]] > width) for side in (1, -1)) > ARM
            for other in lines
        ]
        for one in lines
    ]
    return len(lines) if np.any(np.logical_and(crosses, np.transpose(crosses))) else 0


def _binned_as_volume(survey: Survey) -> bool:
    try:
        return len(bin_survey(survey).grid.shape) > 1
    except InputError:  # the volume would be nearly empty
        return False


def refuse(survey: Survey, layout: LiveTraces) -> None:
    """Raise :class:`InputError` for several lines, unless they are many enough or close enough to fill a volume."""
    index = some(np.flatnonzero(survey.live), MOST_TRACES)
    source, receiver = survey.source[index], survey.receiver[index]
    midpoint = (source + receiver) / 2
    if is_straight(midpoint):
        return
    # Where each trace has a station of its own, sampling leaves gaps between the stations.
    thinning = survey.live.sum() / len(index) if layout.has_one_offset else 1
    groups = [midpoint[group] for group in _groups(source, receiver, layout.interval * thinning**2)]
    gaps = [
        abs(((other.mean() - one.mean()) / principal_direction(one)).imag)
        for one, other in combinations(groups, 2)
        if _side_by_side(one, other)
    ]
    if gaps:
        count, where = len(groups), f"about {float(f'{min(gaps):.2g}'):g} m apart"
        sparse = count < FEWEST_IN_VOLUME and min(gaps) > FAR_APART * layout.interval and all(map(is_thin, groups))
        if not sparse and _binned_as_volume(survey):
            return
    elif count := _crossing_lines(source, receiver, layout.tolerance):
        where = "which cross"
    else:
        return
    raise InputError(
        f"The input holds several lines ({count}), {where}. They are no 3D survey, and would be merged into one false "
        "section. Put each line in a file of its own, or give --dimensions 2 or 3 to bin them together anyway."
    )
