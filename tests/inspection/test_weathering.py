"""Weathering statics, against the times of head waves under a layer of known thickness."""

import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from weathered import END_ON, GROUND, SPLIT, Weathered, even, recorded, wavy

from jaxcrs.inspection.arrivals.model import ArrivalModel
from jaxcrs.inspection.arrivals.statics import weathering_statics
from jaxcrs.survey.signal import mute_weight
from jaxcrs.synthetic import Earth, Plane, Sea, line_geometry


def statics_of(survey, layer_velocity=None):
    return weathering_statics(ArrivalModel(survey, layer_velocity))


def error(found, truth):
    """The RMS error, as a share of the RMS of the true statics."""
    assert found.statics is not None, found.note
    return np.sqrt(np.mean((found.statics.sum(1) - truth) ** 2)) / np.std(truth)


@pytest.mark.parametrize("geometry", [END_ON, SPLIT], ids=["end-on", "split"])
def test_the_statics_and_velocities_of_a_varying_layer_are_found(geometry):
    found = statics_of(recorded(Weathered(), geometry))
    assert error(found, Weathered().statics(*geometry)) < 0.1
    assert [float(speed) for speed in re.findall(r"(\d+) m/s", found.note)] == pytest.approx([600, 2000], rel=0.1)
    assert "--weathering none" in found.note


@pytest.mark.parametrize(
    "model",
    [
        Weathered(fast=2000 + 300 * np.sin(GROUND / 800 + 2)),
        Weathered(surface=lambda x: 40 * np.sin(x / 500)),
        Weathered(surface=wavy),
        Weathered(slow=1000),
    ],
    ids=["varying refractor", "hills", "flat base", "weak contrast"],
)
def test_the_layer_is_told_from_the_refractor_and_from_the_relief(model):
    assert error(statics_of(recorded(model)), model.statics(*END_ON)) < 0.2


def test_sources_under_the_layer_get_no_static():
    model = Weathered(buried=True)
    survey = recorded(model, SPLIT)
    assert "--weathering M/S" in statics_of(survey).note
    found = statics_of(survey, 600)
    assert error(found, model.statics(*SPLIT)) < 0.2
    assert not found.statics[:, 0].any()


def test_no_length_or_time_is_built_in():
    survey = recorded(Weathered())
    small = replace(
        survey, source=survey.source / 20, receiver=survey.receiver / 20, time=replace(survey.time, step=0.0004)
    )
    assert error(statics_of(small), Weathered().statics(*END_ON) / 10) < 0.1


def test_a_stretch_where_the_refraction_is_lost_in_noise_is_bridged():
    class Absorbing(Weathered):
        def arrivals(self, source, receiver):
            direct, (head, fading), reflection = super().arrivals(source, receiver)
            lost = (np.abs(source - 1500) < 120) | (np.abs(receiver - 1500) < 120)
            later = np.random.default_rng(1).uniform(0.03, 0.2, len(head))
            return [direct, (head + lost * later, fading), reflection]

    assert error(statics_of(recorded(Absorbing(), SPLIT, noise=0.1)), Absorbing().statics(*SPLIT)) < 0.2


def test_a_volume_over_a_dipping_refractor():
    random, dip = np.random.default_rng(0), 0.012 - 0.009j
    source = np.repeat(np.ravel(200.0 * (np.arange(8) + 1j * np.arange(8)[:, None])), 70)
    receiver = source + random.uniform(10, 1000, len(source)) * np.exp(2j * np.pi * random.random(len(source)))
    thickness = [35 + ((end - 700 - 700j) * np.conj(dip)).real for end in (source, receiver)]
    cosine, offset = 1 / np.hypot(1, abs(dip)), np.abs(receiver - source)
    along = np.sqrt(offset**2 - (cosine * (thickness[1] - thickness[0])) ** 2)
    head = along / 2000 + sum(thickness) * cosine * np.sqrt(1 / 600**2 - 1 / 2000**2)
    model = SimpleNamespace(arrivals=lambda *_: [(offset / 600, 2.0), (head, 1.0 * (offset > 25))])
    ends = [(end + 3e5 + 4e6j) * np.exp(0.4j) for end in (source, receiver)]
    truth = (np.mean(sum(thickness)) - sum(thickness)) * (1 / 600 - 1 / 2000)
    assert error(statics_of(recorded(model, ends)), truth) < 0.1


def test_the_order_of_the_traces_does_not_matter():
    survey = recorded(Weathered())
    order = np.random.default_rng(0).permutation(len(survey))
    shuffled = replace(
        survey, **{name: getattr(survey, name)[order] for name in ("traces", "source", "receiver", "rms")}
    )
    np.testing.assert_allclose(statics_of(shuffled).statics, statics_of(survey).statics[order], atol=1e-4)


def muted():
    survey = recorded(Weathered(), noise=0.3)
    edge = np.minimum(survey.offset / 600, Weathered().head_wave(*END_ON)) + 0.04
    return replace(survey, traces=survey.traces * mute_weight(edge, survey.time))


def unrepeatable():
    """Each shot has a delay of its own, which its neighbours cannot predict."""
    return recorded(Weathered(even), shift=np.repeat(np.random.default_rng(0).uniform(0, 0.04, 60), 48))


NOTHING_TO_FIND = {
    "shallow water": lambda: recorded(Weathered(lambda x: 2 * wavy(x), slow=1500, fast=2800), SPLIT, shift=0.03),
    "deep water": lambda: recorded(Sea(Earth(2000, ()), Plane(200, 0.05), bounces=0)),
    "reflections": lambda: recorded(Earth(1000, (Plane(100, 0.02),))),
    "noise": lambda: recorded(Earth(2000, ())),
    "even layer": lambda: recorded(Weathered(even)),
    "varying refractor": lambda: recorded(Weathered(even, fast=2000 + 300 * np.sin(GROUND / 800 + 2))),
    "muted": muted,
    "unrepeatable": unrepeatable,
    "three shots": lambda: recorded(Weathered(), line_geometry(3, 200, receiver_spacing=5)),
    "one offset": lambda: recorded(Weathered(), line_geometry(400, 1, shot_spacing=5, near_offset=400)),
    "two traces": lambda: recorded(Weathered(), line_geometry(1, 2)),
    "no near traces": lambda: recorded(Weathered(), line_geometry(120, 7, near_offset=300, receiver_spacing=90)),
    "short record": lambda: recorded(Weathered(), samples=16),
    "stack": lambda: recorded(Weathered(), (END_ON[0], END_ON[0])),
}


@pytest.mark.parametrize("case", NOTHING_TO_FIND)
def test_nothing_is_applied_without_support(case):
    found = statics_of(NOTHING_TO_FIND[case]())
    assert found.statics is None
    assert found.note.startswith("No weathering statics")
