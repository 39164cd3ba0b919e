"""Rays, misfit and inversion, against the closed forms of a constant gradient."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest
from scipy import sparse

from jaxcrs import Attributes, FirstBreakTimes, InputError, NipPicks, Vector, VelocityModel, nonhyperbolic, trace_rays
from jaxcrs.core.pytrees import take
from jaxcrs.methods.tomography.inversion import invert
from jaxcrs.methods.tomography.linearising import linearise
from jaxcrs.methods.tomography.model import gridded
from jaxcrs.methods.tomography.normal_equations import Normal, roughness
from jaxcrs.methods.tomography.starting import known_at_wells
from jaxcrs.synthetic import Diffractor, Earth, Plane

V0, GRADIENT, SPACING, WINDOW = 1800.0, 0.6, (400.0, 150.0), 9
DEPTHS = SPACING[1] * np.arange(12)
# A top layer with no thickness changes nothing, and lets all the tests share their compiled code.
TRUE = VelocityModel.from_grid(
    np.tile(V0 + GRADIENT * DEPTHS, (11, 1)),
    SPACING,
    surface=np.zeros(2, np.float32),
    layer_base=np.zeros(2, np.float32),
    layer_velocity=np.float32(V0),
)
EVENTS = (Plane(250), Plane(300, 0.1), Plane(1100, -0.12), Plane(1200, 0.05), Diffractor(2000, 1000))
EARTH, X = Earth(V0, EVENTS, GRADIENT), np.linspace(1000, 3000, 12)


def flat(picks):
    return jax.tree.map(lambda leaf: np.float32(leaf).ravel(), picks)


def exact_picks(half_offset=60.0):
    t0, attributes = jax.tree.map(lambda *parts: np.stack(parts), *(EARTH.attributes(event, X) for event in EVENTS))
    return flat(NipPicks(X + 0 * t0, t0, attributes, half_offset + 0 * t0))


def fit(model, picks):
    return linearise(model, picks, nonhyperbolic, WINDOW)


def test_a_model_follows_its_grid_and_its_top_layer():
    wet = replace(TRUE, layer_base=np.float32([100, 300]), layer_velocity=np.float32(1500))
    x, z = np.array([0.0, 2000, 4000]), np.array([50.0, 150, 250, 350])
    want = np.where(z < 100 + x[:, None] / 20, 1500, V0 + GRADIENT * z)
    np.testing.assert_allclose(wet.at(x[:, None], z), want, rtol=1e-3)
    np.testing.assert_allclose(gridded(wet, x, z), want, rtol=1e-3)
    with pytest.raises(InputError, match="2 x 2"):
        VelocityModel.from_grid(np.ones(5), SPACING)


def test_rays_are_circles_under_a_layer_and_can_be_batched():
    slowness, time, bases = np.array([-3e-4, 0, 1e-4, 4e-4, 1e-3]), 0.6, np.float32([0, 200])

    def traced(base):
        return trace_rays(replace(TRUE, layer_base=base.repeat(2), layer_velocity=1500.0), 2000.0, slowness, time)

    rays = jax.vmap(traced)(bases)
    assert rays.valid.tolist() == [[True] * 4 + [False]] * 2
    p, base = slowness[:4] + 1e-12, bases[:, None]
    water, entry = np.arcsin(p * 1500), np.arcsin(p * (V0 + GRADIENT * base))
    angle = 2 * np.arctan(np.tan(entry / 2) * np.exp(GRADIENT * (time - base / 1500 / np.cos(water))))
    x = 2000 + base * np.tan(water) + (np.cos(entry) - np.cos(angle)) / (p * GRADIENT)
    np.testing.assert_allclose(rays.angle[:, :4, -1], angle, atol=2e-3)
    np.testing.assert_allclose(rays.x[:, :4, -1], x, atol=1)
    np.testing.assert_allclose(rays.z[:, :4, -1], (np.sin(angle) / p - V0) / GRADIENT, atol=1)


@pytest.mark.slow
def test_exact_picks_focus_on_their_reflectors():
    misfit = jax.tree.map(lambda leaf: leaf.reshape(len(EVENTS), -1), fit(TRUE, exact_picks()).misfit)
    assert misfit.valid.all()
    np.testing.assert_allclose(misfit.residual, 0, atol=1e-5)
    for plane, x, z, dip in zip(EVENTS[:-1], misfit.x, misfit.z, misfit.dip, strict=False):
        np.testing.assert_allclose(z, plane.depth_at(x), atol=0.5)
        np.testing.assert_allclose(dip, np.arctan(plane.slope), atol=1e-3)
    np.testing.assert_allclose(np.c_[misfit.x[-1], misfit.z[-1]] - [2000, 1000], 0, atol=1)


@pytest.mark.slow
def test_a_best_fit_over_a_long_spread_is_not_taken_for_a_second_derivative():
    half_offset, plane = np.linspace(0, 900, 200), Plane(1000)
    time = EARTH.traveltime(plane, -half_offset, half_offset)
    nip, square = np.polyfit(half_offset**2, time**2, 1, w=1 / time)
    t0, exact = EARTH.attributes(plane, np.zeros(1))
    zero = np.zeros(2)
    attributes = Attributes(zero, zero, np.r_[nip, exact.nip_curvature])
    residual = fit(TRUE, flat(NipPicks(zero + 2000, np.r_[square**0.5, t0], attributes, zero + 900))).misfit.residual
    assert abs(residual[0]) < 4e-4 < 1e-3 < abs(residual[1])


@pytest.mark.slow
def test_rays_start_on_a_tilted_surface_and_attributes_refer_to_the_horizontal():
    surface = np.float32([0, 400])
    model = replace(TRUE, log_velocity=0 * TRUE.log_velocity + np.log(V0), surface=surface, layer_base=surface)
    aside, below = X - 2000, 1200 - X / 10
    distance = np.hypot(aside, below)
    nip = 4 * (below / distance / V0) ** 2
    picks = NipPicks(X, 2 * distance / V0, Attributes(2 * aside / distance / V0, nip, nip), 300 + 0 * X)
    misfit = fit(model, flat(picks)).misfit
    np.testing.assert_allclose(np.c_[misfit.x, misfit.z] - [2000, 1200], 0, atol=0.1)
    np.testing.assert_allclose(misfit.residual, 0, atol=2e-5)


@pytest.mark.slow
def test_the_jacobian_agrees_with_finite_differences(rng):
    picks, change = exact_picks(250.0), np.float32(2e-3 * rng.normal(size=TRUE.log_velocity.shape))
    more, less = (fit(replace(TRUE, log_velocity=TRUE.log_velocity + one), picks) for one in (change, -change))
    difference = (more.misfit.residual - less.misfit.residual) / 2
    error = fit(TRUE, picks).jacobian @ change.ravel() - difference
    assert np.linalg.norm(error) < 0.06 * np.linalg.norm(difference)


@pytest.mark.slow
def test_first_arrivals_dive_along_circles_and_have_their_derivatives(rng):
    offset, model = np.float32([300, 1000, 2000, 2400]), replace(TRUE, layer_base=None)
    exact = np.float32(2 / GRADIENT * np.arcsinh(GRADIENT * offset / (2 * V0)))
    breaks, none = FirstBreakTimes(2000 - offset / 2, 2000 + offset / 2, exact), take(exact_picks(), np.s_[:0])

    def of(change):
        return linearise(
            replace(model, log_velocity=model.log_velocity + change), none, nonhyperbolic, 11, None, breaks
        )

    found, change = of(0), np.float32(2e-3 * rng.normal(size=model.log_velocity.shape))
    assert (exact[-1] < offset[-1] / V0 - 0.02) and np.abs(found.misfit.residual).max() < 1.5e-3
    difference = (of(change).misfit.residual - of(-change).misfit.residual) / 2
    np.testing.assert_allclose(found.jacobian @ change.ravel(), difference, rtol=0.05, atol=1e-5)


@pytest.mark.slow
def test_in_a_volume_exact_picks_focus_and_have_their_derivatives(rng):
    model = VelocityModel.from_grid(np.tile(V0 + GRADIENT * DEPTHS, (6, 5, 1)), (400.0, 500.0, SPACING[1]))
    plane, at, turn = Plane(700, 0.2, -0.15), rng.uniform(700, 1300, (12, 2)), rng.uniform(0, 7, 12)
    t0, attributes = Earth(V0, (plane,), GRADIENT).attributes(plane, at @ [1, 1j])
    picks = flat(NipPicks(Vector(*at.T), t0, attributes, Vector(np.cos(turn), np.sin(turn)) * 150.0))
    found, change = fit(model, picks), np.float32(2e-3 * rng.normal(size=model.log_velocity.shape))
    np.testing.assert_allclose(found.misfit.residual, 0, atol=3e-5)
    np.testing.assert_allclose(found.misfit.z, plane.depth_at(found.misfit.x.x + 1j * found.misfit.x.y), atol=0.5)
    np.testing.assert_allclose(np.tan([found.misfit.dip.x, found.misfit.dip.y]).T - [0.2, -0.15], 0, atol=2e-3)
    more, less = (fit(replace(model, log_velocity=model.log_velocity + one), picks) for one in (change, -change))
    difference = (more.misfit.residual - less.misfit.residual) / 2
    assert np.linalg.norm(found.jacobian @ change.ravel() - difference) < 0.08 * np.linalg.norm(difference)


def inverted(picks, **options):
    start = replace(TRUE, log_velocity=0 * TRUE.log_velocity + np.log(2100))
    errors, patch = np.full(len(picks.x), 1e-5), np.arange(len(picks.x)) // 4
    return invert(start, partial(fit, picks=picks), errors, patch, window=WINDOW, steps=8, **options)


@pytest.mark.slow
def test_inversion_finds_the_gradient_in_spite_of_false_picks():
    picks = exact_picks()
    picks.attributes.nip_curvature[::7] *= 1.4
    result, depths = inverted(picks), np.arange(200.0, 1200, 100)
    np.testing.assert_allclose(gridded(result.model, X[2:-2], depths) / (V0 + GRADIENT * depths), 1, atol=0.01)
    assert result.trust[::7].max() < 0.1 and result.history[-1] < result.history[0] / 20
    error = result.random_errors.std(-1)
    assert error[6, 4] < error[0, -1] / 5  # among the rays, and in a corner that none reaches


@pytest.mark.slow
def test_a_well_is_obeyed_where_the_picks_say_nothing():
    depths = np.arange(1500.0, 1650, 5)
    known = known_at_wells(replace(TRUE, layer_base=None), np.array([[2000.0]]), [(depths, 0 * depths + 3300)])
    model = inverted(exact_picks(), known=known, smoothing=100.0).model
    np.testing.assert_allclose(gridded(model, np.array([2000.0]), np.array([600.0, 1575])), [[2160, 3300]], rtol=0.01)


def test_banded_equations_agree_with_dense_ones(rng):
    dense = rng.normal(size=(600, 40)) * (np.abs(np.arange(40) - np.arange(600)[:, None] / 15) < 6)
    residual, weight, penalty = rng.normal(size=600), rng.uniform(size=600), roughness(8, 5)
    normal = Normal.of_data(sparse.csr_array(dense), residual, weight, 12)
    normal = normal.plus(Normal.of_matrix(penalty, np.zeros(40), 12), 3.0)
    matrix = dense.T * weight @ dense + 3 * penalty.toarray()
    np.testing.assert_allclose(normal.solve(), np.linalg.solve(matrix, -dense.T @ (weight * residual)))
    draws = normal.random_errors()
    assert np.mean(draws * (matrix @ draws)) == pytest.approx(1, abs=0.1)
