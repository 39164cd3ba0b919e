"""Pictures put each value where their axes say that it is, in the colour that their scale gives it."""

import io

import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image

from jaxcrs.plots.drawing import render
from jaxcrs.plots.panels import COLOURS, Curves, Panel

LABELS = "x", "t"


def pixels(*panels):
    return np.asarray(Image.open(io.BytesIO(render(panels, 1))).convert("RGB"), int)


def frame_of(picture):
    """The rows and columns of a single panel's outline, found in the picture."""
    black = (picture < 100).all(-1)
    rows = np.flatnonzero(black.mean(1) > 0.7)[[0, -1]]
    return rows, np.flatnonzero(black[rows[0] : rows[1]].all(0))[:2]


def place_of(chosen, picture):
    """The middle of the chosen pixels within the frame, as shares across and down it."""
    (top, bottom), (left, right) = frame_of(picture)
    inside = chosen[top + 1 : bottom, left + 1 : right]
    return ((np.argwhere(inside).mean(0) + 0.5) / inside.shape)[::-1]


@pytest.mark.parametrize("style", ["amplitude", "range"])
@pytest.mark.parametrize("shape", [(10, 20), (700, 1000)])
def test_a_patch_is_drawn_where_it_lies_and_in_its_colour(style, shape):
    values = np.full(shape, -0.5)
    values[shape[0] * 2 // 10 : shape[0] * 3 // 10, shape[1] * 7 // 10 : shape[1] * 9 // 10] = 0.5
    picture = pixels(Panel("", values, np.arange(shape[0]), (0, 2), LABELS, style, limits=(-1, 1)))
    colour = colormaps[COLOURS[style]](0.75, bytes=True)[:3]
    assert place_of(np.abs(picture - colour).max(-1) < 4, picture) == pytest.approx((0.25, 0.8), abs=0.005)


def test_ticks_lie_at_their_values():
    picture = pixels(Panel("", np.zeros((100, 9)), 50 + np.arange(100), (0.25, 1.05), LABELS, limits=(-1, 1)))
    (top, bottom), (left, right) = frame_of(picture)
    black = (picture < 100).all(-1)
    across, down = (
        np.flatnonzero(black[bottom + 3, left - 1 :]) - 1,
        np.flatnonzero(black[top - 1 : bottom + 2, left - 3]) - 1,
    )
    x, t = 49.5 + 100 * across[across <= right - left] / (right - left), 0.2 + 0.9 * down / (bottom - top)
    assert x == pytest.approx(np.arange(50, 150, 10), abs=0.2)
    assert t == pytest.approx(np.arange(2, 12) / 10, abs=0.002)


def test_a_line_is_broken_at_nan():
    line = np.array([9.5, 19.5, np.nan, 49.5, 59.5]), np.array([0.2, 0.2, np.nan, 0.6, 0.6])
    picture = pixels(Panel("", np.zeros((100, 999)), np.arange(100), (0, 1), LABELS, lines=(line,)))
    cyan = picture[..., 1] - picture[..., 0] > 100
    assert place_of(cyan, picture) == pytest.approx((0.35, 0.4), abs=0.01) and cyan.any(1).sum() < 8


def test_a_map_has_one_scale_and_north_at_the_top():
    east, north = np.array([0, 0, 0, 30.0]), np.array([0, 20, 40, 40.0])
    picture = pixels(Curves("", {"": (5e5 + east, 6e6 + north)}, *LABELS, map=True))
    rows, columns = np.nonzero(picture[..., 2] - picture[..., 0] > 60)
    assert (np.ptp(columns) - 5) / (np.ptp(rows) - 5) == pytest.approx(30 / 40, rel=0.02)
    assert rows[columns.argmax()] < rows.min() + 6


@pytest.mark.parametrize(
    "panel",
    [
        Panel("One sample", -np.ones((1, 1)), np.array([7]), (1, 1), LABELS),
        Panel("Blank", np.full((3, 4), np.nan), np.array([0, 1, 5]), (0, 1), LABELS, "signed"),
        Panel("Whole numbers", np.ones((3, 4), np.uint8), np.arange(3), (0, 1), LABELS, "range", limits=(1, 1)),
        Panel("Tiny", np.full((3, 4), 1e-30), np.arange(3), (0, 1), LABELS, "positive"),
        Curves("Empty", {"a": (np.zeros(0), np.zeros(0)), "b": (np.array([np.nan]), np.ones(1))}, *LABELS),
        Curves("One point", {"": (np.zeros(1), np.array([48]))}, *LABELS, map=True),
    ],
    ids=lambda panel: panel.title,
)
def test_a_panel_with_next_to_nothing_in_it_still_has_its_frame(panel):
    (top, bottom), (left, right) = frame_of(pixels(panel))
    assert bottom - top > 200 and right - left > 600
