"""Optimizer loops of a user's own: on scaled attributes, on the textbook's attributes, and on statics."""

import jax
import numpy as np
import optax
import pytest
from calls import APERTURE, EARTH, GATHERS, PLANE, SPACE

import jaxcrs
from jaxcrs.synthetic import Earth, Plane, line_geometry, record

pytestmark = pytest.mark.slow
BINS = np.arange(12, 24)
T0, TRUE = EARTH.attributes(EARTH.events[0], 12.5 * BINS)
AT, START = jaxcrs.Points(BINS, T0), jaxcrs.Attributes(TRUE.slope + 6e-5, 0.0, 1.08 * TRUE.nip_curvature)


@pytest.mark.parametrize("name", ["adam", "lbfgs"])
def test_a_plain_loop_reaches_the_true_attributes(name):
    inversion = jaxcrs.Inversion.around(GATHERS, START, APERTURE, at=AT)
    optimizer = optax.with_extra_args_support(optax.adam(0.1) if name == "adam" else optax.lbfgs())

    @jax.jit
    def step(inversion, position, state):
        value, gradient = jax.value_and_grad(inversion.loss)(position)
        update, state = optimizer.update(gradient, state, position, value=value, grad=gradient, value_fn=inversion.loss)
        return position + update, state

    position, state = inversion.origin, optimizer.init(inversion.origin)
    for _ in range(60 if name == "adam" else 8):
        position, state = step(inversion, position, state)
    found = inversion.attributes(position)
    np.testing.assert_allclose(found.slope, TRUE.slope, atol=2e-5)
    np.testing.assert_allclose(np.median(found.nip_curvature / TRUE.nip_curvature), 1, atol=0.02)
    with pytest.raises(jaxcrs.InputError, match="whole sections"):
        inversion.roughness(position)
    with pytest.raises(jaxcrs.InputError, match=r"inversion\.origin"):
        inversion.loss(position[0])


def test_the_textbook_attributes_give_the_times_of_a_diffractor():
    # A point 500 m away, at an angle whose sine is 0.6: it is 400 m deep, and 300 m back along the line.
    def time(r_nip):
        wavefield = jaxcrs.Wavefield(np.arcsin(0.6), r_nip, 1 / 500)
        return jaxcrs.nonhyperbolic(jaxcrs.from_wavefield(wavefield, 0.5, 2000), 0.5, 50.0, 200.0)

    assert time(500.0) == pytest.approx((np.hypot(400, 150) + np.hypot(400, 550)) / 2000, rel=1e-5)
    assert jax.grad(time)(500.0) == pytest.approx(float(time(505.0) - time(495.0)) / 10, rel=0.01)


def test_gathers_know_their_traces_and_stations():
    source, receiver = line_geometry(14, 12)
    live = GATHERS.live > 0
    trace = GATHERS.trace[live]
    np.testing.assert_array_equal(np.sort(trace), np.arange(len(source)))
    np.testing.assert_array_equal(np.unique(source)[GATHERS.source[live]], source[trace])
    np.testing.assert_array_equal(np.unique(receiver)[GATHERS.receiver[live]], receiver[trace])
    np.testing.assert_array_equal(GATHERS.trace[~live], -1)
    power = jax.grad(lambda gathers: jaxcrs.stack(gathers, PLANE, APERTURE).section.samples.sum())
    assert jax.eval_shape(power, GATHERS).samples.shape == GATHERS.samples.shape


@pytest.mark.slow
@pytest.mark.parametrize("largest", [0.008, 0.0])
def test_residual_statics_in_memory(largest, rng):
    source, receiver = line_geometry(40, 16)
    ends = (np.unique(end, return_inverse=True)[1] for end in (source, receiver))
    shift = sum(rng.uniform(-largest, largest, end.max() + 1)[end] for end in ends)
    survey = record(Earth(2000, (Plane(250), Plane(350, 0.1))), source, receiver, samples=140, noise=0.3, shift=shift)
    gathers = jaxcrs.to_gathers(survey, frequency=25, bandwidth=29)
    sources, receivers = jaxcrs.residual_statics(gathers, jaxcrs.Aperture(100, 250), SPACE)
    error = (sources[gathers.source] + receivers[gathers.receiver] - shift[gathers.trace])[gathers.live > 0]
    slow = np.hstack([np.vander(end[gathers.trace[gathers.live > 0]] / 1e3, 6) for end in (source, receiver)])
    assert np.std(error - slow @ np.linalg.lstsq(slow, error)[0]) <= largest / 8  # the slow part looks like structure
