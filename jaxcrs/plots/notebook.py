"""The pictures behind the library's ``plot`` methods. They are drawn with pyplot, so that a notebook shows them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxcrs.core.attributes import Attributes, Events
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.checks import bins_of, check_bins
from jaxcrs.core.gathers import Gathers, Section
from jaxcrs.core.vectors import Vector, length, mean
from jaxcrs.errors import InputError, unknown
from jaxcrs.plots.geometry import geometry_panels
from jaxcrs.plots.panels import COLOURS, Curves, Panel
from jaxcrs.plots.views import TIME, cmp_panels, gather_panel, three_of
from jaxcrs.survey.binning import bin_survey
from jaxcrs.survey.survey import Survey

COLUMNS, PANEL_INCHES = 3, (4.4, 3.8)  # of a new figure
FEW_TRACES = 30  # so few are drawn apart, since interpolation would blur them into one another


def _image(axes: Any, panel: Panel) -> None:
    x, (top, bottom), (low, high) = np.asarray(panel.x, float), panel.y, panel.scale()
    first, step = (even := panel.columns()) or (0, 1)
    half = (bottom - top) / max(panel.values.shape[1] - 1, 1) / 2 or 0.5
    extent = (first - step / 2, first + step * (len(x) - 0.5), bottom + half, top - half)
    colours, smoothing = COLOURS[panel.style], "auto" if len(x) > FEW_TRACES else "nearest"
    image = axes.imshow(
        panel.values.T, colours, vmin=low, vmax=high, aspect="auto", extent=extent, interpolation=smoothing
    )
    if not even:
        ticks = np.unique(np.linspace(0, len(x) - 1, 4).astype(int))
        axes.set_xticks(ticks, [f"{x[tick]:.4g}" for tick in ticks])
    axes.set(xlabel=panel.labels[0], ylabel=panel.labels[1])
    if panel.style != "amplitude":
        axes.figure.colorbar(image, ax=axes, label=panel.unit)


def _scatter(axes: Any, panel: Curves) -> None:
    for name, (x, y) in panel.series.items():
        axes.plot(x, y, ".", markersize=3, label=name)
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label)
    if panel.map:
        axes.set_aspect("equal", "datalim")
    if len(panel.series) > 1:
        axes.legend(loc="upper right", markerscale=3)


def _draw(panels: Sequence[Panel | Curves], axes: Any) -> Any:
    """Draw panels in the given axes, or in a new figure. Returns the axes: an array if there are several."""
    if axes is None:
        from matplotlib import pyplot

        columns = 2 if len(panels) == 4 else min(len(panels), COLUMNS)
        rows = -(-len(panels) // columns)
        size = max(columns, 1.6) * PANEL_INCHES[0], rows * PANEL_INCHES[1]
        figure = pyplot.figure(figsize=size, layout="constrained")
        axes = [figure.add_subplot(rows, columns, number + 1) for number in range(len(panels))]
    axes = np.ravel(axes)
    if len(axes) != len(panels):
        raise InputError(f"This picture has {len(panels)} panels, and {len(axes)} axes were given. Give one for each.")
    for one, panel in zip(axes, panels, strict=True):
        one.set_title(panel.title)
        if isinstance(panel, Curves):
            _scatter(one, panel)
        else:
            _image(one, panel)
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


def plot_section(section: Section, axes: Any, title: str, style: str) -> Any:
    """See :meth:`Section.plot`."""
    if style not in COLOURS:
        raise unknown(style, COLOURS, "style")
    bins_of(section)
    panels = _slices(title, np.asarray(section), section.time, section.spacing)
    return _draw([replace(panel, style=style) for panel in panels], axes)


def plot_gathers(gathers: Gathers, axes: Any, bins: Any) -> Any:
    """See :meth:`Gathers.plot`."""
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


def plot_survey(survey: Survey, axes: Any) -> Any:
    """See :meth:`Survey.plot`."""
    binning = bin_survey(survey)
    gathers = cmp_panels(survey, binning, three_of(np.flatnonzero(binning.fold), binning.grid.shape))
    return _draw([*geometry_panels(survey, binning), *gathers], axes)


def _attribute_sections(attributes: Any) -> list[tuple[str, Any, str, str]]:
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
    ]


def plot_events(events: Events, axes: Any, section: Section | None, event: int) -> Any:
    """See :meth:`Events.plot`."""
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
