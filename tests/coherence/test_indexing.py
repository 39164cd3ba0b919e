"""Arrays of more samples than a 32-bit index can count."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from library_calls import Calls, plane

import jaxcrs
from jaxcrs.coherence import indexing
from jaxcrs.coherence.indexing import added_runs, pick, runs, starts_in


@pytest.mark.parametrize("longest", [10**9, 100], ids=["flat", "by rows"])
def test_runs_are_read_and_added_as_numpy_does(longest, monkeypatch, rng):
    monkeypatch.setattr(indexing, "LONGEST", longest)
    table, row, column = rng.normal(size=(3, 4, 20)), rng.integers(12, size=(5, 1)), rng.integers(17, size=(5, 6))
    starts, where = starts_in(table.shape, row, column), (row[..., None], column[..., None] + np.arange(4))
    values = table.reshape(12, 20)[where]
    np.testing.assert_allclose(runs(table, starts, 4), values, rtol=1e-6)
    np.add.at(wanted := np.zeros((12, 20)), where, values)
    np.testing.assert_allclose(added_runs(values, starts, table.shape), wanted.reshape(table.shape), atol=1e-5)


def test_a_row_that_no_index_can_span_is_refused():
    with pytest.raises(jaxcrs.InputError, match="limit is 2,147,483,647"):
        jax.eval_shape(pick, jax.ShapeDtypeStruct((2**31,), "f4"), 0)


def longest_indexed(program):
    """The longest axis of any array that a traced program reads or writes by index."""
    indexed = ("gather", "scatter", "dynamic_")
    own = [
        max(step.invars[0].aval.shape, default=0) for step in program.eqns if step.primitive.name.startswith(indexed)
    ]
    inner = (part for step in program.eqns for part in jax.extend.core.jaxprs_in_params(step.params))
    return max([0, *own, *map(longest_indexed, inner)])


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["semblance", "stack", "adaptive_stack", "oct_stack", "partial_stack", "to_events", "find_trajectories"]
)
def test_no_index_wraps_in_a_line_of_three_billion_samples(name):
    def array(*shape):
        return jax.ShapeDtypeStruct((3000, *shape), "f4")

    gathers = jaxcrs.Gathers(array(1000, 1000), *[array(1000)] * 4, jaxcrs.TimeAxis(0, 0.004, 1000), (12.5,), 25, 30)
    aperture, space = jaxcrs.Aperture(25.0, 500.0), jaxcrs.SearchSpace(2000, 1800, 2500, 0.3)
    window = jaxcrs.DipWindow(50.0, replace(aperture, midpoint=12.5), space, 3, (50.0, 100.0))
    call = Calls(aperture, space, window, 100.0, 10).every[name]
    assert 3000 <= longest_indexed(jax.make_jaxpr(call)(gathers, plane(gathers, 0.0, 0.0, 1e-6)).jaxpr) < 2**31
