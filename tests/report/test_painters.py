"""Pictures drawn in other processes are those that this one would draw, whatever becomes of the processes."""

import time

import numpy as np
import pytest

from jaxcrs.report import painters
from jaxcrs.report.panels import Panel, render

PANELS = [[Panel(f"Panel {k}", np.eye(5 + k), np.arange(5 + k), (0, 1), ("x", "y"))] for k in range(3)]


@pytest.fixture
def started():
    painters.start(2)
    for _ in range(600):
        if len(painters._painters) >= 2:
            break
        time.sleep(0.1)
    yield list(painters._painters)
    painters.stop()


def test_painters_draw_what_this_process_would(started, monkeypatch):
    monkeypatch.setattr(painters, "_drawn_here", lambda *_: pytest.fail("No painter drew it."))
    pictures = [painters.paint(panels, 1) for panels in PANELS]
    assert [picture.result() for picture in pictures] == [render(panels, 1) for panels in PANELS]
    painters.stop()
    assert all(painter.poll() is not None for painter in started)


def test_a_picture_is_drawn_here_if_its_painter_has_died(started):
    for painter in started:
        painter.kill()
    assert [painters.paint(panels, 1).result() for panels in PANELS] == [render(panels, 1) for panels in PANELS]
