"""The trials of the search for further events, and the slant stacks that sum them."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.panels import sum_rows
from jaxcrs.coherence.significance import noise_level
from jaxcrs.coherence.wavelets import Windows
from jaxcrs.coherence.windows import hann, window_sums
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.gathers import Gathers, as_position
from jaxcrs.core.numerics import matmul
from jaxcrs.core.shapes import Real
from jaxcrs.core.storing import reshaped
from jaxcrs.core.vectors import isotropic
from jaxcrs.inversion.chords import Chords
from jaxcrs.inversion.space import SearchSpace
from jaxcrs.inversion.trials import SlopeGroups, Slopes
from jaxcrs.methods.stacking.offset_classes import offset_ranks
from jaxcrs.traveltime.crs import Diffraction, Operator

NEAR_SHARE = 2 / 3  # the share of the offset classes that is searched
# Trial values of C, as shares of the first event's a^2 + C. That is the C of a flat event in the same velocity, and dip
# lowers it.
NIP_SHARES = np.linspace(0.15, 1.25, 8, dtype=np.float32)
NORMAL_SHARES = (0.0, 0.7)  # trial values of B, as shares of the middle of the range of C: a plane and a diffractor
SCAN_SAMPLES = 4  # trials are stacked at this many times between one node and the next


def _normal_shares(operator: Operator) -> np.ndarray:
    return np.array(NORMAL_SHARES[-1:] if isinstance(operator, Diffraction) else NORMAL_SHARES, np.float32)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ResidualTrials:
    """What the range of a search sets: the trial ``slopes``, and the noise ``level`` of so many trials."""

    slopes: SlopeGroups
    level: Any

    @classmethod
    def covering(cls, gathers: Gathers, aperture: Aperture, space: SearchSpace, operator: Operator) -> "ResidualTrials":
        """The trials for a search space. Of the gathers, only the bin size and spectrum are read."""
        slopes = Slopes.covering(gathers, aperture, space)
        count = len(slopes.lattice) * len(_normal_shares(operator)) * len(NIP_SHARES)
        level = noise_level(aperture.window * gathers.period, gathers.bandwidth, count)
        return cls(slopes.grouped(), np.asarray(level, np.float32))


class ResidualGrid:
    """What the residual search of every column of some gathers has in common: its trials and its noise level."""

    def __init__(
        self, gathers: Gathers, aperture: Aperture, space: SearchSpace, trials: ResidualTrials, operator: Operator
    ) -> None:
        self.gathers, self.aperture, self.space, self.operator = gathers, aperture, space, operator
        self.windows = windows = Windows.of(gathers)
        ranks = offset_ranks(gathers, operator)
        self.classes = int((ranks < NEAR_SHARE * (ranks.max() + 1)).sum())
        self.near = aperture.neighbourhood(gathers.shape, gathers.spacing)
        self.normal, self.level, slopes = _normal_shares(operator), trials.level, trials.slopes.room
        self.slope, self.groups = jax.lax.stop_gradient(trials.slopes.values), trials.slopes.count

        # Trials are stacked on an axis that has every node on it, and room for the steepest slope at either end.
        step = windows.nodes.step / SCAN_SAMPLES
        self.taper = hann(aperture.window * gathers.period, step)
        self.span = (windows.nodes.count - 1) * SCAN_SAMPLES + len(self.taper)
        self.margin = math.ceil((slopes.steps + 0.5) * Slopes.edge_step(gathers) / step)
        start = windows.nodes.start - (self.margin + len(self.taper) // 2) * step
        self.time = TimeAxis(start, step, self.span + 2 * self.margin)
        delay = matmul(self.slope, (self.near.steps * gathers.spacing).astype(np.float32).T).swapaxes(1, 2)
        self.earliest = self.time.count * np.arange(len(self.near.steps), dtype=np.int32)[None, :, None]
        # (groups, bins, slopes): where each slope's traces start, in a flattened (bins, times) array.
        self.first = self._shifted(delay) + self.earliest
        # On relief a bin's shift depends on both parts of the slope at once, so chords cannot be stacked apart.
        self.chords = None
        if len(gathers.shape) == 2 and gathers.relief is None:
            self.chords = Chords.of(self.near, jax.lax.stop_gradient(slopes))

    def slant_stacks(self, traces: jax.Array, starts: Any) -> jax.Array:
        """(slopes, span, n): the sums of (bins, times, n) traces along each slope, from its (bins, slopes) starts."""
        chords, count = self.chords, traces.shape[-1]
        if chords:
            along = (self.near.steps[:, 1:] * self.gathers.spacing[1]).astype(np.float32) * chords.along[None]
            first = self._shifted(along) + self.time.count * np.arange(len(along), dtype=np.int32)[:, None]
            padded = jnp.pad(reshaped(traces, -1), self.margin * count)
            traces = sum_rows(padded, (first[chords.bins] * count,), chords.used[..., None], self.time.count * count)
            starts = self._shifted(chords.delay) + self.time.count * chords.stack
        stacks = sum_rows(traces, (starts * count,), jnp.ones((len(starts), 1)), self.span * count)
        return reshaped(stacks, -1, self.span, count)

    def _shifted(self, delay: Real) -> jax.Array:
        """The sample at which a trace is read from, to take out this ``delay`` (s)."""
        return jnp.clip(jnp.rint(delay / self.time.step), -self.margin, self.margin).astype(jnp.int32) + self.margin

    def at_nodes(self, values: jax.Array) -> jax.Array:
        """Sum (trials, span, n) values over each node's window, to (trials, nodes, n)."""
        return window_sums(values, self.taper, SCAN_SAMPLES, 1)

    def attributes(self, slope: jax.Array, normal_share: jax.Array, nip: Real, t0: Real) -> Attributes:
        """The attributes of some trials at these times."""
        low, high = self.space.nip_range(t0)
        axes = len(self.gathers.shape)
        return Attributes(as_position(slope), isotropic(normal_share * (low * high) ** 0.5, axes), isotropic(nip, axes))
