"""From sums of traces to a stacked section with its coherence and fold."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxcrs.coherence.summation import Sums
from jaxcrs.coherence.windows import hann
from jaxcrs.core.attributes import Events
from jaxcrs.core.display import short_repr
from jaxcrs.core.gathers import Gathers, Section
from jaxcrs.core.shapes import EventTree
from jaxcrs.errors import InputError

# The stack fades where the fold is below both FEW_SHARE of the bin's largest fold and FEW_TRACES traces.
FEW_SHARE, FEW_TRACES = 1 / 3, 150


def _few(fold: jax.Array) -> jax.Array:
    """The fold below which a stack fades out, from its fold at every time."""
    return jnp.clip(FEW_SHARE * fold.max(-1, keepdims=True), 0.5, FEW_TRACES)


def fade(fold: jax.Array) -> jax.Array:
    """From 0 to 1: the factor by which :func:`faded_mean` scales a mean of this (..., times) fold."""
    return jnp.minimum(fold / _few(fold), 1)


def faded_mean(sums: Sums) -> jax.Array:
    """The weighted mean, faded out where the mutes leave so few traces that it would be mostly noise."""
    return sums.total / jnp.maximum(sums.fold, _few(sums.fold))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Stack:
    """A stacked section with its diagnostics.

    Attributes:
        section: the weighted mean of the traces along each sample's operator.
        coherence: their semblance, shaped like ``section.samples``.
        fold: the sum of their weights.
        parts: set by :func:`stack_events` and :func:`adaptive_stack`. It is a stack of (events, *bins, samples)
            arrays: each event's contribution to the section, with its coherence and fold. ``coherence`` and ``fold``
            are then the first event's.
        reliability: set by :func:`adaptive_stack`. From 0 to 1: how well the stacks of two disjoint sets of shots
            agree, beyond what fitting the operator to both would give in noise.
    """

    section: Section
    coherence: Float[jax.Array, "*bins samples"]
    fold: Float[jax.Array, "*bins samples"]
    parts: EventTree = None
    reliability: Float[jax.Array, "*bins samples"] | None = None

    __repr__ = short_repr

    @classmethod
    def of(cls, sums: Sums, scale: jax.Array, gathers: Gathers, window: float) -> "Stack":
        """Build a stack from sums whose energy is that of the traces over ``scale``.

        ``window`` is the length of the semblance window, in dominant periods.

        Returns:
            A stack of arrays shaped like the sums, in the original amplitude units.
        """
        coherence = replace(sums, total=sums.total * (1 / scale)).semblance(
            hann(window * gathers.period, gathers.time.step)
        )
        return cls(Section(faded_mean(sums), gathers.time, gathers.spacing), coherence, sums.fold)


def parts_of(stack: Stack, events: Events) -> Stack:
    """Each event's part of a stack, as (events, *bins, samples) arrays."""
    parts, shape = stack.parts or stack, events.weight.shape
    if np.shape(stack.section.samples) != shape[1:] or np.size(parts.fold) != events.weight.size:
        raise InputError(
            f"The stack's fold has shape {np.shape(parts.fold)}, and the events have {shape}. "
            "Give the events that made the stack: after adaptive_stack, they are its result's."
        )
    each: Stack = jax.tree.map(lambda leaf: jnp.reshape(leaf, shape), replace(parts, parts=None, reliability=None))
    return each
