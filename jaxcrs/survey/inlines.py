"""The direction of a volume's inlines, from its coordinates alone."""

import numpy as np

from jaxcrs.survey.curves import principal_direction
from jaxcrs.survey.lattice import centred_bins, lattice_spacing
from jaxcrs.survey.survey import Survey, as_columns, grain, median_position, rounded

PATCH = 3000  # the number of midpoints on which a direction is scored
MOST_OBLONG = 50  # no bin is this many times longer than it is wide


def _sharpness(points: np.ndarray, angle: float, width: float) -> float:
    """How strongly points cluster into rows and columns at this angle: about 1 if they do not cluster."""
    turned, total = points * np.exp(-1j * angle), 0.0
    for part in (turned.real, turned.imag):
        cell = ((part - part.min()) / width).astype(int)
        fine, coarse = np.bincount(cell), np.bincount(cell // 16)
        # Count the pairs that share a fine cell, and a cell 16 times wider. For scattered points the ratio is 1/16, so
        # the factor 8 makes the two axes sum to 1.
        total += 8 * float(fine @ (fine - 1) + 1) / float(coarse @ (coarse - 1) + 1)
    return total


def _row_direction(midpoint: np.ndarray) -> complex:
    """The direction in which midpoints line up best: found on a central patch, and refined on ever wider ones."""
    points = midpoint - median_position(midpoint)
    points = points[np.lexsort((points.real, np.abs(points)))]
    width = max(abs(points[:PATCH][-1]) / 128, abs(points[-1]) / 1e5, grain(midpoint))
    angles, count = np.radians(np.arange(-45, 45, 0.25)), PATCH
    while True:
        patch = points[:count][:: max(min(count, len(points)) // PATCH, 1)]
        best = max(angles, key=lambda angle: _sharpness(patch, angle, width))
        if count >= len(points):
            return complex(np.exp(1j * best))
        angles = best + (angles[1] - angles[0]) * np.linspace(-4, 4, 25)
        count = 8 * count


def _fitted(midpoint: np.ndarray, direction: complex) -> complex | None:
    """Refine an approximate direction to the more finely spaced axis of the midpoints' grid; None if irregular."""
    local = (midpoint - midpoint.mean()) / direction
    along, across = lattice_spacing(local.real), lattice_spacing(local.imag)
    # Seen slightly askew, each row of midpoints is a very fine lattice of its own.
    finest = max(along or 0, across or 0) / MOST_OBLONG
    if min(along or 0, across or 0) < finest:
        along, across = lattice_spacing(local.real, finest), lattice_spacing(local.imag, finest)
    if not along or not across:
        return None
    ideal = along * centred_bins(local.real, along)[0] + 1j * across * centred_bins(local.imag, across)[0]
    turn = np.exp(1j * np.angle(np.vdot(ideal - ideal.mean(), local)))
    return complex(direction * turn * (1j if across < 0.98 * along else 1))


def _cable_direction(survey: Survey) -> complex:
    """The direction of the receiver lines, from nearest neighbours in the largest shot; east if it is unclear."""
    from scipy.spatial import KDTree

    source = rounded(survey.source[survey.live])
    shots, fold = np.unique(source, return_counts=True)
    points = np.unique(rounded(survey.receiver[survey.live][source == shots[fold.argmax()]]))
    if len(points) < 5:
        return 1
    xy = as_columns(points)
    # Doubling the angles makes opposite neighbours agree. A short mean vector means that no direction dominates.
    mean = np.exp(2j * np.angle(points[KDTree(xy).query(xy, 2)[1][:, 1]] - points)).mean()
    return complex(np.exp(0.5j * np.angle(mean))) if abs(mean) > 0.3 else 1


def inline_direction(survey: Survey) -> complex:
    """The unit vector along the rows of midpoints if they are regular, and otherwise along the receiver lines."""
    midpoint, cable = survey.midpoint[survey.live], _cable_direction(survey)
    direction = _fitted(midpoint, _row_direction(midpoint)) or _fitted(midpoint, cable) or cable
    return principal_direction(np.array([0, direction]))
