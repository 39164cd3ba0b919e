"""Telling a line from a volume, and binning either."""

from dataclasses import dataclass

import numpy as np

from jaxcrs.core.options import Options, option
from jaxcrs.core.parsers import integer, number, positive_distance
from jaxcrs.errors import InputError
from jaxcrs.survey.curves import arc_length, backbone, is_straight, project
from jaxcrs.survey.grid import Binning
from jaxcrs.survey.lines import bin_line
from jaxcrs.survey.survey import Survey, rounded
from jaxcrs.survey.volumes import bin_volume, numbered_grid

FILLED_SHARE = 0.3  # a numbered grid is a volume if more than this share of its bins hold traces (empirical)


@dataclass(frozen=True, kw_only=True)
class BinningOptions(Options):
    """How traces are sorted into bins. A setting left as None is derived from the data."""

    cmp_spacing: float | None = option(None, positive_distance, "M", "Bin size along a line, or along the inlines.")
    inline_spacing: float | None = option(None, positive_distance, "M", "3D: distance between inlines, if it differs.")
    inline_azimuth: float | None = option(
        None, number(-360, 360, unit="degrees"), "DEGREES", "3D: direction of the inlines, clockwise from north."
    )
    dimensions: int | None = option(None, integer(2, 3), "2|3", "Treat the input as a line (2) or a volume (3).")


def _path(survey: Survey) -> np.ndarray | None:
    """A rough path of the line that the survey follows, or None if it covers an area."""
    path = _station_path(survey)
    # Regularised gathers have their stations off the line, but their midpoints on it.
    return backbone(survey.midpoint[survey.live]) if path is None else path


def _station_path(survey: Survey) -> np.ndarray | None:
    """The path of the receivers, or of the shots for a towed streamer. None if they do not follow one line."""
    source = rounded(survey.source[survey.live])
    receiver = survey.receiver[survey.live]
    shots, fold = np.unique(source, return_counts=True)
    path = backbone(receiver)
    if path is None:  # a feathered streamer sweeps an area too, but is one cable at each shot
        return None if backbone(receiver[source == shots[fold.argmax()]]) is None else backbone(shots)
    if len(path) < 3:
        return backbone(shots)
    along, aside = project(shots, path)
    across = np.ptp(np.quantile(aside, [0.1, 0.75]))
    step = arc_length(path)[-1] / len(path)
    # Shots that are spread across the receiver line, as in a cross-spread, make a volume.
    return None if across > max(0.1 * np.ptp(along), 2 * step) else path


def bin_survey(survey: Survey, options: BinningOptions | None = None) -> Binning:
    """Sort a survey's live traces into regular bins."""
    options = options or BinningOptions()
    if not survey.live.any():
        raise InputError(" ".join(["The input has no live traces.", *survey.notes]))
    straight = is_straight(survey.midpoint[survey.live])
    if options.dimensions == 3 and straight:
        raise InputError("--dimensions 3: the midpoints lie on one straight line. Leave the option out.")
    numbered = options.dimensions is None and not straight and numbered_grid(survey)
    if options.dimensions != 3 and not (numbered and _covers_area(numbered[1])):
        guide = None if straight else _path(survey)
        if straight or guide is not None or options.dimensions == 2:
            return bin_line(survey, options.cmp_spacing, guide)
    return bin_volume(survey, options.cmp_spacing, options.inline_spacing, options.inline_azimuth)


def _covers_area(index: np.ndarray) -> bool:
    """Whether the occupied bins fill enough of their grid to be a volume, and not a line cut from one."""
    return bool(len(np.unique(index @ [1, 1j])) > FILLED_SHARE * np.prod(index.max(0) + 1.0))
