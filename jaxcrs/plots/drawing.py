"""Drawing image panels and scatter plots into one PNG."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from matplotlib import colormaps, colors
from PIL import Image, ImageDraw

from jaxcrs.plots.canvas import GAP, Axis, Box, Canvas, lettering
from jaxcrs.plots.panels import COLOURS, Curves, Panel

WIDTH = 1500  # pixels of a row of panels, unless they would be too narrow or too wide
MARGINS = (90, 85, 55, 35)  # pixels left of, right of, below and above each panel
BAR_GAP, BAR_WIDTH = 8, 12  # pixels, of a colour bar
SHARP = 300  # up to this many columns, a narrow panel's traces are repeated so that interpolation does not blur them
BLANK, SHADES = (204, 204, 204), 255  # the colour of NaN, which follows so many others in a palette
SERIES_COLOURS = list(map(str, colors.TABLEAU_COLORS.values()))
CLEARANCE = 0.05  # the share of their range that is left free around a scatter plot's points
FINER = 2  # lines and dots are drawn at this many times the resolution, to smooth their edges
LEGEND_ROW = 19  # pixels


@cache
def _palette(style: str) -> bytes:
    return bytes(colormaps[COLOURS[style]](np.linspace(0, 1, SHADES), bytes=True)[:, :3].tobytes()) + bytes(BLANK)


def _coloured(shares: np.ndarray, style: str) -> Image.Image:
    """(rows, columns) values from 0 to 1 as an image."""
    shades = np.where(np.isnan(shares), SHADES, np.minimum(shares.clip(0, 1) * SHADES, SHADES - 1))
    image = Image.fromarray(shades.astype(np.uint8))
    image.putpalette(_palette(style))
    return image


def _resampled(panel: Panel, box: Box) -> np.ndarray:
    """(rows, columns): a panel's value at each pixel, from 0 to 1 on its scale. Only amplitudes are interpolated."""
    values, (low, high) = np.asarray(panel.values), panel.scale()
    if panel.style != "amplitude":
        sizes = zip(values.shape, (box.width, box.height), strict=True)
        values = values[
            np.ix_(*(((np.arange(pixels) + 0.5) * (count / pixels)).astype(int) for count, pixels in sizes))
        ]
    shares = ((values - low) / ((high - low) or 1)).astype(np.float32)
    if panel.style == "amplitude":
        image = Image.fromarray(np.repeat(shares, max(SHARP // len(shares), 1), 0))
        shares = np.asarray(image.resize((box.height, box.width), Image.Resampling.BILINEAR))
    return shares.T


def _colour_bar(canvas: Canvas, beside: Box, panel: Panel) -> None:
    box, (low, high) = beside._replace(left=beside.left + beside.width + BAR_GAP, width=BAR_WIDTH), panel.scale()
    largest = max(abs(low), abs(high))
    power = 3 * int(np.floor(np.log10(largest) / 3)) if 0 < largest < 0.01 else 0
    label = f"{panel.unit} (x 1e{power})" if power else panel.unit
    canvas.image.paste(_coloured(np.linspace([1] * box.width, 0, box.height), panel.style), box[:2])
    canvas.outline(box)
    canvas.beside(box, Axis((high if high != low else low + 1) / 10.0**power, low / 10.0**power, label, 6), right=True)


def _lines(canvas: Canvas, box: Box, x: Axis, y: Axis, panel: Panel) -> None:
    """Draw a panel's lines, each of which is broken where it has a NaN."""
    mask = Image.new("L", (FINER * box.width, FINER * box.height))
    for across, down in panel.lines:
        points = np.column_stack([x.pixels(across, mask.width), y.pixels(down, mask.height)])
        known = np.isfinite(points).all(1)
        for run in np.split(np.arange(len(points)), np.flatnonzero(~known)):
            ImageDraw.Draw(mask).line(points[run[known[run]]].ravel().tolist(), 255, FINER * panel.pen[1])
    canvas.image.paste(panel.pen[0], box[:2], mask.reduce(FINER))


def _image(canvas: Canvas, box: Box, panel: Panel, ticks: int) -> None:
    (first, step), count, (top, bottom) = panel.columns() or (0, 1), len(panel.x), panel.y
    x = Axis(first - step / 2, first + step * (count - 0.5), panel.labels[0], ticks)
    if not panel.columns():
        places = {k: float(panel.x[k]) for k in np.linspace(0, count - 1, 3).astype(int)}
        x = x._replace(
            ticks=[(k, f"{place:.5g}" if abs(place) < 10 else f"{place:.0f}") for k, place in places.items()]
        )
    y = Axis(float(top), float(bottom if bottom != top else top + 1), panel.labels[1])
    canvas.image.paste(_coloured(_resampled(panel, box), panel.style), box[:2])
    if panel.lines:
        _lines(canvas, box, x, y, panel)
    canvas.frame(box, panel.title, x, y)
    if panel.style != "amplitude":
        _colour_bar(canvas, box, panel)


def _dots(x: np.ndarray, y: np.ndarray, box: Box) -> Image.Image:
    """A mask of the box, with a dot at each of these pixels. The more they are, the smaller."""
    radius = FINER * (2.8 if len(x) < 400 else 1.7 if len(x) < 5000 else 1.1)
    steps = np.arange(-int(radius), int(radius) + 1)
    disc = np.argwhere(np.hypot(steps[:, None], steps) <= radius) - int(radius)
    mask = np.zeros((FINER * box.height, FINER * box.width), np.uint8)
    rows, columns = ((FINER * place).astype(int)[:, None] + disc[:, k] for k, place in enumerate((y, x)))
    mask[rows.clip(0, mask.shape[0] - 1), columns.clip(0, mask.shape[1] - 1)] = 255
    return Image.fromarray(mask).reduce(FINER)


def _legend(canvas: Canvas, box: Box, names: Sequence[str]) -> None:
    right, top = box.left + box.width - 2 * GAP, box.top + 2 * GAP
    left = right - max(lettering(name).width for name in names) - LEGEND_ROW - 2 * GAP
    area = left, top, right, top + LEGEND_ROW * len(names) + GAP
    canvas.image.paste("white", area, Image.new("L", (area[2] - left, area[3] - top), 205))  # points show through it
    canvas.pen.rectangle(area, outline=BLANK)
    for k, name in enumerate(names):
        y = top + GAP / 2 + (k + 0.5) * LEGEND_ROW
        canvas.pen.circle((left + LEGEND_ROW / 2 + 2, y), 3.5, SERIES_COLOURS[k % len(SERIES_COLOURS)])
        canvas.write(lettering(name), left + LEGEND_ROW + GAP, y, across=0)


def _curves(canvas: Canvas, box: Box, panel: Curves, ticks: int) -> None:
    series = [np.column_stack(pair).astype(float) for pair in panel.series.values()]
    series = [points[np.isfinite(points).all(1)] for points in series]
    every = np.concatenate(series) if any(map(len, series)) else np.zeros((1, 2))
    middle, half = (every.max(0) + every.min(0)) / 2, np.ptp(every, axis=0) * (0.5 + CLEARANCE)
    if panel.map:
        half = np.multiply((half / box[2:]).max(), box[2:])
    half = np.where(half > 1e-9 * np.abs(middle), half, np.where(middle, CLEARANCE * np.abs(middle), 1))
    x = Axis(middle[0] - half[0], middle[0] + half[0], panel.x_label, ticks)
    y = Axis(middle[1] + half[1], middle[1] - half[1], panel.y_label)
    for k, (across, up) in enumerate(points.T for points in series):
        dots = _dots(x.pixels(across, box.width), y.pixels(up, box.height), box)
        canvas.image.paste(SERIES_COLOURS[k % len(SERIES_COLOURS)], box[:2], dots)
    canvas.frame(box, panel.title, x, y)
    if len(series) > 1:
        _legend(canvas, box, list(panel.series))


def render(panels: Sequence[Panel | Curves], columns: int = 3) -> bytes:
    """A PNG of panels in rows."""
    columns = max(min(columns, len(panels)), 1)
    width = min(max(WIDTH // columns, 370), 1000)
    height = 360 if all(isinstance(panel, Curves) for panel in panels) else min(max(width * 3 // 4, 440), 650)
    left, right, below, above = MARGINS
    right = right if any(getattr(panel, "style", "amplitude") != "amplitude" for panel in panels) else 20
    canvas, ticks = Canvas(width * columns, height * max(-(-len(panels) // columns), 1)), width // 100
    for number, panel in enumerate(panels):
        row, column = divmod(number, columns)
        box = Box(column * width + left, row * height + above, width - left - right, height - below - above)
        if isinstance(panel, Curves):
            _curves(canvas, box, panel, ticks)
        else:
            _image(canvas, box, panel, ticks)
    return canvas.png()
