"""From sums of traces to a stacked section with its coherence and fold."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from jaxcrs.coherence.summation import Sums
from jaxcrs.coherence.windows import hann
from jaxcrs.core.gathers import Gathers, Section

FEW_SHARE, FEW_TRACES = 1 / 3, 150  # a fold is small below both this share of the bin's largest, and this number


def faded_mean(sums: Sums) -> jax.Array:
    """The weighted mean, faded out where the mutes leave so few traces that it would be mostly noise."""
    return sums.total / jnp.maximum(sums.fold, jnp.clip(FEW_SHARE * sums.fold.max(-1, keepdims=True), 0.5, FEW_TRACES))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Stack:
    """A stacked section with its diagnostics.

    Attributes:
        section: the weighted mean of the traces along each sample's operator.
        coherence: their semblance, shaped like ``section.samples``.
        fold: the sum of their weights.
        parts: from :func:`stack_events`: a stack with one more axis in front, for each event's part of the section and
            its own coherence and fold. The coherence and fold of the whole are those of the first event.
    """

    section: Section
    coherence: jax.Array
    fold: jax.Array
    parts: Any = None

    @classmethod
    def of(cls, sums: Sums, scale: jax.Array, gathers: Gathers, window: float) -> "Stack":
        """From sums of traces that were divided by ``scale``."""
        coherence = sums.semblance(hann(window * gathers.period, gathers.time.step))
        return cls(Section(faded_mean(sums) * scale, gathers.time, gathers.spacing), coherence, sums.fold)
