"""An operator's times on the traces around a bin, and those traces with its moveout removed."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.spline import Spline
from jaxcrs.coherence.summation import recorded
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.gathers import Gathers, as_position
from jaxcrs.core.pytrees import take
from jaxcrs.core.relief import ground_of
from jaxcrs.core.shapes import RealTree
from jaxcrs.traveltime.crs import Operator
from jaxcrs.traveltime.relief import on_ground


def steps_from_middle(shape: tuple[int, ...]) -> np.ndarray:
    """(bins, bin axes): how many bins each of a block lies from the middle one."""
    return np.indices(shape).reshape(len(shape), -1).T - np.array(shape) // 2


@partial(jax.jit, static_argnames="operator")
def traveltimes(gathers: Gathers, attributes: RealTree, t0: jax.Array, operator: Operator) -> jax.Array:
    """The (bins, fold, n) times of the operators that n attributes and times ``t0`` give at the middle bin."""
    steps = steps_from_middle(gathers.shape)
    away = take(as_position((steps * gathers.spacing).astype(np.float32)), np.s_[:, None, None])
    ground = ground_of(gathers.flat(gathers.relief), len(steps) // 2, np.arange(len(steps)))
    within_bin, half_offset, ground = take(
        (*gathers.flat((gathers.displacement, gathers.half_offset)), ground), (..., None)
    )
    attributes, t0 = take((attributes, t0), (None, None))
    return on_ground(operator, ground)(attributes, t0, within_bin + away, half_offset)


@partial(jax.jit, static_argnames=("aperture", "operator"))
def flattened(gathers: Gathers, attributes: RealTree, aperture: Aperture, operator: Operator) -> jax.Array:
    """The (bins, fold, samples) traces, read along the operator of each sample of the middle bin, under the mute."""
    t0 = jnp.asarray(gathers.time.values)
    times = traveltimes(gathers, attributes, t0, operator)
    half_offset, onset = take(gathers.flat((gathers.half_offset, gathers.onset)), (..., None))
    weight = aperture.offset_weight(half_offset, t0[None, None]) * recorded(times, onset, gathers.time)
    return weight * gathers.flat(Spline.through(gathers.samples, gathers.time)).at(times)
