"""The loops that every kernel is built from, against NumPy and exact values."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcrs.coherence.panels import sum_rows, weighted_sum
from jaxcrs.coherence.spline import Spline, convolve
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.batching import map_where
from jaxcrs.core.gathers import Neighbourhood
from jaxcrs.core.storing import stored
from jaxcrs.inversion.chords import Chords
from jaxcrs.inversion.trial_sums import CUBE_STEP, TrialWindow
from jaxcrs.inversion.trials import Slopes


@pytest.mark.parametrize("count", [1, 3, 50, 51])
def test_rows_are_summed_in_one_pass_or_several(count, rng):
    table, rows, weights = rng.normal(size=(20, 6)), rng.integers(20, size=(count, 4)), rng.normal(size=(count, 4))
    sums = jax.jit(sum_rows)(table, rows, weights)
    np.testing.assert_allclose(sums, np.einsum("kn,knw->nw", weights, table[rows]), atol=1e-4)


@pytest.mark.parametrize("axis", [0, 1, -2])
def test_a_weighted_sum_broadcasts_its_wavelets_and_weights(axis, rng):
    wavelets, weights = rng.normal(size=(1, 4, 5, 7)), rng.normal(size=(3, 4, 1))
    wanted = (weights[..., None] * wavelets).sum(axis % 3)
    np.testing.assert_allclose(jax.jit(weighted_sum, static_argnums=2)(wavelets, weights, axis), wanted, atol=1e-5)


def test_only_the_wanted_points_are_mapped(rng):
    x, y = rng.normal(size=(2, 2, 3, 4)).astype(np.float32)
    like = {"sum": jnp.zeros(()), "both": jnp.zeros(2)}
    found = map_where(lambda a, b: {"sum": a + b, "both": jnp.stack([a, b])}, (x, y), x > 0, like)
    np.testing.assert_array_equal(found["sum"], np.where(x > 0, x + y, 0))
    np.testing.assert_array_equal(found["both"], np.stack([x, y], -1) * (x > 0)[..., None])


@pytest.mark.parametrize("margin", [-4, -1, 0, 2])
def test_a_filter_gives_more_samples_or_fewer(margin, rng):
    samples, taps = rng.normal(size=20), np.array([1, 2, 5, 2, 1])
    wanted = np.convolve(samples, taps)[2 - margin : 22 + margin]
    np.testing.assert_allclose(convolve(jnp.asarray(samples), taps, margin), wanted, atol=1e-5)


def test_windows_hold_a_sine_between_its_samples_and_have_its_derivative(rng):
    time, turns = TimeAxis(0.1, 0.004, 200), 2 * np.pi * np.array([[10], [20]])
    traces, centres = Spline.through(np.sin(turns * time.values), time), rng.uniform(0.3, 0.7, 2).astype(np.float32)
    values, slopes = jax.jvp(lambda at: traces.windows(np.arange(2), at, 9, 3.0), [centres], [np.ones_like(centres)])
    phase = turns * (centres[:, None] + time.step * np.arange(-4, 5))
    np.testing.assert_allclose(values, 3 * np.sin(phase), atol=3e-3)
    np.testing.assert_allclose(slopes / turns, 3 * np.cos(phase), atol=1e-2)


def test_the_running_window_is_that_of_each_node():
    window, power = TrialWindow(TimeAxis(3.0, 0.6, 5), 2.0), lambda time: np.exp(np.sin(3 * time))
    running = window.running(jnp.asarray(power(CUBE_STEP * np.arange(100))))
    np.testing.assert_allclose(running[30:55:6], window(jnp.asarray(power(window.times))), rtol=1e-5)


@pytest.mark.parametrize("spacing", [(25.0, 25.0), (30.0, 12.5), (200.0, 25.0)])
def test_two_steps_along_chords_delay_each_bin_once_and_by_its_own_time(spacing):
    near, slopes = Neighbourhood((20, 20), spacing, 100.0), Slopes(np.float32(1e-4), 3, 2)
    chords, places = Chords.of(near, slopes), near.steps * spacing
    first = places[chords.bins, 1:] * chords.along  # (longest, chords, distinct slopes)
    delays = first.reshape(len(first), -1)[:, chords.stack] + chords.delay
    used = chords.used > 0
    assert sorted(chords.bins[used]) == list(range(len(places)))
    np.testing.assert_allclose(delays[used], places[chords.bins[used]] @ slopes.values.T, atol=1e-8)


@pytest.mark.cpu
def test_a_stored_array_is_worked_out_in_a_loop_of_its_own():
    def loops(keep):
        filtered = jax.jit(lambda x: jnp.diff(keep(x * x + 1)))
        return filtered.lower(jnp.ones(100)).compile().as_text().count(" fusion(")

    assert loops(stored) > loops(lambda x: x)
