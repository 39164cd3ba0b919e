"""Reprs, arrays and pictures."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from calls import GATHERS, PLANE
from library_calls import events, section
from matplotlib import pyplot

import jaxcrs

SECTION = section(GATHERS)


@pytest.fixture(autouse=True)
def no_windows():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def test_reprs_show_shapes_and_small_values():
    assert repr(SECTION) == (
        "Section(samples=float32[38,110], time=TimeAxis(start=0, step=0.004, count=110), spacing=(12.5,))"
    )
    assert repr(jaxcrs.Points(jnp.array([3, 4]), 0.4)) == "Points(bin=[3, 4], t0=0.4)"
    assert max(len(repr(one)) for one in (GATHERS, events(GATHERS, PLANE))) < 300
    jax.eval_shape(
        lambda point: np.testing.assert_equal(repr(point), "Vector(x=float32[], y=float32[2])"),
        jaxcrs.Vector(1.0, np.ones(2)),
    )


def test_a_section_is_an_array():
    np.testing.assert_array_equal(np.asarray(SECTION), SECTION.samples)
    np.testing.assert_array_equal(jnp.abs(SECTION), np.abs(SECTION.samples))


def test_a_section_is_drawn_in_metres_and_seconds():
    (image,) = SECTION.plot().images
    np.testing.assert_array_equal(image.get_array(), SECTION.samples.T)
    np.testing.assert_allclose(image.get_extent(), (-6.25, 37.5 * 12.5, 0.438, -0.002))


def test_a_volume_is_drawn_in_three_slices(rng):
    volume = jaxcrs.Section(rng.normal(size=(3, 5, 20)), jaxcrs.TimeAxis(0, 0.004, 20), (25.0, 12.5))
    assert [one.images[0].get_array().shape for one in volume.plot()] == [(20, 3), (20, 5), (5, 3)]
    with pytest.raises(jaxcrs.InputError, match="3 panels"):
        volume.plot(pyplot.gca())


def test_gathers_are_drawn_without_their_padding():
    (image,) = GATHERS.plot(bins=[3]).images
    np.testing.assert_array_equal(image.get_array().T, GATHERS.samples[3][GATHERS.live[3] > 0])
    assert len(GATHERS.plot()) == 3


def test_a_survey_is_shown_briefly_and_drawn():
    survey = jaxcrs.Survey.from_arrays(np.ones((168, 50)), *jaxcrs.synthetic.line_geometry(14, 12), interval=0.004)
    assert repr(survey).startswith("Survey(traces=float32[168,50], ")
    assert [one.get_title() for one in survey.plot()[:3]] == ["Map", "Fold", "Offsets"]


def test_events_are_drawn_as_slope_and_velocity():
    slope, _, velocity, _ = (one.images[0].get_array() for one in events(GATHERS, PLANE).plot(section=SECTION, event=1))
    np.testing.assert_allclose(slope, 1e3 * (PLANE.slope + 4e-4), rtol=1e-5)
    np.testing.assert_allclose(velocity, 2 / PLANE.nip_curvature**0.5, rtol=1e-5)
