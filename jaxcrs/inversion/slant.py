"""The slant stack: the sums of a neighbourhood's traces along trial slopes, each of which only shifts whole traces."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.panels import sum_rows
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.gathers import Neighbourhood
from jaxcrs.core.numerics import array_module
from jaxcrs.core.shapes import Array, Real
from jaxcrs.core.storing import reshaped
from jaxcrs.inversion.chords import Chords
from jaxcrs.inversion.trial_sums import TrialWindow
from jaxcrs.inversion.trials import Slopes


class SlantStack:
    """Stacks traces that are sampled on its :attr:`time` axis, which has room for the steepest slope at either end.

    Args:
        near: the bins.
        slopes: the lattice of trials.
        edge_step: the most that the time in any of those bins changes from one trial to the next, s.
        window: the times of the stacks.
        by_chords: stack a volume's :class:`Chords` first. It then takes all the slopes at once, in the lattice's order.
    """

    def __init__(
        self, near: Neighbourhood, slopes: Slopes, edge_step: float, window: TrialWindow, *, by_chords: bool = True
    ) -> None:
        self.away, self.span = near.steps * near.spacing, len(window.times)
        self.margin = math.ceil((slopes.steps + 0.5) * edge_step / window.step)
        start = window.nodes.start - (self.margin + len(window.taper) // 2) * window.step
        self.time = TimeAxis(start, window.step, self.span + 2 * self.margin)
        # (bins, 1): where each bin's trace begins, in a flattened (bins, times) array.
        self.earliest = self.time.count * np.arange(len(self.away), dtype=np.int32)[:, None]
        self.chords = Chords.of(near, jax.lax.stop_gradient(slopes)) if by_chords and slopes.axes == 2 else None

    def _shifted(self, delay: Real) -> jax.Array:
        """The sample at which a trace is read from, to take out this ``delay`` (s)."""
        xp = array_module(delay)
        shift = xp.clip(xp.rint(delay / self.time.step), -self.margin, self.margin).astype(np.int32)
        return jnp.asarray(shift + self.margin)

    def starts(self, slopes: Array) -> jax.Array:
        """(..., bins, slopes): where (..., slopes, bin axes) slopes start to read the flattened traces."""
        away = np.broadcast_to(self.away[:, None], (*slopes.shape[:-2], len(self.away), 1, slopes.shape[-1]))
        shifts = self._shifted((slopes[..., None, :, :] * away).sum(-1))
        return shifts + np.broadcast_to(self.earliest, shifts.shape)

    def __call__(self, traces: jax.Array, starts: jax.Array) -> Array:
        """(slopes, times, n): the sums of (bins, times, n) traces along each slope, from its :meth:`starts`."""
        chords, count = self.chords, traces.shape[-1]
        if chords:
            first = self._shifted(self.away[:, 1:] * chords.along[None]) + self.earliest
            padded = jnp.pad(reshaped(traces, -1), self.margin * count)
            traces = sum_rows(padded, (first[chords.bins] * count,), chords.used[..., None], self.time.count * count)
            starts = self._shifted(chords.delay) + self.time.count * chords.stack
        stacks = sum_rows(traces, (starts * count,), jnp.ones((len(starts), 1)), self.span * count)
        return reshaped(stacks, -1, self.span, count)
