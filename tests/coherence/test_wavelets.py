"""Reading windows at nodes, and blending them back into traces."""

import jax.numpy as jnp
import numpy as np
import pytest

from jaxcrs.coherence.wavelets import Columns, Windows
from jaxcrs.core.axes import TimeAxis
from jaxcrs.synthetic import ricker


@pytest.mark.parametrize(("start", "hop"), [(0.0, 6), (-0.02, 3), (0.1, 7)])
def test_windows_move_a_wavelet_between_samples_and_keep_its_shape(start, hop):
    windows = Windows(time := TimeAxis(start, 0.004, 150), hop)
    nodes = jnp.asarray(windows.nodes.values)
    wavelets = windows.read(windows.spline(np.float32(ricker(25 * (time.values - 0.4)))), 0, nodes + 0.0113)
    moved = windows.add(wavelets, 1, nodes + 0.0021, 2)
    np.testing.assert_allclose(moved[1], ricker(25 * (time.values - 0.4 + 0.0113 - 0.0021)), atol=5e-3)
    assert not moved[0].any()
    assert (
        round(windows.nodes.start / 0.004) % hop == 0 and windows.nodes.start <= start < time.end <= windows.nodes.end
    )


def test_values_are_interpolated_linearly_between_nodes():
    windows = Windows(time := TimeAxis(0.0, 0.004, 60), 5)
    nodes = windows.nodes.values
    values = windows.interpolate(jnp.stack([nodes, 0 * nodes + 1], 1), nodes[None] + np.float32([[0.0], [0.005]]))
    np.testing.assert_allclose(values[:, 2:, 0], time.values[2:] - [[0.0], [0.005]], atol=1e-6)
    np.testing.assert_allclose(values[:, 2:, 1], 1, atol=1e-5)


@pytest.mark.parametrize(("region", "stride"), [((range(2, 13),), 4), ((range(3),), 1), ((range(5), range(1, 7)), 2)])
def test_each_bin_is_blended_from_the_traces_made_for_it(region, stride):
    shape, columns = (20,) * len(region), Columns(region, stride)
    made_for = columns.bins(shape)[..., None] + columns.steps @ [20, 1][-len(region) :]
    wanted = np.arange(20 ** len(region)).reshape(shape)[np.ix_(*region)]
    np.testing.assert_allclose(columns.blend(jnp.asarray(made_for, jnp.float32)), wanted, rtol=1e-6)
