"""Loops over points give what plain loops give, within their budget, and under any of JAX's transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcrs import InputError
from jaxcrs.core.batching import map_points, map_where, sum_points
from jaxcrs.core.device import batch_budget, device_memory
from jaxcrs.core.loops import when
from jaxcrs.core.programs import peak_bytes
from jaxcrs.core.tracing import compiled


@pytest.fixture(params=["", "20kB", "1GB"], ids=["singly", "in batches", "at once"])
def budget(request, monkeypatch):
    monkeypatch.setenv("JAXCRS_DEVICE_MEMORY", request.param)


def turns(program, name="scan"):
    """The lengths of all the loops in a traced program, or the number of operations of another name."""
    own = [step.params.get("length", 1) for step in program.eqns if step.primitive.name == name]
    inner = (part for step in program.eqns for part in jax.extend.core.jaxprs_in_params(step.params))
    return own + [length for part in inner for length in turns(part, name)]


@pytest.mark.parametrize(
    ("typed", "size"),
    [("60GB", 60e9), (" 1.5 gb ", 1.5e9), ("500MB", 5e8), ("2GiB", 2**31), pytest.param("", 0, marks=pytest.mark.cpu)],
)
def test_the_size_is_read_with_its_unit(typed, size, monkeypatch):
    monkeypatch.setenv("JAXCRS_DEVICE_MEMORY", typed)
    assert device_memory() == size


@pytest.mark.parametrize("typed", ["60", "0GB", "-4GB", "4,5GB", "lots", "4 G B"])
def test_a_size_that_is_not_clear_is_refused(typed, monkeypatch):
    monkeypatch.setenv("JAXCRS_DEVICE_MEMORY", typed)
    with pytest.raises(InputError, match=r"JAXCRS_DEVICE_MEMORY is .* such as 16GB"):
        device_memory()


def test_memory_is_that_of_the_arrays_that_are_needed_at_one_time():
    def chain(x):
        return jnp.cos(jnp.sin(jnp.exp(x))) + x

    assert peak_bytes(jax.make_jaxpr(chain)(np.ones(1000, "f4")).jaxpr) == 8000


@pytest.mark.parametrize("count", [1, 7, 37])
def test_results_and_gradients_are_those_of_numpy(count, budget, rng):
    table, rows, gains = rng.normal(size=(9, 100)), rng.integers(9, size=(count, 2)), rng.normal(size=(count, 2))

    def loops(table, gains):
        def one(row, gain):
            return when(gain > 0, lambda: gain * table[row], jnp.zeros(100))

        where = map_where(lambda row, gain: gain * table[row], (rows, gains), gains > 0, jnp.zeros(100))
        return map_points(one, (rows, gains), rows.shape), where, sum_points(one, (rows, gains), rows.shape)

    wanted = gains.clip(0)[..., None] * table[rows]
    for found, true in zip(jax.jit(loops)(table, gains), (wanted, wanted, wanted.sum((0, 1))), strict=True):
        np.testing.assert_allclose(found, true, atol=1e-5)
    by_table, by_gain = jax.jit(jax.grad(lambda *x: sum(part.sum() for part in loops(*x)), (0, 1)))(table, gains)
    np.testing.assert_allclose(by_table[:, 0], 3 * np.bincount(rows.ravel(), gains.clip(0).ravel(), 9), atol=1e-4)
    np.testing.assert_allclose(by_gain, 3 * (gains > 0) * table.sum(1)[rows], atol=1e-4)


@compiled()
def nested(table, gains):
    """A table of the traces, a loop over 20 points and one over 30 inside it, each of which works on 40 kB."""
    traces = jnp.cumsum(table)

    def one(gain):
        return sum_points(
            lambda k: when(gain > 0, lambda: jnp.sin(traces * k * gain).sum(), 0 * gain), (jnp.arange(30.0),), (30,)
        )

    return map_points(one, (gains,), (20,))


def power(table, gains):
    return (nested(table, gains) ** 2).sum()


WAYS = {
    "alone": lambda table, gains: nested(table, gains[0]),
    "vmap": jax.vmap(nested, (None, 0)),
    "vmap of jit": jax.vmap(jax.jit(nested), (None, 0)),
    "vmap of grad": jax.vmap(jax.grad(power, 1), (None, 0)),
    "grad of vmap": jax.grad(lambda table, gains: jax.vmap(power, (None, 0))(table, gains).sum(), 1),
    "two vmaps": lambda table, gains: jax.vmap(jax.vmap(nested, (None, 0)), (None, 0))(table, gains.reshape(8, 8, -1)),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("memory", ["2MB", "40MB", "400MB"])
def test_nested_loops_and_an_outer_vmap_share_one_budget(way, memory, monkeypatch):
    monkeypatch.setenv("JAXCRS_DEVICE_MEMORY", memory)
    arguments = np.ones(10_000, "f4"), np.ones((64, 20), "f4")
    traced = jax.jit(lambda *given: WAYS[way](*given)).trace(*arguments)
    assert traced.lower().compile().memory_analysis().temp_size_in_bytes < 1.1 * batch_budget() + 400e3
    if memory == "400MB":  # and they use it: of 38,400 points, each step takes hundreds
        assert max(turns(traced.jaxpr.jaxpr), default=1) <= 64


@pytest.mark.parametrize("way", WAYS)
def test_a_batch_gives_what_plain_jax_gives(way, budget, rng):
    table, gains = rng.normal(size=50).astype("f4") / 100, rng.normal(size=(64, 20)).astype("f4")

    def plain(gains):
        return jnp.where(
            gains > 0, jnp.sin(np.cumsum(table) * np.arange(30.0)[:, None] * gains[..., None, None]).sum((-1, -2)), 0
        )

    wanted = jax.grad(lambda gains: (plain(gains) ** 2).sum())(gains) if "grad" in way else plain(gains)
    found = jax.jit(lambda *given: WAYS[way](*given))(table, gains).reshape(-1, 20)
    np.testing.assert_allclose(found, wanted[: len(found)], atol=1e-4 * np.abs(wanted).max())


@pytest.mark.cpu
def test_a_cpu_takes_a_batch_line_by_line_and_does_shared_work_once():
    ran = []

    @compiled()
    def kernel(table, gain):
        traces = jax.pure_callback(lambda x: ran.append("table") or x, jax.ShapeDtypeStruct((4,), "f4"), table)
        return when(
            gain > 0,
            lambda: jax.pure_callback(
                lambda x: ran.append(x.shape) or x, jax.ShapeDtypeStruct((4,), "f4"), traces * gain
            ),
            0 * traces,
        )

    found = jax.vmap(kernel, (None, 0))(np.ones(4, "f4"), np.float32([1, -1, 2]))
    np.testing.assert_array_equal(found[:, 0], [1, 0, 2])
    assert ran == ["table", (4,), (4,)]


def test_higher_derivatives_and_forward_mode(budget):
    table, gains = np.float32([0.01, 0.02]), np.linspace(0.5, 1, 20, dtype="f4")
    phase = np.cumsum(table) * np.arange(30.0)[:, None]

    def first(gain):
        return nested(table, gains * gain)[0]

    assert jax.jvp(first, (1.0,), (1.0,))[1] == pytest.approx((0.5 * phase * np.cos(0.5 * phase)).sum(), rel=1e-4)
    assert jax.hessian(first)(1.0) == pytest.approx(-(0.25 * phase**2 * np.sin(0.5 * phase)).sum(), rel=1e-4)
