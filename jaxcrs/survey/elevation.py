"""Elevation statics."""

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.survey.survey import Survey, as_columns, rounded

DATUM_CELLS = 8  # cells of the floating datum's grid in one typical offset
DATUM_SMOOTHING = 4  # cells: the standard deviation of the Gaussian smoother, half the typical offset
FEWEST_STATIONS = 16  # a typical offset counts as no shorter than this many station intervals
MOST_DATUM_CELLS = 4e6  # bounds the memory of that grid: a very wide survey has larger cells


def _surface(survey: Survey) -> np.ndarray:
    """The (traces, 2) source and receiver elevations, m."""
    if survey.elevation is None:
        raise InputError("--datum: the input has no elevations (trace bytes 41 and 45). Leave it out, or see --header.")
    return survey.elevation


def ground_elevations(survey: Survey) -> np.ndarray:
    """The (traces, 2) elevations at which the sources and receivers stood, m, whatever statics the traces have."""
    return survey.recorded.surface if survey.recorded else _surface(survey)


def relief_of(survey: Survey) -> float:
    """The range of the sources' elevations or of the receivers', whichever is larger, m; zero if there are none."""
    return 0.0 if survey.elevation is None else float(np.ptp(ground_elevations(survey)[survey.live], axis=0).max())


def _station_interval(stations: np.ndarray) -> float:
    """The usual distance from one of these distinct positions to the next, m."""
    from scipy.spatial import KDTree

    points = as_columns(stations)
    return float(np.median(KDTree(points).query(points, [2])[0])) if len(points) > 1 else 1.0


def smoothed_surface(survey: Survey, at: np.ndarray) -> np.ndarray:
    """The elevation of the ground around the positions ``at``, smoothed over half the typical offset.

    If the offsets are short, as in a stack, it is smoothed over a few stations.
    """
    from scipy.ndimage import distance_transform_edt, gaussian_filter, map_coordinates

    live = survey.live
    ends, first = np.unique(np.concatenate([survey.source[live], survey.receiver[live]]), return_index=True)
    length = max(np.median(survey.offset[live]), FEWEST_STATIONS * _station_interval(np.unique(rounded(ends))))
    cell = float(f"{length:.1g}") / DATUM_CELLS
    cell = max(cell, float(np.sqrt(np.ptp(ends.real) * np.ptp(ends.imag) / MOST_DATUM_CELLS)))
    edges = [np.arange(np.floor(v.min() / cell), np.floor(v.max() / cell) + 2) * cell for v in (ends.real, ends.imag)]
    sums = (
        np.histogram2d(ends.real, ends.imag, edges, weights=w)[0]
        for w in (ground_elevations(survey)[live].T.ravel()[first], None)
    )
    heights, counts = (gaussian_filter(values, DATUM_SMOOTHING, mode="constant", truncate=12) for values in sums)
    cells = [(v - edge[0]) / cell - 0.5 for v, edge in zip((at.real, at.imag), edges, strict=True)]
    # Far from every station, as in a wide gap, the ground is taken to be as high as at the nearest place that has some.
    nearest = tuple(distance_transform_edt(counts <= 0, return_distances=False, return_indices=True))
    return map_coordinates(heights[nearest] / counts[nearest], cells, order=3, mode="nearest")


def is_on_floating_datum(survey: Survey) -> bool:
    """Whether every prestack trace has both its ends at one height, as it has after statics to a floating datum."""
    source, receiver = _surface(survey)[survey.live].T
    on_flat_datum = survey.recorded is not None and not np.ptp(source)
    return not survey.stacked and not on_flat_datum and np.array_equal(source, receiver)


def datum_elevation(survey: Survey, datum: float | str) -> np.ndarray:
    """The elevation of a flat or a "floating" datum at each trace, m."""
    if not isinstance(datum, str):
        return np.full(len(survey), float(datum))
    # Smoothing a floating datum again would move it.
    return _surface(survey)[:, 0] if is_on_floating_datum(survey) else smoothed_surface(survey, survey.midpoint)


def elevation_statics(survey: Survey, datum: float | str, velocity: float) -> np.ndarray:
    """The time to add to each trace to move its source and receiver to the datum."""
    return np.where(survey.live, (2 * datum_elevation(survey, datum) - _surface(survey).sum(1)) / velocity, 0)


def checked_statics(survey: Survey, datum: float | str, velocity: float | None) -> np.ndarray:
    """:func:`elevation_statics`, refused if they would move most of a trace out of the record."""
    if velocity is None:
        raise InputError("--datum needs --replacement-velocity.")
    statics = elevation_statics(survey, datum, velocity)
    if (longest := np.abs(statics).max()) > (survey.time.end - survey.time.start) / 2:
        fix = "Check the elevations with `jaxcrs info`." if datum == "floating" else "Give one near the surface."
        raise InputError(f"--datum {datum} would shift traces by {longest:.2f} s. {fix}")
    return statics
