"""Residual statics of a volume."""

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyvander2d

from jaxcrs import commands
from jaxcrs.commands._statics.job import write_statics
from jaxcrs.commands._statics.settings import StaticsSettings
from jaxcrs.runs.stored import StoredRun
from jaxcrs.synthetic import Diffractor, Earth, Plane, record, volume_geometry

pytestmark = pytest.mark.slow

# The earth, the bins and the settings of the other tests of volumes, whose compiled stack is used again.
EARTH = Earth(2000, (Plane(300, 0.3, -0.2), Diffractor(120, 600, y=230)))
SETTINGS = {"v0": 2000, "velocity": "1800:2500", "max_angle": 35, "midpoint_aperture": 100, "frequency": 26}


def test_the_statics_of_an_orthogonal_survey_are_found_and_listed_by_x_and_y(tmp_path, rng):
    pilot = record(EARTH, *volume_geometry(14, 14, 16, max_offset=700), samples=190, noise=0.3)
    commands.stack(pilot, tmp_path / "run", **SETTINGS)
    sources = (100 * np.arange(-1, 5)[:, None] + 50j * np.arange(-2, 10)).ravel()
    receivers = (50 * np.arange(-2, 10) + 100j * np.arange(-1, 5)[:, None]).ravel()
    midpoint = (sources[:, None] + receivers) / 2
    shot, station = np.nonzero(np.abs([midpoint.real - 162.5, midpoint.imag - 162.5]).max(0) < 170)
    ends, delay = (sources[shot], receivers[station]), rng.uniform(-0.006, 0.006, (2, len(sources)))
    shift = delay[0, shot] + delay[1, station]
    survey, settings = record(EARTH, *ends, samples=190, noise=0.3, shift=shift), StaticsSettings(iterations=1)
    assert write_statics(StoredRun.open(tmp_path / "run"), survey, tmp_path / "s.sgy", settings, False).helps

    rows = np.genfromtxt(tmp_path / "s.csv", delimiter=",", names=True, dtype=None)
    table = {(row["kind"], complex(row["x"], row["y"])): row["static_ms"] for row in rows}
    error = 1e3 * shift + [table["source", s] + table["receiver", r] for s, r in zip(*ends, strict=True)]
    slow = np.hstack([polyvander2d(end.real / 400, end.imag / 400, (2, 2)) for end in ends])  # looks like structure
    assert np.std(error - slow @ np.linalg.lstsq(slow, error)[0]) < 0.6 and (tmp_path / "s.png").exists()
