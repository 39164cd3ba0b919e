"""Grid search, a refinement of the user's own and a stack; prepared traces; and batches of unlike lines."""

from dataclasses import replace

import jax
import numpy as np
import optax
import pytest
from calls import APERTURE, AT, EARTH, GATHERS, PLANE, SMOOTH, SPACE, WINDOW

import jaxcrs
from jaxcrs import InputError, Points
from jaxcrs.synthetic import Earth, Plane, line_geometry, record, volume_geometry

pytestmark = pytest.mark.slow
BINS = np.arange(12, 24)
T0, TRUE = EARTH.attributes(EARTH.events[0], 12.5 * BINS)
ON_PLANE = BINS, np.rint(T0 / 0.004).astype(int)


@pytest.fixture(scope="module")
def picks():
    return jaxcrs.grid_search(GATHERS, APERTURE, SPACE)


def test_picks_refined_by_adam_give_the_true_attributes_and_stack(picks):
    refined = jaxcrs.refine(
        GATHERS, picks.attributes, APERTURE, at=picks.at, optimizer=optax.adam(0.1), steps=20, anchored=True
    )
    events = jaxcrs.to_events(GATHERS, refined, APERTURE, SPACE)
    np.testing.assert_allclose(events.first.slope[ON_PLANE], TRUE.slope, atol=3e-5)
    np.testing.assert_allclose(np.median(events.first.nip_curvature[ON_PLANE] / TRUE.nip_curvature), 1, atol=0.03)
    np.testing.assert_allclose(
        jaxcrs.stack_events(GATHERS, events, APERTURE).section.samples[ON_PLANE].mean(), 1, atol=0.12
    )


def test_with_no_refinement_the_steps_are_those_of_find_events(picks):
    wanted = jaxcrs.find_events(GATHERS, APERTURE, SPACE, strategy=jaxcrs.Strategy(steps=0))
    without_dips = jaxcrs.Picks(
        picks.at, *jax.tree.map(lambda leaf: leaf[0], (picks.attributes, picks.coherence, picks.fold))
    )
    for given in (picks, without_dips):
        jax.tree.map(np.testing.assert_allclose, jaxcrs.to_events(GATHERS, given, APERTURE, SPACE), wanted)


def test_trajectories_take_the_same_steps_and_their_offset_from_the_window():
    picks = jaxcrs.grid_search(GATHERS, WINDOW)
    refined = jaxcrs.refine(GATHERS, picks.attributes, WINDOW, at=picks.at, anchored=True)
    found = jaxcrs.to_events(GATHERS, refined, WINDOW).first
    on_plane = BINS, np.rint(EARTH.traveltime(EARTH.events[0], 12.5 * BINS - 50, 12.5 * BINS + 50) / 0.004).astype(int)
    assert np.median(found.velocity[on_plane]) == pytest.approx(2000, rel=0.02)
    assert jaxcrs.oct_stack(GATHERS, found, WINDOW).section.samples[on_plane].mean() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("function", [jaxcrs.semblance, jaxcrs.refine, jaxcrs.standard_errors, jaxcrs.Inversion.around])
def test_an_operator_of_another_offset_than_the_windows_is_refused(function):
    with pytest.raises(InputError, match=r"start=100.* dip window's is .*start=50"):
        function(GATHERS, jaxcrs.OctAttributes(0.0, 2000.0), WINDOW, jaxcrs.OffsetContinuation(100), at=AT)


def test_picks_that_are_not_of_this_search_are_refused(picks):
    moved = replace(picks, at=Points(picks.at.bin, picks.at.t0 + 0.01))
    for message, call in {
        "not at the nodes.* aperture, strategy and region": lambda: jaxcrs.to_events(
            GATHERS, picks, replace(APERTURE, midpoint=100), SPACE
        ),
        "Refine with at=picks.at": lambda: jaxcrs.to_events(GATHERS, moved, APERTURE, SPACE),
        "needs picks of OctAttributes": lambda: jaxcrs.to_events(GATHERS, picks, WINDOW),
        "Aperture and a SearchSpace": lambda: jaxcrs.to_events(GATHERS, picks, APERTURE),
        "Leave the space out": lambda: jaxcrs.grid_search(GATHERS, WINDOW, replace(SPACE, v0=1500)),
        "Give all that": lambda: jaxcrs.to_events(GATHERS, picks.attributes, APERTURE, SPACE),
        "jaxcrs.to_events": lambda: jaxcrs.adaptive_stack(GATHERS, picks, APERTURE, SPACE),
    }.items():
        with pytest.raises(InputError, match=message):
            call()


@pytest.mark.parametrize(("aperture", "attributes"), [(APERTURE, PLANE), (WINDOW, jaxcrs.OctAttributes(1e-4, 2000.0))])
def test_prepared_traces_give_the_same_semblance(aperture, attributes):
    traces, wanted = jaxcrs.Supergathers.of(GATHERS, aperture), jaxcrs.semblance(GATHERS, attributes, aperture, at=AT)
    assert wanted.max() > 0.5 and len(repr(traces)) < 200
    np.testing.assert_allclose(jax.jit(lambda traces: traces.semblance(attributes, at=AT))(traces), wanted, atol=1e-5)
    with pytest.raises(InputError, match="holds bin 99"):
        traces.semblance(attributes, at=Points(99, 0.2))


def test_one_points_gradient_does_not_pass_over_the_line():
    def operations(shots):
        traces = jaxcrs.Supergathers.of(
            jaxcrs.to_gathers(record(EARTH, *line_geometry(shots, 12), samples=110), frequency=25), APERTURE
        )
        gradient = jax.jit(jax.grad(lambda attributes, traces: traces.semblance(attributes, at=Points(16, 0.22))))
        return gradient.lower(PLANE, traces).compile().cost_analysis()["flops"]

    assert operations(140) == pytest.approx(operations(14), rel=0.05)


@pytest.mark.parametrize("name", ["stack", "semblance", "image_gathers", "migrate_kirchhoff"])
def test_a_gradients_memory_grows_in_proportion_to_the_line(name):
    def memory(copies):
        gathers = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((copies * len(leaf), *leaf.shape[1:]), "f4"), GATHERS)
        gradient = jax.grad(lambda gathers, attributes: (SMOOTH[name](gathers, attributes) ** 2).sum(), (0, 1))
        return jax.jit(gradient).lower(gathers, PLANE).compile().memory_analysis().temp_size_in_bytes

    assert memory(80) < 4.5 * memory(20)


def test_lines_of_other_geometry_give_their_own_results_in_one_batch():
    other = record(Earth(2000, (Plane(250),)), *line_geometry(10, 16), samples=90, noise=0.3)
    late = jaxcrs.to_gathers(other, frequency=GATHERS.frequency)
    late = replace(late, samples=late.samples[..., 10:], time=jaxcrs.TimeAxis(0.04, 0.004, 80))
    batch = jaxcrs.pad_to_batch([GATHERS, late])
    assert batch.samples.shape == (2, 38, 8, 110) and (batch.trace[1] >= 0).sum() == 160

    def stack(gathers):
        return jaxcrs.stack(gathers, PLANE, APERTURE).section.samples

    first, second = jax.vmap(stack)(batch)
    np.testing.assert_allclose(first, stack(GATHERS), atol=1e-5)
    np.testing.assert_allclose(second[: late.shape[0], 10:70], stack(late)[:, :60], atol=1e-5)


def test_volumes_on_relief_are_padded_with_finite_ground():
    def volume(size):
        survey = record(Earth(2000, (Plane(100),)), *volume_geometry(size, 6, 3), samples=50)
        hills = 0.02 * np.column_stack([survey.source.real, survey.receiver.real])
        return jaxcrs.to_gathers(replace(survey, elevation=hills), frequency=25, replacement_velocity=2000)

    small, large = volume(6), volume(8)
    batch = jaxcrs.pad_to_batch([small, large])
    assert batch.live.shape[1:] == large.live.shape and batch.live[0].sum() == small.live.sum()
    np.testing.assert_array_equal(batch.relief.velocity, 2000)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"spacing": (25.0,)}, "one cmp_spacing"),
        ({"time": jaxcrs.TimeAxis(0.0, 0.002, 110)}, "Resample"),
        ({"time": jaxcrs.TimeAxis(0.001, 0.004, 110)}, "Resample"),
        ({"frequency": 80.0}, "give a frequency"),
    ],
)
def test_lines_that_padding_cannot_match_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        jaxcrs.pad_to_batch([GATHERS, replace(GATHERS, **change)])
