"""Moving traces to nearby midpoints and offsets: a partial CRS stack of a few neighbours.

Unlike the partial stacks of `enhance`, it shifts whole traces and chooses no events. So multiples and crossing events,
which the attributes do not describe, are carried along with the primaries.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.spline import Spline, convolve
from jaxcrs.coherence.windows import hann
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.batching import map_points
from jaxcrs.core.numerics import ramp, reciprocal
from jaxcrs.core.pytrees import take
from jaxcrs.traveltime.crs import hyperbolic

NOISE_WINDOW = 5  # strides over which power is compared with that of the noise
NOISE_ONLY, SIGNAL = 1.3, 3.5  # a denoised trace fades in between these ratios of the two (empirical)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Moves:
    """How each new trace is made from its neighbours.

    Attributes:
        attributes: (new, nodes): smooth attributes at its midpoint, at the times of :func:`node_axis`.
        half_offset: (new,): its half-offset, m.
        trace: (new, neighbours): which of the given traces are stacked.
        weight: (new, neighbours): their weights.
        from_displacement: (new, neighbours): their midpoints, from that of the new trace, m.
        from_half_offset: (new, neighbours): their half-offsets, m.
    """

    attributes: Attributes
    half_offset: np.ndarray
    trace: np.ndarray
    weight: np.ndarray
    from_displacement: np.ndarray
    from_half_offset: np.ndarray


def node_axis(time: TimeAxis, stride: int) -> TimeAxis:
    """Every ``stride``-th sample time, up to one past the end of the record."""
    return TimeAxis(time.start, stride * time.step, (time.count - 1) // stride + 2)


def moved(traces: jax.Array, moves: Moves, time: TimeAxis, stride: int, denoise: bool = False) -> jax.Array:
    """The (new, samples) traces, from (given, samples) ones. Time shifts are exact at every ``stride``-th sample.

    With ``denoise``, a trace fades out where it is no stronger than the noise that its neighbours would leave in it.
    """
    spline, nodes = Spline.through(traces, time), jnp.asarray(node_axis(time, stride).values)
    between = np.arange(stride, dtype=np.float32)[None, None] / stride

    def one_trace(move: Moves) -> jax.Array:
        t0 = jnp.maximum(nodes, 0)
        arrival = hyperbolic(move.attributes, t0, 0.0, move.half_offset)
        geometry = move.from_displacement[:, None], move.from_half_offset[:, None]
        delay = hyperbolic(take(move.attributes, None), t0[None], *geometry) - arrival[None]
        # Where moveout curves cross at far offsets, the earlier event keeps its place.
        delay = jax.vmap(jnp.interp, (None, None, 0))(nodes, jax.lax.cummax(arrival), delay)
        delay = delay[:, :-1, None] + jnp.diff(delay)[..., None] * between
        times = time.values[None] + delay.reshape(len(delay), -1)[:, : time.count]
        neighbours = spline.of_traces(move.trace[:, None], times)
        stack = (move.weight[:, None] * neighbours).sum(0)
        if not denoise:
            return stack
        noise = (move.weight[:, None] ** 2 * (neighbours - stack[None]) ** 2).sum(0)
        power, noise = convolve(jnp.stack([stack**2, noise]), hann(NOISE_WINDOW * stride, 1))
        return stack * ramp((power * reciprocal(noise + 1e-6 * power) - NOISE_ONLY) / (SIGNAL - NOISE_ONLY))

    return map_points(one_trace, (moves,), moves.half_offset.shape)
