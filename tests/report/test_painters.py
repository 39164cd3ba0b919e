"""Pictures drawn in other processes are those that this one would draw, whatever becomes of the processes."""

from dataclasses import replace

import numpy as np
import pytest

from jaxcrs.report import painters
from jaxcrs.report.panels import Panel, render

PANELS = [[Panel(f"Panel {k}", np.eye(5 + k), np.arange(5 + k), (0, 1), ("x", "y"))] for k in range(3)]


@pytest.fixture
def first():
    painters.start(2)
    yield painters._started[0][0]
    painters.stop()


def test_painters_draw_what_this_process_would(first, monkeypatch):
    monkeypatch.setattr(painters, "_drawn_here", lambda *_: pytest.fail("No painter drew it."))
    monkeypatch.setattr(painters, "PATIENCE", 60)
    pictures = [painters.paint(panels, 1) for panels in PANELS]
    assert [picture.result() for picture in pictures] == [render(panels, 1) for panels in PANELS]
    painters.stop()
    assert first.poll() == 0  # it ends by itself only after the one that it forked


def test_a_picture_is_drawn_here_if_its_painter_has_died(first):
    first.kill()
    assert [painters.paint(panels, 1).result() for panels in PANELS] == [render(panels, 1) for panels in PANELS]


def test_an_error_in_a_picture_is_raised_here_and_later_ones_are_still_drawn(first):
    with pytest.raises(KeyError, match="no such style"):
        painters.paint([replace(PANELS[0][0], style="no such style")], 1).result()
    assert [painters.paint(panels, 1).result() for panels in PANELS] == [render(panels, 1) for panels in PANELS]
