"""The trend of moveout with time, which gives a second start to the events of a long spread.

An event that reverses its polarity, or is strong only at far offsets, also fits an operator that is half a cycle off.
Its neighbours in time tell which of the two is right.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.core.attributes import Attributes
from jaxcrs.core.numerics import matmul, reciprocal
from jaxcrs.core.shapes import Array
from jaxcrs.core.vectors import mean, outer

TREND_NODES = 8  # the standard deviation of the window in which a line is fitted
OUTLIER, ROUNDS = 0.007, 4  # a node whose a^2 + C is this share off the line has half its weight, after so many fits


def _local_lines(values: Array, weight: Array) -> jax.Array:
    """At each node of (..., nodes) values, that of the straight line which best fits the nodes around it."""
    nodes = np.arange(weight.shape[-1], dtype=np.float32) / TREND_NODES
    lag = nodes[:, None] - nodes
    window = np.exp(-(lag**2) / 2) + 1e-6

    def summed(array: Array, power: int) -> jax.Array:
        return matmul((weight * array).reshape(-1, len(nodes)), window * lag**power).reshape(weight.shape)

    count, first, second = (summed(jnp.ones(()), power) for power in range(3))
    centre, level = first / count, summed(values, 0) / count
    # The damping keeps the line level where all the weight is at one time.
    tilt = (summed(values, 1) / count - centre * level) / (second / count - centre**2 + 0.03)
    return level - tilt * jnp.clip(centre, -1, 1)


def on_trend(attributes: Attributes, weight: Array) -> Attributes:
    """(..., nodes) attributes, with ``a a^T + C`` and any own parameters taken from their robust trend with time."""
    dip, weight = outer(attributes.slope), jax.lax.stop_gradient(weight) + 1e-6
    size, trust = jax.lax.stop_gradient(mean(dip + attributes.nip_curvature)), weight
    for _ in range(ROUNDS):
        trust = weight / (1 + ((size * reciprocal(_local_lines(size, trust)) - 1) / OUTLIER) ** 2)
    flat, own = jax.tree.map(lambda leaf: _local_lines(leaf, trust), (dip + attributes.nip_curvature, attributes.own))
    return replace(attributes, nip_curvature=flat - dip, own=own)
