"""Weathering statics in searches and in what is written."""

import re

import numpy as np
import pytest
import segyio
from weathered import END_ON, REFLECTION, Weathered, recorded

import jaxcrs
from jaxcrs import commands
from jaxcrs.inspection.arrivals.model import ArrivalModel
from jaxcrs.inspection.layer_choice import choose_weathering
from jaxcrs.inspection.planning import prepare
from jaxcrs.inspection.preconditioning import condition
from jaxcrs.inspection.stack_settings import StackSettings
from jaxcrs.io.trace_output import write_survey
from jaxcrs.survey.binning import bin_survey
from jaxcrs.survey.conditioning import Conditioning

TYPED = {"v0": 2000, "velocity": "1800:2600", "max_angle": 20, "bandpass": "none", "cone_mute": "none"}


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    write_survey(recorded(Weathered()), path := tmp_path_factory.mktemp("weathered") / "line.sgy")
    return path


def choose(survey, settings):
    return choose_weathering(survey, ArrivalModel(survey), bin_survey(survey), settings)


def unevenness(survey):
    """The scatter, s, of the reflection about its hyperbola, on the traces where it is clear of the direct wave."""
    near = np.flatnonzero(survey.offset < 300)
    late = survey.time.values - np.hypot(REFLECTION, survey.offset[near, None] / 2200)
    return late[np.arange(len(near)), (survey.traces[near] * (np.abs(late) < 0.05)).argmax(1)].std()


def test_a_search_flattens_a_reflector_and_its_products_read_the_same_traces(line):
    survey = jaxcrs.read(line)
    binned, settings = prepare(survey, StackSettings(weathering="auto", **TYPED))
    assert sum("Weathering statics of" in note for note in binned.survey.notes) == 1
    assert unevenness(survey) > 0.012 and unevenness(binned.survey) < 0.003
    again, every = condition(jaxcrs.read(line), settings), np.arange(len(survey))
    np.testing.assert_array_equal(again.traces[every], binned.survey.traces[every])


def test_by_default_precise_ones_are_applied(line):
    chosen, settings = choose(jaxcrs.read(line), StackSettings())
    assert settings.weathering == "auto" and unevenness(condition(chosen, settings)) < 0.003


def test_by_default_imprecise_ones_are_only_offered(line, monkeypatch):
    monkeypatch.setattr("jaxcrs.inspection.layer_choice.PRECISE", 1.1)
    chosen, settings = choose(jaxcrs.read(line), StackSettings())
    assert unevenness(condition(chosen, settings)) > 0.012
    late = -1e3 * Weathered().statics(*END_ON)
    offered = re.search(r"by (\S+) to (\S+) ms.*--weathering auto", chosen.notes[-1]).groups()
    assert [float(shift) for shift in offered] == pytest.approx([late.min(), late.max()], abs=5)


def test_they_are_recorded_in_the_headers_and_not_applied_twice(line, tmp_path):
    commands.precondition(line, tmp_path / "even.su", weathering=600)
    commands.precondition(line, tmp_path / "even.sgy", weathering="auto")
    with segyio.open(tmp_path / "even.sgy", ignore_geometry=True) as file:
        total = file.attributes(segyio.TraceField.TotalStaticApplied)[:]
    assert np.std(total - 1e3 * Weathered().statics(*END_ON)) < 1.5
    in_memory = condition(jaxcrs.read(line), Conditioning(weathering="auto"))
    for survey in (jaxcrs.read(tmp_path / "even.su"), jaxcrs.read(tmp_path / "even.sgy"), in_memory):
        chosen, settings = choose(survey, StackSettings(weathering="auto"))
        assert "have statics already" in chosen.notes[-1]
        assert unevenness(condition(chosen, settings)) < 0.003


def test_a_line_at_sea_gets_no_statics_and_no_note():
    survey = recorded(Weathered(slow=1500, fast=2800))
    chosen, settings = choose(survey, StackSettings())
    assert (settings.weathering, chosen.weathering, chosen.notes) == ("none", None, ())


@pytest.mark.slow
def test_residual_statics_keep_the_weathering_statics(line, tmp_path):
    commands.stack(line, tmp_path / "run", midpoint_aperture=25, max_offset=300, dips=1, weathering=600, **TYPED)
    commands.statics(tmp_path / "run", tmp_path / "corrected.sgy", iterations=1, power_steps=0)
    corrected = jaxcrs.read(tmp_path / "corrected.sgy")
    assert unevenness(corrected) < 0.003
    assert choose(corrected, StackSettings(weathering="auto"))[1].weathering == "none"
