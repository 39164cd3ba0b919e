"""The first-break mute."""

import numpy as np
import pytest
from lines import STEP

import jaxcrs
from jaxcrs.inspection.arrivals.model import ArrivalModel
from jaxcrs.inspection.arrivals.mute import first_break_mute
from jaxcrs.synthetic import Earth, Plane, line_geometry, record, ricker


def test_refractions_are_muted_and_a_sea_floor_is_not():
    source, receiver = line_geometry(20, 48)
    offset, floor = receiver - source, Earth(1500, (Plane(450),))
    breaks = 0.06 + offset / 2200 + source / 2e4
    noise = record(Earth(1500, ()), source, receiver, samples=400, noise=0.02).traces
    land = jaxcrs.Survey.from_arrays(
        noise + ricker(25 * (STEP * np.arange(400) - breaks[:, None])), source, receiver, STEP
    )
    assert (first_break_mute(ArrivalModel(land)) - breaks)[offset > 100] == pytest.approx(0.02, abs=0.02)
    mute = first_break_mute(ArrivalModel(record(floor, source, receiver, samples=400, noise=0.02)))
    assert mute is None or np.all((mute < floor.traveltime(floor.events[0], source, receiver) - 0.03)[offset < 400])
