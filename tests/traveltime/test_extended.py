"""Operators with parameters of their own, odd ones, and attributes as one vector."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest

import jaxcrs
from jaxcrs import Attributes, Extended, InputError, Points
from jaxcrs.synthetic import Earth, Plane, Shales, line_geometry, record, ricker
from jaxcrs.traveltime.extended import is_even


def lopsided(attributes, t0, d, h):
    return jaxcrs.hyperbolic(attributes, t0, d, h) + attributes.own[0] * h


@pytest.mark.parametrize("direction", [1, 1j, np.exp(0.7j)])
def test_offsets_keep_their_sign_on_a_line(direction):
    source = np.repeat(25.0 * np.arange(12), 8)
    offset = np.tile(50.0 * (np.arange(8) - 3.5), 12)
    samples = np.random.default_rng(0).normal(size=(96, 40))
    survey = jaxcrs.Survey.from_arrays(samples, source * direction, (source + offset) * direction, interval=0.004)
    gathers = jaxcrs.to_gathers(survey)
    live = gathers.live > 0
    np.testing.assert_allclose(2 * gathers.half_offset[live], offset[gathers.trace[live]], atol=1e-3)


def test_anelliptic_times_are_those_of_a_shale():
    offset, shale = np.linspace(0, 2000, 21), Shales((1000,), (2000,), (0.15,), (1,), (0,))
    true, plain = shale.traveltime(0, 0 * offset, offset), Attributes(0.0, 0.0, 1e-6)
    assert np.abs(jaxcrs.anelliptic(replace(plain, own={"eta": 0.15}), 1.0, 0.0, offset / 2) - true).max() < 0.007
    assert np.abs(jaxcrs.anelliptic(plain, 1.0, 0.0, offset / 2) - true).max() > 0.04


@pytest.mark.parametrize("axes", [1, 2])
def test_only_even_operators_fold_their_offsets(axes):
    def odd(attributes, t0, d, h):
        return jaxcrs.hyperbolic(attributes, t0, d + h * 0.3, h)

    assert is_even(lambda *given: jaxcrs.hyperbolic(*given), axes) and not is_even(odd, axes)


@pytest.mark.parametrize(
    ("lower", "upper", "message"),
    [
        ({"a": 0}, {"b": 1}, "like pytrees"),
        ({"a": 1}, {"a": 0}, "lower <= upper"),
        ({"a": 0}, {"a": np.inf}, "finite"),
        (np.zeros(5), np.ones(5), "7,776"),
    ],
)
def test_ranges_are_checked(lower, upper, message):
    with pytest.raises(InputError, match=message):
        Extended.of(lopsided, lower, upper)


@pytest.mark.slow
def test_the_steps_of_a_search_find_an_operator_s_own_vector():
    source = np.repeat(25.0 * np.arange(16), 16)
    h = np.tile(25.0 * (np.arange(16) - 7.5), 16)
    samples = ricker(25 * (0.004 * np.arange(120) - (np.sqrt(0.09 + 1e-6 * h**2) + 5e-5 * h)[:, None]))
    gathers = jaxcrs.to_gathers(jaxcrs.Survey.from_arrays(samples, source, source + 2 * h, interval=0.004))
    operator = Extended.of(lopsided, np.array([-1e-4]), np.array([1e-4]))
    aperture, space = jaxcrs.Aperture(50, 220), jaxcrs.SearchSpace(2000, 1700, 3000)
    picks = jaxcrs.grid_search(gathers, aperture, space, operator)
    bounds = space.bounds(picks.at.t0)
    picks = jaxcrs.refine(gathers, picks.attributes, aperture, operator, at=picks.at, bounds=bounds, anchored=True)
    events = jaxcrs.to_events(gathers, picks, aperture, space, operator)
    np.testing.assert_allclose(events.first.own["0"][18:28, 75], 5e-5, rtol=0.05)


def test_attributes_may_be_one_vector():
    def layer(p, t0, d, h):
        slope, nip = p
        return jnp.sqrt((t0 + slope * 1e-4 * d) ** 2 + nip * 1e-6 * h * h)

    gathers = jaxcrs.to_gathers(record(Earth(2000, (Plane(200),)), *line_geometry(12, 12), samples=90))
    aperture, at = jaxcrs.Aperture(50, 200), Points(np.array([12, 14, 16]), 0.2)
    picks = jaxcrs.refine(gathers, jnp.array([0.2, 1.05]), aperture, layer, at=at, steps=8)
    np.testing.assert_allclose(picks.attributes, [[0] * 3, [1] * 3], atol=0.01)
    np.testing.assert_allclose(jaxcrs.semblance(gathers, picks.attributes, aperture, layer, at=at), 1, atol=0.02)
    one_each = jaxcrs.semblance(
        gathers, jnp.array([1.0, 2.0, 1.0]), aperture, lambda c, *rest: layer((0, c), *rest), at=at
    )
    assert one_each[0] > 0.9 > one_each[1]


def test_semblance_with_a_trend_sees_a_reversal_and_still_resolves_velocity():
    sand = Shales((400,), (2000,), (0,), (0.5,), (-2.5,))
    gathers = jaxcrs.to_gathers(record(sand, *line_geometry(24, 32), samples=170))
    trials, at = Attributes(0.0, 0.0, 4 / np.array([1940.0, 2000, 2060]) ** 2), Points(40, 0.4)
    plain, trend = (
        jaxcrs.semblance(gathers, trials, jaxcrs.Aperture(25, 500, trend=on), at=at) for on in (False, True)
    )
    assert plain[1] < 0.2 and trend[1] > 0.9 and trend[1] > 1.1 * max(trend[0], trend[2])
