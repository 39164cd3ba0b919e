"""The pictures behind the library's ``plot`` methods. They are drawn with pyplot, so that a notebook shows them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import singledispatch

import jax
import numpy as np
from matplotlib.axes import Axes

from jaxcrs.core.attributes import Attributes, Events
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.checks import bins_of, check_bins
from jaxcrs.core.gathers import Gathers, Section
from jaxcrs.core.shapes import Array, BinNumbers, RealTree
from jaxcrs.core.vectors import Vector, length, mean
from jaxcrs.errors import InputError, unknown
from jaxcrs.plots.drawing import draw
from jaxcrs.plots.geometry import geometry_panels
from jaxcrs.plots.panels import COLOURS, Curves, Panel
from jaxcrs.plots.views import TIME, cmp_panels, gather_panel, three_of
from jaxcrs.survey.binning import bin_survey
from jaxcrs.survey.survey import Survey

COLUMNS, PANEL_INCHES = 3, (4.4, 3.8)  # of a new figure


Frames = Axes | np.ndarray | None
"""The matplotlib axes to draw in, or None for a new figure."""


@singledispatch
def plot_of(item: object) -> Axes | np.ndarray:
    """The ``plot`` method of each class is registered here."""
    raise NotImplementedError


def _draw(panels: Sequence[Panel | Curves], axes: Frames) -> Axes | np.ndarray:
    """Draw panels in the given axes, or in a new figure. Returns the axes: an array if there are several."""
    if axes is None:
        from matplotlib import pyplot

        columns = 2 if len(panels) == 4 else min(len(panels), COLUMNS)
        rows = -(-len(panels) // columns)
        size = max(columns, 1.6) * PANEL_INCHES[0], rows * PANEL_INCHES[1]
        figure = pyplot.figure(figsize=size, layout="constrained")
        axes = np.array([figure.add_subplot(rows, columns, number + 1) for number in range(len(panels))])
    axes = np.array(axes).ravel()
    if len(axes) != len(panels):
        raise InputError(f"This picture has {len(panels)} panels, and {len(axes)} axes were given. Give one for each.")
    for one, panel in zip(axes, panels, strict=True):
        draw(one, panel)
    return axes if len(axes) > 1 else axes[0]


def _slices(title: str, values: np.ndarray, time: TimeAxis, spacing: tuple[float, ...]) -> list[Panel]:
    """A line's section; or a volume's middle section along each bin axis, and its most varied time slice."""
    places = [size * np.arange(count) for size, count in zip(spacing, values.shape, strict=False)]
    if len(spacing) == 1:
        return [Panel(title, values, places[0], (time.start, time.end), ("Distance (m)", TIME))]
    (x, y), (row, column) = places, (count // 2 for count in values.shape[:2])
    level, lead = int(np.nan_to_num(values).std((0, 1)).argmax()), f"{title}, " if title else ""
    return [
        Panel(f"{lead}y = {y[column]:g} m", values[:, column], x, (time.start, time.end), ("x (m)", TIME)),
        Panel(f"{lead}x = {x[row]:g} m", values[row], y, (time.start, time.end), ("y (m)", TIME)),
        Panel(f"{lead}{time.values[level]:.4g} s", values[..., level], x, (0, y[-1]), ("x (m)", "y (m)")),
    ]


@plot_of.register
def plot_section(
    section: Section, axes: Frames = None, *, title: str = "", style: str = "amplitude"
) -> Axes | np.ndarray:
    """Draw a line's section; or a volume's middle section along each bin axis, and a time slice.

    Args:
        axes: matplotlib axes, or three for a volume; by default a new figure.
        title: what it shows.
        style: the colours: "amplitude", or with a colour bar "positive", "signed", "range" or "cyclic".

    Returns:
        The axes: an array of them for a volume.
    """
    if style not in COLOURS:
        raise unknown(style, COLOURS, "style")
    bins_of(section)
    panels = _slices(title, np.asarray(section), section.time, section.spacing)
    return _draw([replace(panel, style=style) for panel in panels], axes)


@plot_of.register
def plot_gathers(
    gathers: Gathers, axes: Frames = None, *, bins: BinNumbers | Sequence[int] | None = None
) -> Axes | np.ndarray:
    """Draw the gathers of some bins against offset.

    Args:
        axes: matplotlib axes, one for each bin; by default a new figure.
        bins: the bins' numbers, from zero; by default three, a quarter of the survey apart.

    Returns:
        The axes: an array of them, if there are several.
    """
    shape = bins_of(gathers)
    samples, live, half_offset = gathers.flat((gathers.samples, gathers.live > 0, length(gathers.half_offset)))
    filled = np.flatnonzero(np.asarray(live).any(1))
    bins = np.ravel(three_of(filled, shape) if bins is None else bins)
    check_bins("bins", bins, shape)
    if len(empty := np.setdiff1d(bins, filled)):
        raise InputError(f"Bin {empty[0]} holds no traces. Choose another.")
    panels = [
        gather_panel(f"Bin {n}", np.asarray(samples[n][live[n]]), 2 * half_offset[n][live[n]], gathers.time)
        for n in bins
    ]
    return _draw(panels, axes)


@plot_of.register
def plot_survey(survey: Survey, axes: Frames = None) -> Axes | np.ndarray:
    """Draw a map, the fold, the offsets and three CMP gathers, in six matplotlib ``axes`` or in a new figure.

    Returns:
        An array of the axes.
    """
    binning = bin_survey(survey)
    gathers = cmp_panels(survey, binning, three_of(np.flatnonzero(binning.fold), binning.grid.shape))
    return _draw([*geometry_panels(survey, binning), *gathers], axes)


def _attribute_sections(attributes: RealTree) -> list[tuple[str, Array, str, str]]:
    """The title, values, colour style and unit of each attribute."""
    if not isinstance(attributes, Attributes):
        leaves = jax.tree.leaves_with_path(attributes)
        return [(jax.tree_util.keystr(path, simple=True), leaf, "range", "") for path, leaf in leaves]
    volume, nip = isinstance(attributes.slope, Vector), np.asarray(mean(attributes.nip_curvature))
    nip = np.where(nip > 0, nip, np.nan)
    return [
        ("Slope, a", 1e3 * (length(attributes.slope) if volume else attributes.slope), "signed", "ms/m"),
        ("B / C", mean(attributes.normal_curvature) / nip, "signed", "0 for a plane, 1 for a diffractor"),
        ("NMO velocity", 2 / np.sqrt(nip), "range", "m/s"),
        *((name, values, "range", "") for name, values in (attributes.own or {}).items()),
    ]


@plot_of.register
def plot_events(
    events: Events, axes: Frames = None, *, section: Section | None = None, event: int = 0
) -> Axes | np.ndarray:
    """Draw one event's attributes and its weight. In a volume, that is on the middle line along the first axis.

    Args:
        axes: matplotlib axes, one for each attribute and one for the weight; by default a new figure.
        section: any section of the same bins and times, to label the axes in metres and seconds.
        event: which event, from zero.

    Returns:
        An array of the axes.
    """
    volume = any(isinstance(node, Vector) for node in getattr(events.attributes, "__dict__", {}).values())
    shape = np.shape(events.weight)
    if len(shape) != 3 + volume or not 0 <= event < shape[0]:
        raise InputError(
            f"events.weight has shape {shape}, and event {event} of an (events, *bins, samples) array is wanted. "
            "Count events from zero, and take one member of a batch with jax.tree.map."
        )
    chosen = jax.tree.map(lambda leaf: np.broadcast_to(leaf, shape)[event], (events.attributes, events.weight))
    time, spacing = (section.time, section.spacing) if section else (TimeAxis(0, 1, shape[-1]), (1.0,) * (1 + volume))
    panels = []
    for title, values, style, unit in [*_attribute_sections(chosen[0]), ("Weight", chosen[1], "positive", "")]:
        panel = _slices(title, np.where(chosen[1] > 0, values, np.nan), time, spacing)[0]
        panel = panel if section else replace(panel, title=title, labels=("Bin", "Sample"))
        panels.append(replace(panel, style=style, unit=unit))
    return _draw(panels, axes)
