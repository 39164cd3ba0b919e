"""Straight and crooked lines on the map: finding their direction, tracing their path and projecting onto it."""

import numpy as np

from jaxcrs.survey.survey import as_columns, grain, rounded

# Stations cover an area if the route between them along their spanning tree is often more than this many times their
# straight distance.
DETOUR = 4
MOST_TREE_STATIONS = 800  # stations are thinned to this many, because all their pairwise distances are computed
# On a line, at least this share of the stations lie within this many station intervals of the path (empirical).
ON_PATH_SHARE, ON_PATH_STEPS = 0.8, 1.5
# Positions are straight if they keep within this share of the spacing that they would have on a square (empirical).
STRAIGHT = 0.02


def bearing(direction: complex) -> float:
    """A direction's azimuth, in degrees clockwise from north."""
    return float(np.degrees(np.angle(1j / direction))) % 360


def principal_direction(positions: np.ndarray) -> complex:
    """The unit vector along which positions spread most, signed so that its larger component is positive."""
    # Squaring a complex number doubles its angle, so that opposite directions add up and do not cancel.
    direction = np.exp(0.5j * np.angle(((positions - positions.mean()) ** 2).sum()))
    leading = direction.real if abs(direction.real) >= abs(direction.imag) else direction.imag
    return complex(direction * np.sign(leading))


def straight_direction(positions: np.ndarray) -> complex:
    """The principal direction of positions, ignoring the 1% that lie farthest to the side."""
    kept = positions
    for _ in range(2):
        aside = ((positions - kept.mean()) / principal_direction(kept)).imag
        aside = np.abs(aside - np.median(aside))
        kept = positions[aside <= np.quantile(aside, 0.99, method="higher")]
    return principal_direction(kept)


def is_straight(positions: np.ndarray) -> bool:
    """Whether positions lie on one straight line, to a small part of their spacing."""
    local = (positions - positions.mean()) / straight_direction(positions)
    allowed = STRAIGHT * np.ptp(local.real) / np.sqrt(len(positions))
    return bool(np.quantile(np.abs(local.imag - np.median(local.imag)), 0.99) <= allowed + grain(positions))


def inliers(distance: np.ndarray, least: float) -> np.ndarray:
    """Which distances from a fitted line are not outliers. Those up to ``least`` are always kept."""
    return distance <= max(4 * float(np.quantile(distance, 0.9)), least)


def smoothed(
    coordinate: np.ndarray, positions: np.ndarray, at: np.ndarray, width: float
) -> tuple[np.ndarray, np.ndarray]:
    """Smoothed positions and their derivatives ``at`` some coordinates, by local linear fits over about ``width``."""
    order = np.argsort(coordinate)
    coordinate, positions = coordinate[order], positions[order]
    values, slopes = np.zeros((2, len(at)), positions.dtype)
    for k, (centre, nearest) in enumerate(zip(at, np.searchsorted(coordinate, at), strict=True)):
        first, last = np.searchsorted(coordinate, [centre - 3 * width, centre + 3 * width])
        near = slice(max(min(first, nearest - 2), 0), max(last, nearest + 2))  # reach across a gap
        away = coordinate[near] - centre
        weight = np.exp(-0.5 * (away / width) ** 2) + 1e-4
        weight /= weight.sum()
        mean, middle = weight @ away, weight @ positions[near]
        slopes[k] = weight @ ((away - mean) * (positions[near] - middle)) / max(weight @ (away - mean) ** 2, 1e-30)
        values[k] = middle - slopes[k] * mean
    return values, slopes


def arc_length(path: np.ndarray) -> np.ndarray:
    """The distance along a path to each of its points."""
    return np.concatenate([[0], np.cumsum(np.abs(np.diff(path)))])


def project(positions: np.ndarray, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each position's distance along a path and its distance from it. The path is extended straight at its ends."""
    from scipy.spatial import KDTree

    _, nearest = KDTree(as_columns(path)).query(as_columns(positions))
    local = (positions - path[nearest]) * np.exp(-1j * np.angle(np.gradient(path)[nearest]))
    return arc_length(path)[nearest] + local.real, np.abs(local.imag)


def backbone(positions: np.ndarray) -> np.ndarray | None:
    """The path through some stations, or None if they cover an area.

    It is the longest path in their minimum spanning tree. On a line of any shape, nearly every station is close to it,
    and the way along the tree between two stations is seldom a long detour, as it is between neighbouring lines.
    """
    from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree

    points = np.unique(rounded(positions))
    cell = max(np.ptp(points.real), np.ptp(points.imag)) / 1000
    while len(points) > MOST_TREE_STATIONS:
        cell *= 1.4
        points = points[np.unique(np.round(points / cell), return_index=True)[1]]
    if len(points) < 3:
        return points
    distance = np.abs(points[:, None] - points)
    distance /= distance.max()  # SciPy takes a very short edge for none
    tree = minimum_spanning_tree(distance)
    start = int(dijkstra(tree, False, 0).argmax())
    reach, previous = dijkstra(tree, False, start, return_predecessors=True)
    path = [int(reach.argmax())]
    while path[-1] != start:
        path.append(int(previous[path[-1]]))
    some = np.unique(np.linspace(0, len(points) - 1, 40).astype(int))
    detour = (dijkstra(tree, False, some) / np.maximum(distance[some], tree.data.min())).max(1)
    edges = np.sort(tree.data)  # weighted by length, so that the scatter of a station's coordinates does not count
    step = max(np.median(edges), edges[np.searchsorted(np.cumsum(edges), edges.sum() / 4)])
    if np.mean(distance[:, path].min(1) <= ON_PATH_STEPS * step) < ON_PATH_SHARE or np.median(detour) > DETOUR:
        return None
    # Orient the path along the principal direction, whichever end was found first.
    forward = ((points[path[-1]] - points[path[0]]) / principal_direction(points)).real >= 0
    return points[path if forward else path[::-1]]


def processing_line(midpoints: np.ndarray, guide: np.ndarray, width: float) -> np.ndarray:
    """A path through the middle of a cloud of midpoints, smooth over ``width`` metres, starting from a rough one."""
    path, step = guide, width / 8
    midpoints = midpoints[inliers(project(midpoints, guide)[1], width)]
    for _ in range(3):
        along = project(midpoints, path)[0]
        cell = np.unique(np.rint(along / step), return_inverse=True)[1]
        means = [np.bincount(cell, part) / np.bincount(cell) for part in (along, midpoints.real, midpoints.imag)]
        at = np.linspace(along.min() - step, along.max() + step, min(int(np.ptp(along) / step) + 3, 100_000))
        path = smoothed(means[0], means[1] + 1j * means[2], at, width)[0] if len(means[0]) > 1 else path
    return path
