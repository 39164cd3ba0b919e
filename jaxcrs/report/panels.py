"""Drawing image and scatter panels into one PNG, with matplotlib."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

COLOURS = {"amplitude": "gray_r", "positive": "magma", "signed": "RdBu_r", "range": "viridis", "cyclic": "twilight"}
DPI, SHARP = 100, 300  # dots per inch; and the number of columns up to which a narrow panel's traces are repeated
MARGINS = (0.9, 0.85, 0.55, 0.35)  # inches left of, right of, below and above each panel


@dataclass(frozen=True, eq=False)
class Panel:
    """An image of (x, y) values, with y growing downwards.

    Attributes:
        title: what it shows.
        values: NaN is left blank.
        x: the position of each column. Irregular positions are drawn evenly, and labelled.
        y: the first and last position down the page.
        labels: of the x and y axes.
        style: a key of :data:`COLOURS`.
        unit: of the values.
        limits: of the colour scale; by default from the values.
        lines: (x, y) curves that are drawn over an image whose columns are evenly spaced.
        pen: their colour, and their width in points.
    """

    title: str
    values: np.ndarray
    x: np.ndarray
    y: tuple[float, float]
    labels: tuple[str, str]
    style: str = "amplitude"
    unit: str = ""
    limits: tuple[float, float] | None = None
    lines: tuple[tuple[np.ndarray, np.ndarray], ...] = ()
    pen: tuple[str, float] = ("cyan", 1.5)

    def scale(self) -> tuple[float, float]:
        """The limits of the colour scale."""
        # A subsample is enough. The stride is odd so that it is less likely to hit the same time on every trace.
        values = self.values.ravel()[:: max(self.values.size // 100_000, 1) | 1]
        values = values[np.isfinite(values)].astype(float)
        if self.limits or not values.any():
            return self.limits or (-1.0, 1.0)
        if self.style in ("amplitude", "signed"):
            size = np.abs(values)
            top = float(np.quantile(size[size > 1e-4 * size.max()], 0.99 if self.style == "amplitude" else 0.95))
            return -top, top
        if self.style == "cyclic":
            return 0.0, 360.0 if values.max() > 180 else 180.0
        low, high = np.quantile(values, [0.02, 0.98]) if self.style == "range" else (0, np.quantile(values, 0.998))
        return float(low), float(high if high > low else max(values.max(), low + 1))


@dataclass(frozen=True, eq=False)
class Curves:
    """A scatter plot of named (x, y) series. If ``map``, both axes have the same scale."""

    title: str
    series: Mapping[str, tuple[np.ndarray, np.ndarray]]
    x_label: str
    y_label: str
    map: bool = False


def before_and_after(before: Panel, after: Panel, style: str = "amplitude") -> list[Panel]:
    """Two panels on one scale, and their difference if they are of the same traces."""
    if style != "amplitude":
        return [before, replace(after, style=style)]
    panels = [before, after]
    if before.values.shape == after.values.shape and np.array_equal(before.x, after.x):
        panels.append(replace(after, title="Difference", values=before.values - after.values))
    return [replace(panel, limits=before.scale()) for panel in panels]


def _image(figure: Any, axes: Any, panel: Panel, bar: tuple[float, ...]) -> None:
    from matplotlib import cm, colormaps, colors

    x = np.asarray(panel.x, float)
    top, bottom = panel.y
    low, high = panel.scale()
    regular = len(x) > 1 and x[-1] != x[0] and np.allclose(np.diff(x), (x[-1] - x[0]) / (len(x) - 1), rtol=0.02)
    first, step = (x[0], (x[-1] - x[0]) / (len(x) - 1)) if regular else (0, 1)
    palette = colormaps[COLOURS[panel.style]].with_extremes(bad="0.8")
    shares = ((panel.values.T - low) / (high - low)).astype(np.float32)
    shares = np.repeat(shares, max(SHARP // len(x), 1), 1)  # so that interpolation does not blur a few traces
    extent = (first - step / 2, first + step * (len(x) - 0.5), bottom if bottom != top else top + 1, top)
    axes.imshow(
        shares,
        cmap=palette,
        vmin=0,
        vmax=1,
        aspect="auto",
        extent=extent,
        interpolation="auto" if panel.style == "amplitude" else "nearest",
        interpolation_stage="data",
    )
    for line in panel.lines:
        axes.plot(*line, color=panel.pen[0], linewidth=panel.pen[1], scalex=False, scaley=False)
    if not regular:
        ticks = np.unique(np.linspace(0, len(x) - 1, 3).astype(int))
        axes.set_xticks(ticks, [f"{x[tick]:.5g}" if abs(x[tick]) < 10 else f"{x[tick]:.0f}" for tick in ticks])
    axes.set(xlabel=panel.labels[0], ylabel=panel.labels[1])
    if panel.style != "amplitude":
        largest = max(abs(low), abs(high))
        power = 3 * int(np.floor(np.log10(largest) / 3)) if 0 < largest < 0.01 else 0
        shown = cm.ScalarMappable(colors.Normalize(low / 10.0**power, high / 10.0**power), palette)
        scale = figure.colorbar(
            shown, figure.add_axes(bar), label=f"{panel.unit} (x 1e{power})" if power else panel.unit
        )
        scale.ax.locator_params(nbins=5)


def _curves(axes: Any, panel: Curves) -> None:
    for name, (x, y) in panel.series.items():
        axes.plot(x, y, ".", markersize=6 if len(x) < 400 else 3 if len(x) < 5000 else 1.5, label=name)
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label)
    axes.ticklabel_format(useOffset=False, style="plain")
    if panel.map:
        axes.set_aspect("equal", "datalim")
    if len(panel.series) > 1:
        for handle in axes.legend(loc="upper right").legend_handles:
            handle.set_markersize(9)


def render(panels: Sequence[Panel | Curves], columns: int = 3, width: float = 15.0) -> bytes:
    """A PNG of panels in rows, about ``width`` inches wide."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    columns = max(min(columns, len(panels)), 1)
    rows, cell = -(-len(panels) // columns), float(np.clip(width / columns, 3.7, 10.0))
    height = 3.6 if all(isinstance(panel, Curves) for panel in panels) else min(max(0.75 * cell, 4.4), 6.5)
    left, right, below, above = MARGINS
    right = right if any(getattr(panel, "style", "amplitude") != "amplitude" for panel in panels) else 0.2
    with rc_context({"font.size": 9, "text.parse_math": False, "axes.titley": 1.0}):
        figure = Figure((cell * columns, height * rows), DPI)
        size = np.array([cell * columns, height * rows] * 2)
        for number, panel in enumerate(panels):
            x = number % columns * cell + left
            y = (rows - 1 - number // columns) * height + below
            box = np.array([x, y, cell - left - right, height - below - above])
            axes = figure.add_axes(tuple(box / size), title=panel.title)
            axes.locator_params("x", nbins=5 if cell > 4 else 3)
            if isinstance(panel, Curves):
                _curves(axes, panel)
            else:
                _image(figure, axes, panel, tuple(np.array([x + box[2] + 0.08, y, 0.12, box[3]]) / size))
        png = io.BytesIO()
        figure.savefig(png, format="png", pil_kwargs={"compress_level": 1})
    return png.getvalue()
