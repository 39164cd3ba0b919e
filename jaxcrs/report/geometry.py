"""Pictures of the acquisition geometry: a map, the fold and the offsets."""

import numpy as np

from jaxcrs.report.panels import Curves, Panel
from jaxcrs.report.views import MAP, thinned
from jaxcrs.survey.curves import principal_direction
from jaxcrs.survey.grid import Binning
from jaxcrs.survey.survey import Survey, rounded

MOST_DRAWN_TRACES = 15_000  # the most traces that are drawn, chosen at random


def spread_chart(survey: Survey, binning: Binning) -> Curves:
    """Each trace's receiver against its source, along a line. It shows a wrong or missing record at a glance."""
    live = np.flatnonzero(binning.bin >= 0)
    some = np.random.default_rng(0).choice(live, min(len(live), MOST_DRAWN_TRACES), replace=False)
    direction = principal_direction(np.concatenate([survey.source[some], survey.receiver[some]]))
    source, receiver = ((end[some] / direction).real for end in (survey.source, survey.receiver))
    start = 0 if direction == 1 else min(source.min(), receiver.min())
    series = {"traces": (receiver - start, source - start), "sources": (np.unique(source) - start,) * 2}
    return Curves("Spreads", series, "Receiver along the line (m)", "Source along the line (m)")


def geometry_panels(survey: Survey, binning: Binning) -> list[Panel | Curves]:
    """A map of the stations and bins, and the fold and offsets of each bin."""
    grid, live = binning.grid, np.flatnonzero(binning.bin >= 0)
    some = np.random.default_rng(0).choice(live, min(len(live), MOST_DRAWN_TRACES), replace=False)
    places = {"midpoints": survey.midpoint[some], "receivers": survey.receiver[some], "sources": survey.source[some]}
    places |= {} if grid.volume else {"bin centres": grid.centres[thinned(grid.size)]}
    places = {name: np.unique(rounded(points)) for name, points in places.items()}
    series = {name: (points.real, points.imag) for name, points in places.items()}
    plan = Curves("Map", series, "Easting (m)", "Northing (m)", map=True)
    numbers = np.array(grid.numbers[-1])
    if grid.volume:
        ends, spread = (grid.numbers[0][0], grid.numbers[0][-1]), (survey.receiver - survey.source)[some]
        return [
            plan,
            Panel("Fold", binning.fold.reshape(grid.shape).T, numbers, ends, MAP, "positive", "traces"),
            Curves("Offsets", {"": (spread.real, spread.imag)}, "East (m)", "North (m)", map=True),
        ]
    part = thinned(grid.size, 3000)
    title = "Offsets" if len(some) == len(live) else f"Offsets of {MOST_DRAWN_TRACES:,} traces"
    return [
        plan,
        Curves("Fold", {"": (numbers[part], binning.fold[part])}, "CMP", "Traces"),
        Curves(title, {"": (numbers[binning.bin[some]], survey.offset[some])}, "CMP", "Offset (m)"),
    ]
