"""Choosing distinct events from the best semblance at each trial slope."""

import jax
import jax.numpy as jnp
import numpy as np

DISTINCT = 0.5  # periods by which two events must part at the aperture's edge to be stacked separately


def strongest_slopes(
    coherence: jax.Array, slope: np.ndarray, step: float, apart: jax.Array, count: int
) -> tuple[jax.Array, jax.Array]:
    """The trial numbers of the ``count`` highest peaks along the first axis, and whether each exists.

    Args:
        coherence: (trials, ...) semblance.
        slope: (trials, bin axes) trial slopes.
        step: their spacing.
        apart: the least difference in slope between two peaks; it broadcasts against ``coherence[0]``.
        count: how many peaks to return.
    """
    if count == 1:
        return coherence.argmax(0)[None], jnp.ones((1, *coherence.shape[1:]), bool)
    distance = np.linalg.norm(slope[:, None] - slope[None], axis=-1)
    adjacent = np.argsort(distance, axis=1, kind="stable")[:, : 3 ** slope.shape[1]]
    own = np.arange(len(slope))[:, None]
    adjacent = np.where(distance[own, adjacent] < 1.5 * step, adjacent, own)
    left = jnp.where(coherence >= coherence[adjacent].max(1), coherence, -1)
    trials, found = [], []
    for _ in range(count):
        trials.append(left.argmax(0))
        found.append(left.max(0) >= 0)
        too_near = jnp.asarray(distance)[:, trials[-1]] <= jnp.broadcast_to(apart, left.shape)
        left = jnp.where(too_near, -1, left)
    return jnp.stack(trials), jnp.stack(found)
