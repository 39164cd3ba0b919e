"""A picture that is drawn with Pillow, and the frames, ticks and labels of its panels.

matplotlib gives the colour maps, the ticks and the font. Its own figures would take longer to import and draw than a
short line takes to stack.
"""

import io
from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.ticker import MaxNLocator
from PIL import Image, ImageDraw, ImageFont

LABEL, TITLE = 12.5, 15.0  # sizes of text, in pixels
TICK, GAP = 5, 4  # pixels: the length of a tick, and the space around text


class Box(NamedTuple):
    """A rectangle of pixels, from the top left of the picture."""

    left: int
    top: int
    width: int
    height: int


class Axis(NamedTuple):
    """The values at the ``first`` and ``last`` edge of a box, left to right or downwards, and what they are.

    ``ticks`` are (value, text) pairs. By default there are at ``most`` so many round numbers.
    """

    first: float
    last: float
    label: str = ""
    most: int = 9
    ticks: Sequence[tuple[float, str]] | None = None

    def pixels(self, values: np.ndarray | float, length: int) -> np.ndarray:
        """How far along a side of this ``length`` some values lie."""
        return (np.asarray(values, float) - self.first) * (length / (self.last - self.first))

    def marks(self) -> Sequence[tuple[float, str]]:
        """The ticks."""
        if self.ticks is not None:
            return self.ticks
        low, high = sorted((self.first, self.last))
        values = np.asarray(MaxNLocator(self.most, steps=[1, 2, 5, 10]).tick_values(low, high))
        step = values[1] - values[0]
        decimals = max(-int(np.floor(np.log10(step) + 1e-6)), 0)
        shown = values[(values >= low - 1e-6 * step) & (values <= high + 1e-6 * step)]
        form = f"z.{decimals}f" if 1e-6 < step < 1e7 else "z.4g"
        return [(value, format(value, form).replace("-", "\N{MINUS SIGN}")) for value in shown]


@cache
def _font(size: float) -> ImageFont.FreeTypeFont:
    path = Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")
    return ImageFont.truetype(path, size, layout_engine=ImageFont.Layout.BASIC)


@lru_cache(maxsize=512)
def lettering(text: str, size: float = LABEL, upright: bool = True) -> Image.Image:
    """A line of text as a mask, which reads upwards unless it is ``upright``."""
    font = _font(size)
    mask = Image.new("L", (int(font.getlength(text)) + 2, sum(font.getmetrics())))
    ImageDraw.Draw(mask).text((1, 0), text, 255, font)
    return mask if upright else mask.transpose(Image.Transpose.ROTATE_90)


class Canvas:
    """A white picture of this size in pixels."""

    def __init__(self, width: int, height: int) -> None:
        self.image = Image.new("RGB", (width, height), "white")
        self.pen = ImageDraw.Draw(self.image)

    def write(self, letters: Image.Image, x: float, y: float, across: float = 0.5, down: float = 0.5) -> None:
        """Put :func:`lettering` so that the point these shares ``across`` and ``down`` it lies at a pixel."""
        self.image.paste("black", (round(x - across * letters.width), round(y - down * letters.height)), letters)

    def outline(self, box: Box) -> None:
        """Draw a line just outside a box."""
        self.pen.rectangle((box.left - 1, box.top - 1, box.left + box.width, box.top + box.height), outline="black")

    def below(self, box: Box, axis: Axis) -> None:
        """Mark an axis under a box."""
        y = box.top + box.height
        for value, text in axis.marks():
            x = box.left + int(axis.pixels(value, box.width))
            self.pen.line((x, y, x, y + TICK), "black")
            self.write(lettering(text), x, y + TICK + GAP, down=0)
        self.write(lettering(axis.label), box.left + box.width / 2, y + TICK + 3 * GAP + LABEL, down=0)

    def beside(self, box: Box, axis: Axis, *, right: bool = False) -> None:
        """Mark an axis on the left of a box, or on its right."""
        x, outwards, widest = (box.left + box.width, 1, 0) if right else (box.left - 1, -1, 0)
        for value, text in axis.marks():
            y, letters = box.top + int(axis.pixels(value, box.height)), lettering(text)
            self.pen.line((x, y, x + outwards * TICK, y), "black")
            self.write(letters, x + outwards * (TICK + GAP), y, across=not right)
            widest = max(widest, letters.width)
        x += outwards * (TICK + 2 * GAP + widest)
        self.write(lettering(axis.label, upright=False), x, box.top + box.height / 2, across=not right)

    def frame(self, box: Box, title: str, x: Axis, y: Axis) -> None:
        """Draw a panel's outline, title and axes."""
        self.outline(box)
        self.write(lettering(title, TITLE), box.left + box.width / 2, box.top - GAP, down=1)
        self.below(box, x)
        self.beside(box, y)

    def png(self) -> bytes:
        """The picture as a file."""
        content = io.BytesIO()
        self.image.save(content, "png", compress_level=1)
        return content.getvalue()
