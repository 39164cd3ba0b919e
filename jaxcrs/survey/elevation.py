"""Elevation statics."""

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.survey.survey import Survey

DATUM_CELLS = 8  # cells of the floating datum's grid in one typical offset
DATUM_SMOOTHING = 4  # cells: the standard deviation of the Gaussian smoother, half the typical offset
SHORTEST_DATUM_OFFSET = 100.0  # m: a shorter typical offset is raised to this
MOST_DATUM_CELLS = 5e7  # bounds the memory of that grid


def _surface(survey: Survey) -> np.ndarray:
    """The (traces, 2) source and receiver elevations, m."""
    if survey.elevation is None:
        raise InputError("--datum: the input has no elevations (trace bytes 41 and 45). Leave it out, or see --header.")
    return survey.elevation


def _smoothed_surface(survey: Survey) -> np.ndarray:
    """The elevation of the surface around each trace's midpoint, smoothed over half the typical offset."""
    from scipy.ndimage import gaussian_filter, map_coordinates

    live = survey.live
    cell = max(float(f"{np.median(survey.offset[live]):.1g}"), SHORTEST_DATUM_OFFSET) / DATUM_CELLS
    ends, first = np.unique(np.concatenate([survey.source[live], survey.receiver[live]]), return_index=True)
    edges = [np.arange(np.floor(v.min() / cell), np.floor(v.max() / cell) + 2) * cell for v in (ends.real, ends.imag)]
    if len(edges[0]) * len(edges[1]) > MOST_DATUM_CELLS:
        raise InputError("--datum floating: the survey is too wide for its offsets. Give a flat datum.")
    sums = (
        np.histogram2d(ends.real, ends.imag, edges, weights=w)[0]
        for w in (_surface(survey)[live].T.ravel()[first], None)
    )
    heights, counts = (gaussian_filter(values, DATUM_SMOOTHING, mode="constant", truncate=12) for values in sums)
    at = [
        (v - edge[0]) / cell - 0.5 for v, edge in zip((survey.midpoint.real, survey.midpoint.imag), edges, strict=True)
    ]
    return map_coordinates(heights / np.maximum(counts, 1e-300), at, order=1, mode="nearest")


def datum_elevation(survey: Survey, datum: float | str) -> np.ndarray:
    """The elevation of a flat or a "floating" datum at each trace, m."""
    if not isinstance(datum, str):
        return np.full(len(survey), float(datum))
    source, receiver = _surface(survey).T
    # Traces with both ends at one height are on a floating datum already. Smoothing that again would move them.
    if not survey.stacked and np.array_equal(source[survey.live], receiver[survey.live]):
        return source
    return _smoothed_surface(survey)


def elevation_statics(survey: Survey, datum: float | str, velocity: float) -> np.ndarray:
    """The time to add to each trace to move its source and receiver to the datum."""
    return np.where(survey.live, (2 * datum_elevation(survey, datum) - _surface(survey).sum(1)) / velocity, 0)
