"""Naming the causes of a bad stack, on modelled surveys with one known mistake each, and on good ones."""

import re
from dataclasses import replace

import numpy as np
import pytest

from jaxcrs import commands
from jaxcrs.commands._info.job import describe
from jaxcrs.core.axes import TimeAxis
from jaxcrs.errors import InputError
from jaxcrs.inspection.arrivals.model import ArrivalModel
from jaxcrs.inspection.causes.diagnosis import diagnose
from jaxcrs.inspection.planning import prepare
from jaxcrs.inspection.stack_settings import StackSettings
from jaxcrs.io.options import Reading
from jaxcrs.io.reader import read
from jaxcrs.survey.binning import BinningOptions
from jaxcrs.survey.frame import Frame
from jaxcrs.survey.survey import Survey
from jaxcrs.synthetic import line_geometry, volume_geometry

T = 0.004 * np.arange(320)
S, G = line_geometry(36, 16, shot_spacing=50, near_offset=100)
FIXED = np.repeat(25.0 * np.arange(32) + 12.5, 32), np.tile(25.0 * np.arange(32), 32)
EVENTS = ((0.35, 0, 1), (0.6, 8e-5, -1), (1.0, -5e-5, 1))  # time, its slope to the east, and amplitude


def diagnosed(survey, dimensions=None):
    return diagnose(survey, ArrivalModel(survey), dimensions)


def traces(s, g, velocity=2000, noise=0.2, events=EVENTS, seed=0):
    def ricker(t):
        return (1 - 2 * (np.pi * 25 * t) ** 2) * np.exp(-((np.pi * 25 * t) ** 2))

    times = [(np.hypot(t0 + slope * np.real(s + g) / 2, abs(s - g) / velocity), a) for t0, slope, a in events]
    data = sum(a * ricker(T - time[:, None]) for time, a in times)
    return data + noise * np.random.default_rng(seed).normal(size=data.shape)


def survey(s=S, g=G, data=None, **model):
    return Survey.from_arrays(traces(s, g, **model) if data is None else data, s, g, 0.004)


def scaled(metre, step=0.004, radar=False, base=None):
    base = base or survey()
    changes = {"time": TimeAxis(0.0, step, len(T)), "frame": Frame(radar=radar)}
    return replace(base, source=base.source * metre, receiver=base.receiver * metre, **changes)


def turned(s, g, channels):
    return survey(s, g, traces(s, g).reshape(-1, channels, len(T))[:, ::-1].reshape(-1, len(T)))


def turned_land_spread():
    """Records that show nothing but their strength next to the source."""
    s, g = FIXED
    data = traces(s, g, events=[(0.5, 0, 0)]) / abs(s - g)[:, None]
    return survey(s, g, data.reshape(32, 32, -1)[:, ::-1].reshape(len(s), -1))


def lines(*moves, s=S, g=G):
    return survey(*(np.concatenate([move(end + 0j) for move in moves]) for end in (s, g)))


def repeated(copies, axis):
    """Each shot with several traces at each receiver: one after another (axis 2), or record by record (axis 1)."""
    s, g = (np.stack([end.reshape(-1, 16)] * len(copies), axis).ravel() for end in (S, G))
    return survey(s, g, np.stack([copy.reshape(-1, 16, len(T)) for copy in copies], axis).reshape(-1, len(T)))


def every_pair(sources, receivers):
    return survey(np.repeat(sources, len(receivers)), np.tile(receivers, len(sources)))


def grid(columns, east, rows, north):
    return np.add.outer(1j * north * np.arange(rows), east * np.arange(columns)).ravel()


def along(path):
    return survey(path(S), path(G))


X = 25.0 * np.arange(80)
SHEAR = {"velocity": 1200, "events": ((0.5, 0, 1), (0.85, 0, 1)), "seed": 1}
MISTAKES = {
    "NMO applied": (lambda: survey(velocity=np.inf), "already flat.*NMO has probably"),
    "NMO applied roughly": (lambda: survey(velocity=15000), "already flat.*NMO has probably"),
    "NMO applied to a fixed spread": (lambda: survey(*FIXED, velocity=np.inf), "already flat"),
    "NMO applied to soil": (lambda: scaled(1 / 40, 0.001, base=survey(velocity=np.inf)), "already flat"),
    "NMO applied to a volume": (lambda: survey(*volume_geometry(8, 8, 12), velocity=np.inf), "already flat"),
    "one offset": (lambda: survey(X, X - 300), "one offset only, of 300 m"),
    "one offset, roughly": (lambda: survey(X, X - 300 + 3 * np.sin(X)), "one offset"),
    "reversed streamer": (lambda: turned(S, G, 16), "order seems to be reversed"),
    "reversed fixed spread": (lambda: turned(*FIXED, 32), "order seems to be reversed"),
    "reversed land spread": (turned_land_spread, "order seems to be reversed"),
    "feet": (lambda: scaled(1 / 0.3048, base=survey(velocity=3000)), "--coordinate-units ft"),
    "centimetres": (lambda: scaled(100), r"[12],\d+ m/s in centimetres \(--coordinate-scalar -100\)"),
    "degrees": (lambda: scaled(1 / 111e3), "--coordinate-units degrees"),
    "kilometres": (lambda: scaled(1e-3), "slower.*--coordinate-scalar"),
    "radar in picoseconds": (lambda: scaled(1 / 200, 400e-6), "radar.*--time-unit ps"),
    "radar at 500 MHz": (lambda: scaled(1 / 400, 200e-6), "radar.*--time-unit ps"),
    "radar profile": (lambda: scaled(1 / 500, 117e-6, base=survey(X, X)), "radar.*--time-unit ps"),
    "radar in centimetres": (lambda: scaled(1 / 2, 400e-6, radar=True), "faster than light"),
    "alternating components": (lambda: repeated([traces(S, G, seed=k) for k in range(3)], 2), "3 traces.*components"),
    "components by record": (lambda: repeated([traces(S, G), traces(S, G, **SHEAR)], 1), "2 traces.*components"),
    "weaker components": (lambda: repeated([traces(S, G), 0.3 * traces(S, G, seed=1)], 1), "2 traces.*components"),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_is_named_and_nothing_else(name):
    make, words = MISTAKES[name]
    (warning,) = diagnosed(make())
    assert re.search(words, warning)


@pytest.mark.parametrize("apart", [150, 500])
def test_lines_that_would_be_merged_are_refused(apart):
    with pytest.raises(InputError, match=rf"several lines \(2\), about {apart} m apart"):
        diagnosed(lines(lambda x: x, lambda x: x + 1j * apart))


def test_lines_are_binned_together_if_the_user_gives_the_dimensions():
    assert diagnosed(lines(lambda x: x, lambda x: x + 500j), dimensions=2) == ()


def test_planning_and_info_name_the_cause(tmp_path):
    wrong = turned(S, G, 16)
    wrong.traces[7, 100] = 1e4
    (warning,) = prepare(wrong, StackSettings())[0].survey.warnings
    assert "reversed" in warning
    commands.precondition(wrong, tmp_path / "line.sgy")
    text = describe([tmp_path / "line.sgy"], Reading(), BinningOptions())
    assert warning in text and "spikes 1" in text


SEVERAL = {
    "three, oblique": lambda: lines(*(lambda x, k=k: (x + 400j * k) * np.exp(0.6j) for k in range(3))),
    "crossing": lambda: lines(lambda x: x, lambda x: 900 + (x - 900) * np.exp(1.2j)),
    "stacked": lambda: lines(lambda x: x, lambda x: x + 500j, s=X, g=X),
}


@pytest.mark.parametrize("name", SEVERAL)
def test_other_sets_of_lines_are_refused(name):
    with pytest.raises(InputError, match=rf"several lines \({3 if 'three' in name else 2}\)"):
        diagnosed(SEVERAL[name]())


GOOD = {
    "streamer": survey,
    "noise-free": lambda: survey(noise=0),
    "only noise": lambda: survey(events=[(0.5, 0, 0)]),
    "fixed spread": lambda: survey(*FIXED),
    "fixed spread over flat layers": lambda: survey(*FIXED, events=[(0.3, 0, 1), (0.7, 0, 1)]),
    "steep dips": lambda: survey(events=[(1.1, -4e-4, 1), (0.9, -3e-4, 1)]),
    "hard rock": lambda: survey(velocity=6500),
    "soil": lambda: scaled(1 / 80, 0.001),
    "radar": lambda: scaled(1 / 200, 400e-6, radar=True),
    "ultrasound": lambda: scaled(1e-4, 1.5e-7),
    "ultrasound in microseconds": lambda: scaled(1e-4, 0.15, radar=True),
    "stacked": lambda: survey(X, X),
    "one CMP": lambda: survey(-X[:20] / 2, X[:20] / 2),
    "repeated shots": lambda: repeated([traces(S, G), -traces(S, G, seed=1)], 1),
    "crooked": lambda: along(lambda x: x + 150j * np.sin(x / 250)),
    "right angle": lambda: along(lambda x: np.minimum(x, 1000) + 1j * np.maximum(x - 1000, 0)),
    "horseshoe": lambda: along(lambda x: 500 * np.exp(1j * x / 500)),
    "broken line": lambda: lines(lambda x: x, lambda x: x + 3000 + 200j),
    "feathered": lambda: survey(S, S + (G - S) * np.exp(0.2j * np.sin(S / 500))),
    "wide line": lambda: every_pair(X[:40:2] + 0j, grid(30, 25, 2, 200) - 100j),
    "cross-spread": lambda: every_pair(400 + 1j * (X[:30] - 360), X[:32] + 0j),
    "orthogonal volume": lambda: every_pair(grid(3, 200, 8, 50) + 25 + 25j, grid(12, 50, 3, 200)),
    "random volume": lambda: survey(*volume_geometry(8, 8, 12)),
    "volume from one streamer": lambda: lines(*(lambda x, k=k: x + 50j * k for k in range(6)), s=S[:160], g=G[:160]),
    "stacked volume": lambda: survey(grid(30, 12.5, 8, 100), grid(30, 12.5, 8, 100)),
}


@pytest.mark.parametrize("name", GOOD)
def test_good_surveys_raise_no_alarm(name):
    assert diagnosed(GOOD[name]()) == ()


def test_the_field_line_raises_no_alarm(forge):
    assert diagnosed(read(forge)) == ()
