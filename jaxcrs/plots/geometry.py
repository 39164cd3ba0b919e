"""Pictures of the acquisition geometry: a map, the fold and the offsets."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxcrs.plots.panels import Curves, Panel
from jaxcrs.plots.views import map_panel, thinned
from jaxcrs.survey.curves import principal_direction
from jaxcrs.survey.grid import Binning
from jaxcrs.survey.survey import Survey, rounded

MOST_DRAWN_TRACES = 15_000  # the most traces that are drawn, chosen at random
COUNTED_TRACES = 100_000  # at a time
OFFSET_BANDS, SECTORS, FINE_SECTORS = 24, 6, 36  # the parts in which offsets and azimuths are counted


def spread_chart(survey: Survey, binning: Binning) -> Curves:
    """Each trace's receiver against its source, along a line. It shows a wrong or missing record at a glance."""
    live = np.flatnonzero(binning.bin >= 0)
    some = np.random.default_rng(0).choice(live, min(len(live), MOST_DRAWN_TRACES), replace=False)
    direction = principal_direction(np.concatenate([survey.source[some], survey.receiver[some]]))
    source, receiver = ((end[some] / direction).real for end in (survey.source, survey.receiver))
    start = 0 if direction == 1 else min(source.min(), receiver.min())
    series = {"traces": (receiver - start, source - start), "sources": (np.unique(source) - start,) * 2}
    return Curves("Spreads", series, "Receiver along the line (m)", "Source along the line (m)")


def _offsets(binning: Binning) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The bins, offsets (m) and azimuths (degrees from north) of a volume's traces, some at a time."""
    for first in range(0, len(binning.bin), COUNTED_TRACES):
        bins, half_offset = (values[first : first + COUNTED_TRACES] for values in (binning.bin, binning.half_offset))
        vector = 2 * binning.grid.on_map(half_offset[bins >= 0])
        yield bins[bins >= 0], np.abs(vector), np.degrees(np.arctan2(vector.real, vector.imag)) % 360


def coverage_panels(binning: Binning) -> list[Panel]:
    """A volume's traces by offset and azimuth, and maps of each bin's nearest and farthest offset and its azimuths."""
    grid, counts = binning.grid, np.zeros((OFFSET_BANDS, FINE_SECTORS))
    nearest, farthest, filled = *np.full((2, grid.size), np.nan), np.zeros((grid.size, SECTORS), bool)
    for bins, offset, azimuth in _offsets(binning):
        np.fmin.at(nearest, bins, offset)
        np.fmax.at(farthest, bins, offset)
        filled[bins, (azimuth * SECTORS / 180).astype(int) % SECTORS] = True  # opposite azimuths count as one
    for _, offset, azimuth in _offsets(binning):
        part, edges, _ = np.histogram2d(offset, azimuth, counts.shape, ((0, np.nanmax(farthest)), (0, 360)))
        counts += part
    middles, labels = (edges[1:] + edges[:-1]) / 2, ("Offset (m)", "Azimuth from north (degrees)")
    return [
        Panel("Traces by offset and azimuth", counts, middles, (0, 360), labels, "positive", "traces"),
        map_panel("Nearest offset", nearest, grid, "m"),
        map_panel("Farthest offset", farthest, grid, "m"),
        replace(map_panel(f"Azimuth sectors with traces, of {SECTORS}", filled.sum(1), grid, ""), limits=(0, SECTORS)),
    ]


def geometry_panels(survey: Survey, binning: Binning) -> list[Panel | Curves]:
    """A map of the stations and bins, and the fold and offsets of each bin."""
    grid, live = binning.grid, np.flatnonzero(binning.bin >= 0)
    some = np.random.default_rng(0).choice(live, min(len(live), MOST_DRAWN_TRACES), replace=False)
    source, receiver = survey.source[some], survey.receiver[some]
    places = {"midpoints": (source + receiver) / 2, "receivers": receiver, "sources": source}
    places |= {} if grid.volume else {"bin centres": grid.centres[thinned(grid.size)]}
    places = {name: np.unique(rounded(points)) for name, points in places.items()}
    series = {name: (points.real, points.imag) for name, points in places.items()}
    plan = Curves("Map", series, "Easting (m)", "Northing (m)", map=True)
    if grid.volume:
        return [plan, map_panel("Fold", binning.fold, grid, "traces"), *coverage_panels(binning)]
    numbers = np.array(grid.numbers[0])
    part = thinned(grid.size, 3000)
    title = "Offsets" if len(some) == len(live) else f"Offsets of {MOST_DRAWN_TRACES:,} traces"
    return [
        plan,
        Curves("Fold", {"": (numbers[part], binning.fold[part])}, "CMP", "Traces"),
        Curves(title, {"": (numbers[binning.bin[some]], np.abs(receiver - source))}, "CMP", "Offset (m)"),
    ]
