"""Cutting a grid search into pieces changes neither which trials are made nor which of them wins."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from small_lines import APERTURE, CROSSING, SPACE, line

from jaxcrs.inversion import trials
from jaxcrs.inversion.crs import schedule
from jaxcrs.inversion.crs.grid import best_trials
from jaxcrs.inversion.crs.schedule import Schedule
from jaxcrs.inversion.steps import grid_search
from jaxcrs.inversion.trials import Slopes, Trials


@pytest.fixture(scope="module")
def gathers():
    return line(*CROSSING, noise=1.0)


@pytest.mark.parametrize("axes", [1, 2])
@pytest.mark.parametrize("steps", [0, 3, 10, 16, 17])
def test_the_groups_that_are_needed_hold_every_slope_and_no_other(steps, axes):
    slopes = Slopes(np.float32(1e-4), steps, axes)
    groups = slopes.grouped()
    used = np.asarray(groups.values[: int(groups.count)]).reshape(-1, axes)
    np.testing.assert_array_equal(np.unique(used, axis=0), np.unique(slopes.values, axis=0))
    assert len(used) < len(slopes.values) + groups.numbers.shape[1]


def test_a_shared_schedule_has_one_shape_for_other_angles_and_velocities(gathers, rng):
    def shapes(space):
        planned = Schedule.of(Trials.covering(gathers, APERTURE, space), gathers, shared=True)
        return (jax.tree.structure(planned), *map(np.shape, jax.tree.leaves(planned))), int(planned.count)

    v0, angle = rng.uniform(1500, 2500, 20).tolist(), rng.uniform(0.1, 1.3, 20).tolist()
    spaces = [replace(SPACE, v0=v, max_angle=a, strict_velocity=True) for v, a in zip(v0, angle, strict=True)]
    kinds, counts = map(set, zip(*map(shapes, spaces), strict=True))
    assert len(kinds) == 1 < len(counts)


@pytest.mark.slow
def test_small_padded_pieces_pick_what_one_whole_search_does(gathers, monkeypatch):
    space = replace(SPACE, slowest=1300.0)
    grid = replace(Trials.covering(gathers, APERTURE, space), nip_count=24, curved_nodes=(1000, 1000))
    of = Schedule.of

    def search(segment, group, vector, shared):
        monkeypatch.setattr(schedule, "SEGMENT", segment)
        monkeypatch.setattr(schedule, "WHOLE_VECTOR", vector)
        monkeypatch.setattr(trials, "SLOPE_GROUP", group)
        monkeypatch.setattr(Schedule, "of", lambda *arguments, **_: of(*arguments, shared=shared))
        return best_trials(gathers, APERTURE, space, grid, 5.0, None, 2, None)

    whole, pieces = search(1000, len(grid.slope), 8, False), search(7, 4, 16, True)
    pairs = zip(*(jax.tree.leaves((one.attributes, one.coherence)) for one in (whole, pieces)), strict=True)
    assert np.all([np.isclose(a, b, rtol=1e-3, atol=0) for a, b in pairs], 0).mean() > 0.99  # the rest are ties


@pytest.mark.slow
def test_the_semblance_of_the_grid_has_a_gradient_in_the_samples(gathers):
    def best(samples):
        return grid_search(replace(gathers, samples=samples), APERTURE, SPACE).coherence.max()

    samples = jnp.asarray(gathers.samples)
    gradient = jax.grad(best)(samples)
    step = 1e-3 * gradient / (gradient**2).sum()
    assert best(samples + step) - best(samples - step) == pytest.approx(2e-3, rel=0.05)
