"""Sharing a new trace among the wavelets that overlap in it.

Wavelets whose operators are parallel across the partial aperture hold the same energy, and are averaged. Those whose
operators cross hold different events, and are added. With c a confidence, w a window's taper and v a wavelet:

``trace(t) = sum_i c_i w_i(t) v_i(t) / sum_k c_k w_k(t) same_ik``

``same_ik`` is the similarity of the two operators. It is 1 if wavelet i may be noise, which is never added.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.wavelets import OVERLAP, Windows
from jaxcrs.core.batching import map_points, sum_points
from jaxcrs.core.loops import skippable
from jaxcrs.core.numerics import matmul, ramp, reciprocal
from jaxcrs.core.pytrees import take
from jaxcrs.core.storing import stored

# The denominator is worked out at these times, in node steps from a window's centre, and is interpolated between.
LAGS = (-0.8, 0.0, 0.8)
LAST_LAG = 1.1  # beyond this the denominator is held constant, so that a window with no neighbour still fades out
TINY = 1e-12  # a floor for the denominator: far less than the confidence of any wavelet that is present
# A wavelet with less than this share of another's confidence may be only that one's smear, and is not added to it.
FAINT = 0.05
# A Ricker wavelet that is out of line by x periods at the aperture's edge keeps exp(-(pi x)^2) of its peak in a stack.
# The wavelet as a whole loses only 5/6 as much, and the aperture's taper takes that down to 0.7.
SMEARING = 0.7 * np.pi**2

Moveout = tuple[jax.Array, ...]
"""An operator's shape across a partial aperture, in periods.

Along each bin axis it holds the tilt and the bend in midpoint, and the tilt in offset.
"""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Arrivals:
    """Where wavelets arrive in some traces, and how far each is trusted. The arrays are (..., nodes, traces).

    Attributes:
        time: of the window's centre, s.
        moveout: the operator's shape around the trace.
        confidence: the wavelet's weight in an average. It is zero for one that is absent.
        presence: from 0 for what may be noise to 1 for a certain event.
    """

    time: jax.Array
    moveout: Moveout
    confidence: jax.Array
    presence: jax.Array


def similarity(first: Moveout, second: Moveout) -> jax.Array:
    """How much of an event with one moveout a partial stack along the other picks up, from 0 to 1."""
    exponent = SMEARING * sum((a - b) ** 2 for a, b in zip(first, second, strict=True))
    return jnp.maximum(1 - exponent / 4, 0) ** 4  # close to exp(-exponent), and cheaper


def _taper(lag: jax.Array) -> jax.Array:
    """:attr:`Windows.taper` at ``lag`` node steps from the centre, as a polynomial that is within 1% of its peak."""
    square = jnp.minimum((lag * (2 / OVERLAP)) ** 2, 1)
    return (2 / OVERLAP) * ((1 - square) * (1 - square * (1 - np.pi / 4))) ** 2


def _rivals(own: Arrivals, others: Arrivals, step: float) -> jax.Array:
    """(lags, nodes, traces): the part of each wavelet's denominator that is due to the ``others``."""
    own, others = take(own, None), take(others, np.s_[:, None])
    comparable = ramp(own.confidence * reciprocal(FAINT * others.confidence) - 1)
    same = 1 - own.presence * comparable * (1 - similarity(own.moveout, others.moveout))
    apart, weight = stored(((own.time - others.time) * (1 / step), others.confidence * same))
    return stored(weight[None] * _taper(apart[None] + np.array(LAGS, np.float32)[:, None, None, None])).sum(1)


def gains(groups: Arrivals, windows: Windows) -> jax.Array:
    """The factors for the wavelets' samples, before :meth:`Windows.add` tapers them and adds them up.

    The arrivals are (groups, nodes, traces), and the result has the windows' samples on one more axis. Groups that
    overlap in no trace are not compared.
    """
    present, step = groups.confidence > 0, windows.nodes.step
    first, last = jnp.where(present, groups.time, jnp.inf).min(1), jnp.where(present, groups.time, -jnp.inf).max(1)
    reach = (OVERLAP / 2 + max(LAGS)) * step
    meet = (first[:, None] < last[None] + reach) & (first[None] < last[:, None] + reach)
    lag = (np.arange(-windows.half, windows.half + 1) / windows.hop).clip(-LAST_LAG, LAST_LAG)
    parabolas = np.linalg.solve(np.vander(LAGS).T, np.vander(lag, len(LAGS)).T).astype(np.float32)

    def one_group(own: Arrivals, meets: jax.Array) -> jax.Array:
        total = sum_points(skippable(lambda others: _rivals(own, others, step)), (meets, groups), meets.shape)
        # Sums of tapers are nearly flat or bell-shaped, so their logarithms are close to parabolas.
        logarithm = matmul(jnp.log(jnp.maximum(total, TINY)).reshape(len(LAGS), -1).T, parabolas)
        gain = own.confidence.reshape(-1, 1) * jnp.exp(-jnp.maximum(logarithm, np.log(TINY)))
        return jnp.minimum(gain, 1 / windows.taper[None]).reshape(*own.time.shape, -1)

    return map_points(one_group, (groups, meet.any(-1)), meet.shape[:1])
