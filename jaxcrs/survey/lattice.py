"""Finding the regular lattice that positions along an axis lie on."""

import numpy as np

from jaxcrs.survey.survey import grain

NARROW_CLUSTERS = 0.02  # clusters that cover less than this share of a line are single points, blurred by rounding
LATTICE_SCATTER = 0.12  # positions are regular if 95% lie within this share of the spacing from a point (empirical)
LEAST_CLUSTERING = 0.1  # positions cluster at a spacing if their mean phasor is longer than this (empirical)
UNCLUSTERED_SHIFT = 0.23  # bins: an arbitrary shift that is far from simple fractions such as 1/2 and 1/3


def tidy(spacing: float, bins: float, tolerance: float = 0.02) -> float:
    """Round a bin spacing to as few digits as will move the last of ``bins`` bins by at most ``tolerance`` bins."""
    for digits in range(2, 10):
        if abs((rounded := float(f"{spacing:.{digits}g}")) / spacing - 1) * max(bins, 10) <= tolerance:
            return rounded
    return spacing


def _lattice(ordered: np.ndarray, gap: float) -> tuple[float | None, int]:
    """Split sorted positions into clusters wherever they are over half of ``gap`` apart.

    Returns the clusters' spacing, or None if it is irregular, and their number.
    """
    cluster = np.concatenate([[0], np.cumsum(np.diff(ordered) > gap / 2)])
    centres = np.bincount(cluster, ordered) / np.bincount(cluster)
    steps = np.diff(centres)
    single = steps[steps < 1.5 * np.median(steps)]
    index = np.concatenate([[0], np.cumsum(np.maximum(np.rint(steps / single.mean()), 1))])
    spacing, origin = np.polyfit(index, centres, 1)
    misfit = np.abs(ordered - origin - spacing * index[cluster])
    regular = np.quantile(misfit, 0.95) < LATTICE_SCATTER * spacing
    return tidy(float(spacing), index[-1]) if regular else None, len(centres)


def _typical_gap(sizes: np.ndarray) -> float:
    """The typical one of some sorted gaps, weighted by length so that the scatter within a bin does not count."""
    return float(sizes[np.searchsorted(np.cumsum(sizes), sizes.sum() / 4)])


def lattice_spacing(positions: np.ndarray, finest: float = 0.0) -> float | None:
    """The spacing of the regular lattice that these positions on an axis lie on, if they do.

    A lattice within their clusters counts only if its spacing is above ``finest``.
    """
    ordered = np.sort(positions)
    sizes = np.sort(np.diff(ordered))
    if not sizes.size or sizes[-1] < grain(positions):
        return None
    # Leave out up to three of the largest gaps, which may be holes in the coverage.
    holes = min(3, int((sizes > sizes[-1] / 100).sum()) // 4)
    gap = _typical_gap(sizes[: len(sizes) - holes])
    spacing, count = _lattice(ordered, gap)
    inner = sizes[sizes <= gap / 2]
    # The clusters may be whole stretches, with holes between.
    if (spacing is None or count < 8) and inner.sum() > NARROW_CLUSTERS * sizes.sum():
        finer, more = _lattice(ordered, _typical_gap(inner))
        if finer and finer > finest and more >= 16 * count:
            return finer
    return spacing


def truncated_step(numbers: np.ndarray) -> float | None:
    """The step of evenly spaced values that were cut to these whole numbers, as 2.5 is for 0, 2, 5, 7, 10.

    It is None if the numbers are consecutive, but for gaps that follow no such pattern.
    """
    distinct = np.unique(numbers)
    gaps = np.diff(distinct)
    if len(gaps) < 8 or min((gaps == gaps.min() + more).sum() for more in (0, 1)) < max(3, len(gaps) / 20):
        return None
    index = np.concatenate([[0], np.cumsum(np.rint(gaps / gaps[gaps <= gaps.min() + 1].mean()).clip(min=1))])
    index = np.arange(len(distinct)) if gaps.max() <= gaps.min() + 1 else index
    step, origin = np.polyfit(index, distinct, 1)
    return float(step) if np.ptp(distinct - origin - step * index) < 1.05 else None


def centred_bins(positions: np.ndarray, spacing: float) -> tuple[np.ndarray, float]:
    """Each position's bin, from zero, and the first bin's centre. Centres are put where the positions cluster."""
    first = positions.min()
    phase = np.exp(2j * np.pi * (positions - first) / spacing).mean()
    # If positions do not cluster at this spacing, shift the bins so that no edge falls on a point of a finer lattice.
    centre = first + spacing * (np.angle(phase) / (2 * np.pi) if abs(phase) > LEAST_CLUSTERING else UNCLUSTERED_SHIFT)
    index = np.rint((positions - centre) / spacing)
    return index - index.min(), float(centre + spacing * index.min())
