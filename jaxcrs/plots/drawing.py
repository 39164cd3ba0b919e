"""Drawing image panels and scatter plots with matplotlib: in given axes, or together as a PNG."""

import io
import threading
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxcrs.plots.panels import COLOURS, Curves, Panel

DOTS_PER_INCH = 90
WIDTH = 1500  # pixels of a row of panels, unless they would be too narrow or too wide
MARGINS = (90, 95, 55, 40)  # pixels left of, right of, below and above each panel
BAR_GAP, BAR_WIDTH = 8, 12  # pixels, of a colour bar
FEW_TRACES = 30  # so few are drawn apart, since interpolation would blur them into one another
NUMBERED = ("CMP", "Inline", "Crossline", "Trace")  # axes with no place between their whole numbers
BLANK = "0.8"  # the grey of NaN

_drawing = threading.Lock()  # matplotlib is not safe in several threads at once


def _image(axes: Axes, panel: Panel, bar: Axes | None) -> None:
    x, (top, bottom), (low, high) = np.asarray(panel.x, float), panel.y, panel.scale()
    first, step = (even := panel.columns()) or (0, 1)
    half = (bottom - top) / max(panel.values.shape[1] - 1, 1) / 2 or 0.5
    extent = (first - step / 2, first + step * (len(x) - 0.5), bottom + half, top - half)
    smooth = panel.style == "amplitude" and len(x) > FEW_TRACES
    image = axes.imshow(
        panel.values.T,
        colormaps[COLOURS[panel.style]].with_extremes(bad=BLANK),
        vmin=low,
        vmax=high,
        aspect="auto",
        extent=extent,
        interpolation="bilinear" if smooth else "nearest",
        interpolation_stage="data",
    )
    for across, down in panel.lines:
        axes.plot(across, down, color=panel.pen[0], linewidth=0.75 * panel.pen[1], scalex=False, scaley=False)
    if not even:
        ticks = np.unique(np.linspace(0, len(x) - 1, 4).astype(int))
        axes.set_xticks(ticks, [f"{x[tick]:.4g}" if abs(x[tick]) < 10 else f"{x[tick]:.0f}" for tick in ticks])
    axes.set(xlabel=panel.labels[0], ylabel=panel.labels[1])
    for axis, label in zip((axes.xaxis, axes.yaxis), panel.labels, strict=True):
        if label.startswith(NUMBERED) and (even or axis is axes.yaxis):
            axis.set_major_locator(MaxNLocator(5, integer=True))
    unit = panel.unit or "amplitude" * (panel.style == "amplitude")
    axes.figure.colorbar(image, bar, axes, label=unit, ticks=MaxNLocator(4), format="%.4g")


def _scatter(axes: Axes, panel: Curves) -> None:
    for name, (x, y) in panel.series.items():
        axes.plot(x, y, ".", markersize=6 if len(x) < 400 else 3, markeredgewidth=0, label=name)
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label)
    if panel.map:
        axes.set_aspect("equal", "datalim")
        axes.ticklabel_format(style="plain", useOffset=False)
    if len(panel.series) > 1:
        axes.legend(loc="upper right", markerscale=2)


def draw(axes: Axes, panel: Panel | Curves, bar: Axes | None = None) -> None:
    """Draw a panel. Any colour bar goes in ``bar``, or else takes room from the axes."""
    axes.set_title(panel.title, y=1, parse_math=False)
    if isinstance(panel, Curves):
        _scatter(axes, panel)
    else:
        _image(axes, panel, bar)


def figure_of(panels: Sequence[Panel | Curves], columns: int) -> Figure:
    """Panels in rows. Their margins are fixed, as fitting them to the labels would double the time to draw."""
    columns = max(min(columns, len(panels)), 1)
    rows, width = max(-(-len(panels) // columns), 1), min(max(WIDTH // columns, 370), 1000)
    height = 360 if all(isinstance(panel, Curves) for panel in panels) else min(max(width * 3 // 4, 440), 650)
    has_bar = [isinstance(panel, Panel) for panel in panels]
    left, right, below, above = MARGINS
    size, inner = np.array([columns * width, rows * height]), width - left - (right if any(has_bar) else 20)
    figure = Figure(tuple(size / DOTS_PER_INCH), DOTS_PER_INCH)

    def box(number: int, start: int, across: int) -> Axes:
        row, column = divmod(number, columns)
        pixels = column * width + left + start, (rows - 1 - row) * height + below, across, height - below - above
        return figure.add_axes(tuple(pixels / np.tile(size, 2)))

    for number, panel in enumerate(panels):
        axes = box(number, 0, inner)
        axes.locator_params(nbins=width // 100)
        draw(axes, panel, box(number, inner + BAR_GAP, BAR_WIDTH) if has_bar[number] else None)
    return figure


def render(panels: Sequence[Panel | Curves], columns: int = 3) -> bytes:
    """A PNG of panels in rows."""
    content = io.BytesIO()
    with _drawing:
        figure_of(panels, columns).savefig(content, format="png", dpi=DOTS_PER_INCH, pil_kwargs={"compress_level": 1})
    return content.getvalue()
