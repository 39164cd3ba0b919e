"""Replacing the picks that are no events by operators interpolated from those that are.

A search always returns its best trial. In noise that trial lines the noise up. Beside a strong event it may touch that
event at far offsets or at the aperture's edge, and stack it into a reflector that does not exist. An interpolated
operator does neither, and still stacks any faint event that conforms with its neighbours.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.significance import is_event
from jaxcrs.core.numerics import matmul, reciprocal
from jaxcrs.core.pytrees import choose
from jaxcrs.core.shapes import Real, Tree
from jaxcrs.core.storing import stored
from jaxcrs.core.vectors import dot, mean
from jaxcrs.inversion.aperture_coverage import central_amplitudes
from jaxcrs.inversion.nodes import Picks
from jaxcrs.inversion.objective import Objective

LEAST_CENTRAL = 0.4  # an event has at least this share of its mean amplitude in the bins around its own
# At near offsets it has at least NEAR_SHARE of what its stronger neighbours in time have there, less NEAR_MARGIN. The
# test is relative, because ground roll and AGC can all but hide every event at near offsets.
NEAR_SHARE, NEAR_MARGIN = 0.55, 0.15
FLANK = 0.6  # a node with less than this share of the significance of the next one is on the flank of its event
MOST_TRUST = 3.0  # no event counts for more than one of this many times the noise level
FILLED_SIGNIFICANCE = 0.3  # so low that an event's own operator takes the whole of its wavelet


def _local_mean(values: Tree, weight: jax.Array, sharpness: int) -> Tree:
    """Weighted means along the last axis, in which a node n steps away counts as ``1 / (1 + n)^sharpness``."""
    nodes = np.arange(weight.shape[-1])
    closeness = (1 / (1 + np.abs(nodes[:, None] - nodes)) ** sharpness).astype(np.float32)

    leaves, tree = jax.tree.flatten(values)
    stacked, weight = jnp.stack(stored([jnp.ones_like(weight), *leaves])), jax.lax.stop_gradient(weight)
    # A column with no weight at all takes the plain mean, in which no node's own value counts for much.
    sums = matmul((stacked * weight[None]).reshape(-1, len(nodes)), closeness).reshape(stacked.shape)
    sums += 1e-9 * stacked.mean(-1, keepdims=True)
    return jax.tree.unflatten(tree, stored(sums[1:] / sums[:1]))


def _are_events(objective: Objective, picks: Picks, level: Real) -> jax.Array:
    """Which picks stand above the noise, and are borne out by the nearest bins and offsets."""
    clear = is_event(picks.coherence, picks.fold, level)
    central, near, error = central_amplitudes(objective, picks, clear)
    usual = jnp.minimum(_local_mean(near, clear * picks.significance**2, 1), 1)
    return clear & (central + error > LEAST_CENTRAL) & (near + error > NEAR_SHARE * usual - NEAR_MARGIN)


def without_flanks(picks: Picks) -> Picks:
    """(1, *columns, times) picks, with no coherence where a node sees only the flank of the event at the next one.

    Such a node would take that event's attributes anyway, so refining it would be wasted.
    """
    padded = jnp.pad(picks.significance, [(0, 0)] * (picks.coherence.ndim - 1) + [(1, 1)])
    flank = picks.significance < FLANK * jnp.maximum(padded[..., :-2], padded[..., 2:])
    return replace(picks, coherence=jnp.where(flank, FILLED_SIGNIFICANCE * reciprocal(picks.fold, 1), picks.coherence))


def filled(objective: Objective, picks: Picks, level: Real) -> Picks:
    """(1, *columns, times) picks, with those that are no events at this noise ``level`` interpolated in time."""
    event = _are_events(objective, picks, level)
    nip, slope = mean(picks.attributes.nip_curvature), picks.attributes.slope
    # Bedding is a better guide to its neighbours than the steep flank of a diffraction is.
    flatness = nip * reciprocal(nip + dot(slope, slope))
    between = _local_mean(
        picks.attributes, event * jnp.minimum(picks.significance / level, MOST_TRUST) * flatness**3, 3
    )
    coherence = jnp.minimum(FILLED_SIGNIFICANCE * reciprocal(picks.fold), picks.coherence)
    attributes, coherence = choose(event, (picks.attributes, picks.coherence), (between, coherence))
    return replace(picks, attributes=attributes, coherence=coherence)
