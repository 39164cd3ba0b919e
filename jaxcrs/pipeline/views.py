"""What of a section or a gather goes into a picture. A view's memory does not grow with the survey."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxcrs.io.atomic import atomic
from jaxcrs.nouns.axes import TimeAxis
from jaxcrs.pipeline.meanings import meaning
from jaxcrs.pipeline.run import Run
from jaxcrs.plot.panels import Curves, Panel, render
from jaxcrs.survey.grid import Binning, Grid
from jaxcrs.survey.survey import Survey, Traces

WIDEST, TALLEST = 700, 1000  # traces and samples in a panel
TIME = "Time (s)"


def save(panels: Sequence[Panel | Curves], path: Path, columns: int = 3) -> None:
    """Write panels as a PNG, whole or not at all."""
    with atomic(path) as temporary:
        temporary.write_bytes(render(panels, columns))


def _thinned(count: int, most: int = WIDEST) -> slice:
    return slice(None, None, -(-count // most))


def gather_panel(title: str, traces: np.ndarray, x: Any, time: TimeAxis, label: str = "Offset (m)") -> Panel:
    """A panel of (traces, samples) amplitudes at positions ``x``."""
    return Panel(title, traces[:, _thinned(time.count, TALLEST)], np.asarray(x), (time.start, time.end), (label, TIME))


def section_panels(title: str, section: Traces, grid: Grid, time: TimeAxis, level: int | None = None) -> list[Panel]:
    """A line's section; or a volume's middle inline, its middle crossline, and the time slice at sample ``level``."""
    parts = [_thinned(n) for n in grid.shape]
    numbers = [np.array(axis)[part] for axis, part in zip(grid.numbers, parts, strict=True)]
    bins = np.arange(grid.size).reshape(grid.shape)[tuple(parts)]
    if not grid.volume:
        return [gather_panel(title, section[bins], numbers[0], time, "CMP")]
    row, column = (n // 2 for n in bins.shape)
    level = time.count // 2 if level is None else level
    values = np.stack([section[inline][:, level].copy() for inline in bins])
    return [
        gather_panel(f"{title}, inline {numbers[0][row]}", section[bins[row]], numbers[1], time, "Crossline"),
        gather_panel(f"{title}, crossline {numbers[1][column]}", section[bins[:, column]], numbers[0], time, "Inline"),
        Panel(
            f"{title}, {time.values[level]:.3f} s",
            values.T,
            numbers[1],
            (numbers[0][0], numbers[0][-1]),
            ("Crossline", "Inline"),
        ),
    ]


def strongest_level(section: Traces, grid: Grid) -> int:
    """The sample at which a section varies most from bin to bin."""
    samples = section[np.unique(np.linspace(0, grid.size - 1, 300).astype(int))].astype(float)
    return int(samples.std(0).argmax())


def run_panels(run: Run, name: str, *, masked: bool = False) -> list[Panel]:
    """The panels of a run's section, blank where it is not coherent if ``masked``."""
    what = meaning(name)
    level = strongest_level(run._file(run.names[0]), run._grid) if run._grid.volume else None

    def view(section: str) -> list[Panel]:
        return section_panels(what.title, run._file(section), run._grid, run.time, level)

    panels = [replace(panel, style=what.style, unit=what.unit) for panel in view(name)]
    if masked:
        suffix = name[len(name.partition("-")[0]) :]
        for k, (coherence, fold) in enumerate(zip(view("coherence" + suffix), view("fold" + suffix), strict=True)):
            panels[k] = replace(
                panels[k], values=np.where(run._coherent(coherence.values, fold.values), panels[k].values, np.nan)
            )
    return panels


def geometry_panels(survey: Survey, binning: Binning) -> list[Panel | Curves]:
    """A map of the stations and bins, and the fold and offsets of each bin."""
    grid, live = binning.grid, np.flatnonzero(binning.bin >= 0)
    some = np.random.default_rng(0).choice(live, min(len(live), 4000), replace=False)
    places = {"midpoints": survey.midpoint[some], "receivers": survey.receiver[some], "sources": survey.source[some]}
    places |= {} if grid.volume else {"bin centres": grid.centres[_thinned(grid.size)]}
    places = {name: np.unique(np.round(points, 1)) for name, points in places.items()}
    plan = Curves(
        "Map",
        {name: (points.real, points.imag) for name, points in places.items()},
        "Easting (m)",
        "Northing (m)",
        map=True,
    )
    if grid.volume:
        spread = (survey.receiver - survey.source)[some]
        ends = (grid.numbers[0][0], grid.numbers[0][-1])
        fold = Panel(
            "Fold",
            binning.fold.reshape(grid.shape).T,
            np.array(grid.numbers[1]),
            ends,
            ("Crossline", "Inline"),
            "positive",
            "traces",
        )
        return [plan, fold, Curves("Offsets", {"": (spread.real, spread.imag)}, "East (m)", "North (m)", map=True)]
    numbers, part = np.array(grid.numbers[0]), _thinned(grid.size, 3000)
    fold_curve = Curves("Fold", {"": (numbers[part], binning.fold[part])}, "CMP", "Traces")
    return [
        plan,
        fold_curve,
        Curves("Offsets (a sample)", {"": (numbers[binning.bin[some]], survey.offset[some])}, "CMP", "Offset (m)"),
    ]


def chosen_bins(grid: Grid, cmps: tuple[float, ...] | str | None) -> np.ndarray:
    """The bins of some CMP numbers, of "all", or by default three along the line."""
    if cmps is None:
        return np.unique(np.linspace(0, grid.size - 1, 5).astype(int)[1:-1])
    return np.arange(grid.size) if isinstance(cmps, str) else grid.bins_of(cmps)
