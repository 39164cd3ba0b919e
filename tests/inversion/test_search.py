"""The grid search, refinement and the whole search, against the true attributes."""

import itertools
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from small_lines import APERTURE, DOME, PLANE, POINT, SPACE, V0, line, on_event, truth

from jaxcrs.coherence.semblance import semblance
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.gathers import Points
from jaxcrs.core.wavefield import to_wavefield
from jaxcrs.errors import InputError
from jaxcrs.inversion.crs.find import find_events
from jaxcrs.inversion.refine import refine
from jaxcrs.inversion.space import Bounds
from jaxcrs.inversion.steps import grid_search
from jaxcrs.inversion.strategy import Strategy
from jaxcrs.inversion.trials import Trials
from jaxcrs.traveltime.crs import Diffraction, FourthOrder, hyperbolic, nonhyperbolic

AT, TRUE = truth(PLANE)
START = Attributes(TRUE.slope + 6e-5, TRUE.normal_curvature + 3e-7, TRUE.nip_curvature * 1.06)
BOUNDS = jax.tree.map(np.asarray, SPACE.bounds(AT.t0))


@pytest.fixture(scope="module")
def plane():
    return line(PLANE, noise=0.01)


def errors(found, event):
    """The median errors in angle (degrees), V_NMO (share) and K_N (1/km)."""
    at, true = truth(event)
    found, true = (to_wavefield(attributes, at.t0, V0) for attributes in (found, true))
    misses = np.degrees(found.angle - true.angle), found.v_nmo / true.v_nmo - 1, 1000 * (found.k_n - true.k_n)
    return np.median(np.abs(np.array(misses)), axis=1)


def test_the_grid_search_agrees_with_direct_evaluation_of_its_trials():
    gathers = line(DOME, noise=0.5)
    picks = grid_search(gathers, APERTURE, SPACE)
    columns = np.arange(0, len(picks.at.bin), 3)
    t0 = truth(DOME, np.asarray(picks.at.bin)[columns, 0])[0].t0
    node = (columns, np.abs(picks.at.t0[0][None] - t0[:, None]).argmin(1))
    at, found = jax.tree.map(lambda leaf: leaf[node], (picks.at, jax.tree.map(lambda a: a[0], picks.attributes)))

    trials = Trials.covering(gathers, APERTURE, SPACE)
    grid = np.array(list(itertools.product(trials.slope[:, 0], trials.normal * 4 / SPACE.slowest**2, trials.nip)))
    values = [
        np.vstack([own, np.tile(axis[:, None], len(columns))])
        for own, axis in zip(jax.tree.leaves(found), grid.T, strict=True)
    ]
    direct = np.asarray(semblance(gathers, Attributes(*values), APERTURE, hyperbolic, at=at))
    assert (direct[0] > 0.97 * direct[1:].max(0)).all()
    np.testing.assert_allclose(picks.coherence[0][node], direct[0], rtol=0.15)


@pytest.mark.parametrize(
    ("optimizer", "steps"), [(None, 3), (optax.adam(0.1), 80), (optax.lbfgs(), 8)], ids=["newton", "adam", "lbfgs"]
)
def test_refinement_converges(plane, optimizer, steps):
    picks = refine(plane, START, APERTURE, at=AT, bounds=BOUNDS, optimizer=optimizer, steps=steps)
    np.testing.assert_array_less(errors(picks.attributes, PLANE), [0.05, 5e-4, 0.02])
    assert picks.coherence.min() > 0.97


def test_refinement_keeps_to_its_bounds(plane):
    lower = replace(BOUNDS.lower, slope=TRUE.slope + 3e-5, normal_curvature=START.normal_curvature)
    bounds = Bounds(lower, replace(BOUNDS.upper, normal_curvature=START.normal_curvature))
    found = refine(plane, START, APERTURE, at=AT, bounds=bounds, optimizer=None, steps=3).attributes
    np.testing.assert_array_equal(found.slope, lower.slope)
    np.testing.assert_array_equal(found.normal_curvature, START.normal_curvature)
    assert (found.nip_curvature < 1.02 * TRUE.nip_curvature).all()


@pytest.mark.parametrize("optimizer", [None, optax.sgd(30.0)], ids=["newton", "reckless"])
def test_refinement_never_lowers_coherence(optimizer):
    gathers = line(PLANE, noise=2.0)
    for t0 in (AT.t0, AT.t0 + 0.2, 0 * AT.t0, AT.t0 + 5):
        at = Points(AT.bin - 6, t0)
        picks = refine(gathers, START, APERTURE, at=at, bounds=BOUNDS, optimizer=optimizer, steps=3)
        before, after = (semblance(gathers, values, APERTURE, at=at) for values in (START, picks.attributes))
        assert (after >= before - 1e-5).all()
        np.testing.assert_allclose(picks.coherence, after, atol=1e-4)


def test_refinement_takes_an_operator_with_its_own_parameters(plane):
    def planar(values, t0, displacement, half_offset):
        slowness, dip = 2 / values["velocity"], values["dip"]
        return jnp.hypot(t0 + slowness * jnp.sin(dip) * displacement, slowness * jnp.cos(dip) * half_offset)

    found = refine(plane, {"velocity": 2060.0, "dip": 0.15}, APERTURE, planar, at=AT).attributes
    np.testing.assert_allclose(found["velocity"], V0, rtol=2e-3)
    np.testing.assert_allclose(found["dip"], np.arctan(PLANE.slope), atol=2e-3)


@pytest.mark.parametrize(
    ("event", "operator", "strategy", "limits"),
    [
        (PLANE, nonhyperbolic, Strategy(), [0.15, 2e-3, 0.08]),
        (DOME, nonhyperbolic, Strategy(), [0.15, 2e-3, 0.08]),
        (POINT, nonhyperbolic, Strategy(), [0.15, 2e-3, 0.08]),
        (DOME, nonhyperbolic, Strategy(search="biparametric"), [0.15, 2e-3, 0.08]),
        (POINT, Diffraction(nonhyperbolic), Strategy(), [0.15, 2e-3, 0.02]),
        # These two operators only approximate a diffraction, so their limits are those of their bias.
        (POINT, Diffraction(FourthOrder(V0)), Strategy(), [0.5, 0.01, 0.05]),
        (POINT, Diffraction(hyperbolic), Strategy(), [2, 0.02, 0.1]),
    ],
)
@pytest.mark.slow
def test_the_search_finds_the_true_attributes(event, operator, strategy, limits):
    found = find_events(line(event, noise=0.05), APERTURE, SPACE, operator, strategy).attributes
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(found))
    np.testing.assert_array_less(errors(jax.tree.map(lambda leaf: leaf[0], on_event(found, event)), event), limits)
    if isinstance(operator, Diffraction):
        np.testing.assert_array_equal(found.normal_curvature, found.nip_curvature)


@pytest.mark.slow
def test_another_line_with_other_ranges_and_offsets_compiles_nothing(plane, caplog):
    find_events(plane, APERTURE, SPACE, nonhyperbolic, Strategy())
    other = line(POINT, noise=1.0, seed=3)
    other = replace(other, live=other.live * (np.random.default_rng(0).random(other.live.shape) > 0.3))
    aperture, space = replace(APERTURE, half_offset=APERTURE.half_offset - 1), replace(SPACE, v0=SPACE.v0 + 1)
    with jax.log_compiles():
        find_events(other, aperture, space, nonhyperbolic, Strategy())
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(1.0)
    assert "Compiling" in caplog.text


@pytest.mark.slow
def test_vmap_over_lines_equals_a_loop():
    def search(gathers):
        return find_events(gathers, APERTURE, SPACE, nonhyperbolic, Strategy()).attributes

    events = (PLANE, DOME)
    lines = [line(event, noise=0.3) for event in events]
    batch = jax.vmap(search)(jax.tree.map(lambda *leaves: np.stack(leaves), *lines))
    for number, (event, gathers) in enumerate(zip(events, lines, strict=True)):
        pairs = zip(*(jax.tree.leaves(on_event(found, event)) for found in (batch, search(gathers))), strict=True)
        for (batched, alone), size in zip(pairs, (1e-3, 1e-6, 1e-6), strict=True):
            np.testing.assert_allclose(batched[number], alone, atol=2e-3 * size)


@pytest.mark.parametrize("choice", [{"dips": 0}, {"steps": -1}, {"search": "jiont"}])
def test_an_impossible_strategy_is_refused(choice):
    with pytest.raises(InputError, match=next(iter(choice))):
        Strategy(**choice)
