"""Writing the library's surveys, gathers and sections as SEG-Y or SU."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxcrs.core.checks import bins_of
from jaxcrs.core.gathers import Gathers, Section
from jaxcrs.core.vectors import Vector
from jaxcrs.errors import InputError
from jaxcrs.io.atomic import Place, check_outputs
from jaxcrs.io.segy.labels import BinLabels
from jaxcrs.io.segy.writer import writing
from jaxcrs.io.sources import input_paths
from jaxcrs.io.trace_output import KeptHeaders, write_survey
from jaxcrs.runs.run import Run
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.binning import BinningOptions, bin_survey
from jaxcrs.survey.frame import Frame
from jaxcrs.survey.grid import Grid
from jaxcrs.survey.survey import Survey

DESCRIPTION = "Values: written from Python."


def _local_grid(shape: tuple[int, ...], spacing: tuple[float, ...]) -> Grid:
    """Bins that are numbered from one and start at the origin, with the first axis to the east."""
    axes = (1 + 0j, 1j)[: len(shape)]
    centres = sum(axis * size * index for axis, size, index in zip(axes, spacing, np.indices(shape), strict=True))
    return Grid(spacing, np.asarray(centres), tuple(range(1, n + 1) for n in shape), axes if len(shape) == 2 else ())


def _grid_of(survey: Survey, shape: tuple[int, ...], spacing: tuple[float, ...]) -> Grid:
    """A survey's own bins, or those of the size that it was evidently binned with."""
    grid = bin_survey(survey).grid
    if grid.shape == shape and np.allclose(grid.spacing, spacing):
        return grid
    return bin_survey(survey, BinningOptions(cmp_spacing=spacing[-1])).grid


def _write_section(path: Path, section: Section, like: StoredRun | Survey | None) -> None:
    shape, bins = bins_of(section), np.arange(np.prod(np.shape(section.samples)[:-1]))
    if like is None:
        grid, frame = _local_grid(shape, section.spacing), Frame()
    else:
        grid, frame = like.grid if isinstance(like, StoredRun) else _grid_of(like, shape, section.spacing), like.frame
    if grid.shape != shape:
        raise InputError(f"The section has {shape} bins, and `like` has {grid.describe()}. Give what it was made from.")
    header = like.file(like.names[0]).headers(bins) if isinstance(like, StoredRun) else BinLabels(grid, frame)(bins)
    with writing(path, section.time, frame, DESCRIPTION) as writer:
        writer.write(bins, header, np.asarray(section.samples).reshape(len(bins), -1))


def _placed_locally(gathers: Gathers, live: np.ndarray) -> Survey:
    """The live traces of some gathers, in their order, with coordinates from the first bin's centre."""
    displacement, half = (
        np.asarray(one.x + 1j * one.y if isinstance(one, Vector) else one)[live]
        for one in (gathers.displacement, gathers.half_offset)
    )
    midpoint = _local_grid(gathers.shape, gathers.spacing).centres[np.nonzero(live)[:-1]] + displacement
    samples, time = np.asarray(gathers.samples)[live], gathers.time
    return Survey.from_arrays(samples, midpoint - half, midpoint + half, time.step, delay=time.start)


def _write_gathers(path: Path, gathers: Gathers, survey: Survey | None) -> None:
    bins_of(gathers)
    live = np.asarray(gathers.live) > 0
    if survey is None:
        write_survey(_placed_locally(gathers, live), path, DESCRIPTION)
        return
    numbers = np.asarray(gathers.trace)[live]
    if numbers.max(initial=0) >= len(survey):
        raise InputError(
            f"The gathers hold trace {numbers.max():,}, and `like` has {len(survey):,}. Give what they were made from."
        )
    order, labels = np.argsort(numbers), KeptHeaders(replace(survey, time=gathers.time))
    with labels.writing(path, DESCRIPTION) as writer:
        writer.write(np.arange(len(order)), labels(numbers[order]), np.asarray(gathers.samples)[live][order])


def write(
    path: Place, traces: Section | Gathers | Survey, *, like: Run | Survey | None = None, overwrite: bool = False
) -> None:
    """Write a section, gathers or a survey as SEG-Y, or as SU if the name ends in .su.

    Args:
        path: the file. It appears whole or not at all.
        traces: what to write. A survey keeps its own headers. Gathers are written without their padding.
        like: the run or the survey that a section or gathers came from. A section then gets its bins' numbers and
            coordinates, and gathers get their traces' own headers, in the input's order. Without it, coordinates are
            in metres from the first bin.
        overwrite: replace a file that jaxcrs wrote earlier. No other file is ever replaced.
    """
    if not isinstance(traces, Section | Gathers | Survey) or not isinstance(like, Run | Survey | None):
        raise InputError(
            f"write takes a path, then a Section, Gathers or a Survey, and like=a Run or a Survey; got "
            f"{type(traces).__name__} and like={type(like).__name__}. Wrap an array as Section(samples, time, spacing)."
        )
    path, origin = Path(path), StoredRun.open(like) if isinstance(like, Run) else like
    if isinstance(traces, Survey):
        check_outputs([path], _source_paths(traces), overwrite=overwrite)
        write_survey(traces, path, DESCRIPTION)
        return
    if not np.isfinite(traces.samples).all():
        raise InputError("Some samples are NaN or infinite, so nothing was written. Replace them: see jnp.nan_to_num.")
    kept = origin.paths if isinstance(origin, StoredRun) else [] if origin is None else _source_paths(origin)
    check_outputs([path], kept, overwrite=overwrite)
    if isinstance(traces, Section):
        _write_section(path, traces, origin)
    else:
        _write_gathers(path, traces, origin.survey(None) if isinstance(origin, StoredRun) else origin)


def _source_paths(survey: Survey) -> list[Path]:
    """The files that a survey is read from, however it has been processed since."""
    return input_paths(KeptHeaders(survey).labels.survey)
