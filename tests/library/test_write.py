"""From the library to files."""

from dataclasses import replace

import numpy as np
import pytest
from lines import RECEIVER, SOURCE, F, field, load

import jaxcrs


def test_a_section_is_written_with_the_headers_of_its_run(run, line, tmp_path):
    doubled = replace(run["stack"], samples=2 * run.section())
    for name, like in {"run": run, "survey": jaxcrs.read(line)}.items():
        jaxcrs.write(tmp_path / f"{name}.sgy", doubled, like=like)
        np.testing.assert_array_equal(load(tmp_path / f"{name}.sgy"), doubled.samples)
        for word in (F.CDP, F.CDP_X):
            np.testing.assert_array_equal(field(tmp_path / f"{name}.sgy", word), field(run.folder / "stack.sgy", word))
    with pytest.raises(jaxcrs.InputError, match="already exists"):
        jaxcrs.write(tmp_path / "run.sgy", doubled)
    with pytest.raises(jaxcrs.InputError, match="inputs are never altered"):
        jaxcrs.write(run.folder / "stack.sgy", doubled, like=run, overwrite=True)
    with pytest.raises(jaxcrs.InputError, match="Give what it was made from"):
        jaxcrs.write(tmp_path / "cut.sgy", replace(doubled, samples=doubled.samples[:9]), like=run)
    with pytest.raises(jaxcrs.InputError, match="NaN"):
        jaxcrs.write(tmp_path / "cut.sgy", replace(doubled, samples=np.nan * doubled.samples))
    assert not (tmp_path / "cut.sgy").exists()


def test_a_volume_is_written_with_its_own_line_numbers(rng, tmp_path):
    section = jaxcrs.Section(rng.normal(size=(3, 4, 20)), jaxcrs.TimeAxis(0, 0.004, 20), (25.0, 12.5))
    jaxcrs.write(path := tmp_path / "volume.sgy", section)
    np.testing.assert_allclose(load(path), section.samples.reshape(12, 20), rtol=1e-6)
    np.testing.assert_array_equal(field(path, F.INLINE_3D), np.repeat([1, 2, 3], 4))
    np.testing.assert_array_equal(field(path, F.CDP_Y), np.tile([0, 1250, 2500, 3750], 3))


def test_a_survey_is_preconditioned_and_written_with_its_headers(line, tmp_path):
    survey = jaxcrs.precondition(line, gain_power=2)
    jaxcrs.write(path := tmp_path / "gained.sgy", survey)
    np.testing.assert_allclose(load(path), load(line) * survey.time.values**2, atol=1e-5)
    np.testing.assert_array_equal(field(path, F.FieldRecord), field(line, F.FieldRecord))
    with pytest.raises(jaxcrs.InputError, match="inputs are never altered"):
        jaxcrs.write(line, survey, overwrite=True)


def test_gathers_are_written_without_a_survey(line, tmp_path):
    gathers = jaxcrs.to_gathers(jaxcrs.read(line))
    jaxcrs.write(path := tmp_path / "gathers.sgy", gathers)
    np.testing.assert_array_equal(load(path), gathers.samples[gathers.live > 0])
    np.testing.assert_array_equal(np.sort(field(path, F.offset)), np.sort(RECEIVER - SOURCE))


def test_gathers_go_back_to_their_own_headers(line, tmp_path):
    survey = jaxcrs.read(line)
    gathers = jaxcrs.to_gathers(survey)
    jaxcrs.write(path := tmp_path / "gathers.sgy", replace(gathers, samples=-gathers.samples), like=survey)
    np.testing.assert_array_equal(load(path), -load(line))
    for word in (F.FieldRecord, F.GroupX, F.SourceY):
        np.testing.assert_array_equal(field(path, word), field(line, word))
