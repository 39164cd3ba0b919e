"""Branches that skip work."""

import jax
import numpy as np

from jaxcrs.core.loops import skippable


def test_a_skipped_call_does_no_work_and_the_function_is_traced_once():
    traced, ran = [], []

    def doubled(values):
        traced.append(values.shape)
        jax.debug.callback(lambda first: ran.append(float(first)), values[0])
        return {"twice": 2 * values}

    rows, function = np.arange(6, dtype=np.float32).reshape(3, 2), skippable(doubled)
    result = jax.lax.map(lambda row: function(*row), (np.array([True, False, True]), rows))
    np.testing.assert_array_equal(result["twice"], [[0, 2], [0, 0], [8, 10]])
    jax.effects_barrier()
    assert (traced, sorted(ran)) == ([(2,)], [0, 4])
