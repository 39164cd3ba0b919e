"""Binning a line, straight or crooked."""

import numpy as np

from jaxcrs.survey.curves import (
    arc_length,
    inliers,
    is_straight,
    principal_direction,
    processing_line,
    project,
    smoothed,
    straight_direction,
)
from jaxcrs.survey.grid import Binning, Grid, check_size
from jaxcrs.survey.lattice import centred_bins, lattice_spacing, tidy
from jaxcrs.survey.survey import Survey, grain, rounded

CDP_SMOOTHING = 8.0  # bins over which the centres of numbered CDPs are smoothed along the line (empirical)
ONE_GATHER = 0.02  # midpoints that span under this share of the offsets' range are those of one CMP
SKIPPING = 1.03  # CDP numbers skip values if the midpoints are regular, and this many times farther apart than they


def receiver_interval(survey: Survey) -> float | None:
    """The typical distance between neighbouring receivers of one shot."""
    source = rounded(survey.source[survey.live])
    receiver = survey.receiver[survey.live]
    along = (receiver / principal_direction(receiver)).real
    order = np.lexsort((along, source.imag, source.real))
    gaps = np.abs(np.diff(receiver[order]))[np.diff(source[order]) == 0]
    gaps = gaps[gaps > grain(receiver)]
    return float(np.median(gaps)) if len(gaps) > len(source) / 4 else None


def _natural_spacing(survey: Survey, along: np.ndarray, notes: list[str]) -> float:
    """The midpoints' own spacing if they are regular, else half the receiver interval."""
    lattice, interval = lattice_spacing(along), receiver_interval(survey)
    if interval is None and np.ptp(along) < ONE_GATHER * np.ptp(survey.offset[survey.live]):
        return max(12.5, float(f"{4 * np.ptp(along):.1g}"))
    if lattice:
        # A lattice much finer than the receivers counts only if its points hold whole gathers, as after regularisation.
        shots = len(np.unique(rounded(survey.source[survey.live])))
        if interval is None or lattice > interval / 5 or np.ptp(along) / lattice < 2 * shots:
            return lattice
    if interval:
        return float(f"{interval / 2:.3g}")
    typical = np.ptp(along) / max(len(along) - 1, 1) * (1 if survey.stacked else np.sqrt(len(along)) / 2)
    if np.ptp(along) <= grain(np.concatenate([survey.source[survey.live], survey.receiver[survey.live]])):
        return 12.5  # a single CMP has no spacing, and needs none
    guess = float(f"{typical:.2g}")
    notes.append(f"Neither midpoints nor receivers are regular, so bins of {guess:g} m are a guess. See --cmp-spacing.")
    return guess


def _from_numbers(midpoint: np.ndarray, cdp: np.ndarray) -> tuple[Grid, np.ndarray, np.ndarray] | None:
    """The grid, bins and displacements that the CDP numbers give, if they are regular bins along the line."""
    numbers, member = np.unique(cdp.astype(np.int64), return_inverse=True)
    if len(numbers) < 2:
        return None
    step = int(np.gcd.reduce(np.diff(numbers)))
    occupied = (numbers - numbers[0]) // step
    if occupied[-1] > 20 * len(numbers):
        return None
    bins, kept = occupied[member], np.ones(len(cdp), bool)
    for _ in range(4):  # each time without the midpoints that lie far from their bins
        used, group, fold = np.unique(bins[kept], return_inverse=True, return_counts=True)
        means = (np.bincount(group, midpoint[kept].real) + 1j * np.bincount(group, midpoint[kept].imag)) / fold
        centres, tangents = smoothed(used.astype(float), means, np.arange(occupied[-1] + 1.0), CDP_SMOOTHING)
        spacing = float(np.median(np.abs(tangents)))
        before = kept
        kept = inliers(np.abs(midpoint - centres[bins]), 6 * spacing)
        if (before == kept).all():
            break
    displacement = ((midpoint - centres[bins]) * np.exp(-1j * np.angle(tangents[bins]))).real
    if (
        # Empirical tests: nearly all midpoints must lie near their bin's centre, and nearly all bins be of one size.
        spacing < grain(midpoint)
        or np.mean(np.abs(displacement) < 0.8 * spacing) < 0.95
        or np.mean(np.abs(np.abs(tangents) / spacing - 1) < 0.2) < 0.9
    ):
        return None
    # Numbers that are midpoints cut to whole metres skip values, in a pattern: 2.5 m apart, they run 0, 2, 5, 7, 10.
    if len(numbers) <= occupied[-1]:
        lattice = lattice_spacing((arc_length(centres)[bins] + displacement)[kept])
        if lattice and lattice > SKIPPING * spacing and occupied[-1] * spacing > (len(numbers) - 2) * lattice:
            return None
    grid = Grid((tidy(spacing, 20),), centres, (range(int(numbers[0]), int(numbers[-1]) + 1, step),))
    return grid, bins, displacement


def _from_coordinates(
    survey: Survey, guide: np.ndarray | None, spacing: float | None, notes: list[str]
) -> tuple[Grid, np.ndarray, np.ndarray]:
    """The grid, bins and displacements along a smooth line through the midpoints."""
    midpoint = survey.midpoint[survey.live]
    straight_spread = guide is not None and len(guide) > 2 and is_straight(survey.receiver[survey.live])
    if guide is None or len(guide) < 2 or straight_spread:
        direction = straight_direction(survey.receiver[survey.live] if straight_spread else midpoint)
        middle = midpoint.mean() + 1j * direction * np.median(((midpoint - midpoint.mean()) / direction).imag)
        local = (midpoint - middle) / direction
        along, aside = local.real - local.real.min(), np.abs(local.imag)
        path = middle + direction * (local.real.min() + np.array([0, 1.0]))
    else:
        step = arc_length(guide)[-1] / len(guide)
        scattered = np.quantile(project(midpoint, guide)[1], 0.9) > step / 20
        # If midpoints scatter off the stations' path, smooth the line over a quarter of the typical offset.
        width = max(scattered * float(np.median(survey.offset[survey.live])) / 4, 3 * step)
        path = processing_line(midpoint, guide, width)
        along, aside = project(midpoint, path)
    spacing = spacing or _natural_spacing(survey, along, notes)
    if aside.max() > spacing:
        farthest = float(f"{aside.max():.3g}")
        notes.append(f"The line is crooked: midpoints lie up to {farthest:g} m from the smooth line that was binned.")
    index, first = centred_bins(along, spacing)
    check_size(index[:, None], (spacing,))
    at = first + spacing * np.arange(index.max() + 1)
    distance = arc_length(path)
    segment = np.clip(np.searchsorted(distance, at) - 1, 0, len(path) - 2)
    centres = path[segment] + (at - distance[segment]) * np.exp(1j * np.angle(np.diff(path)[segment]))
    bins = index.astype(int)
    return Grid((spacing,), centres, (range(1, len(at) + 1),)), bins, along - at[bins]


def bin_line(survey: Survey, spacing: float | None, guide: np.ndarray | None) -> Binning:
    """Bin a line by its CDP numbers if they agree with the coordinates and ``spacing``, else by the coordinates.

    ``guide`` is a rough path of a crooked line.
    """
    live, notes = survey.live, list[str]()
    numbered = None if survey.cdp is None else _from_numbers(survey.midpoint[live], survey.cdp[live])
    if numbered and (spacing is None or abs(spacing / numbered[0].spacing[0] - 1) < 0.02):
        grid, bins, displacement = numbered
    else:
        grid, bins, displacement = _from_coordinates(survey, guide, spacing, notes)
        if survey.cdp is not None and grid.size == 1 and not np.ptp(survey.cdp[live]):
            number = int(survey.cdp[live][0])
            grid = Grid(grid.spacing, grid.centres, (range(number, number + 1),))
        elif numbered:
            notes.append(
                f"The CDP numbers are {numbered[0].spacing[0]:g} m apart, not the {spacing:g} m asked for, so the "
                "line was binned anew."
            )
        elif survey.cdp is not None:
            notes.append(
                "The CDP numbers are not regular bins along the line, so the coordinates were trusted and binned."
            )
    bin, away = np.full(len(survey), -1), np.zeros(len(survey), np.float32)
    bin[live], away[live] = bins, displacement
    return Binning(grid, bin, away, _half_offsets(survey, grid, bin), tuple(notes))


def _half_offsets(survey: Survey, grid: Grid, bin: np.ndarray) -> np.ndarray:
    """Half of each trace's offset, m: negative where its receiver lies towards the first bin from its source."""
    ahead = np.gradient(grid.centres)[bin] if grid.size > 1 else 1
    backward = ((survey.receiver - survey.source) * np.conj(ahead)).real < 0
    return (np.where(backward, -0.5, 0.5) * survey.offset).astype(np.float32)
