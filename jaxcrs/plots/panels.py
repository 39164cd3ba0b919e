"""What a picture is made of: image panels and scatter plots."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

COLOURS = {"amplitude": "gray_r", "positive": "magma", "signed": "RdBu_r", "range": "viridis", "cyclic": "hsv"}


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
        pen: their colour, and their width in pixels.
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
    pen: tuple[str, int] = ("cyan", 2)

    def columns(self) -> tuple[float, float] | None:
        """The position of the first column and the step to the next, or None if they are not evenly spaced."""
        x = np.asarray(self.x, float)
        step = (x[-1] - x[0]) / max(len(x) - 1, 1)
        return (x[0], step) if step and np.allclose(np.diff(x), step, rtol=0.02) else None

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
