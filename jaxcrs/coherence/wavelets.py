"""Stacking a short window of samples at each node, and blending the windows into continuous traces.

A stack that chooses an operator for each sample tears wherever the choice changes. Here each node stacks a whole
wavelet along one operator, with no NMO stretch. The wavelets are tapered so that they sum to one, and are added up.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.indexing import added_runs, pick, starts_in
from jaxcrs.coherence.spline import MARGIN, PREFILTER, Spline, convolve, stored_knots
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.batching import map_points
from jaxcrs.core.gathers import Gathers, Region, as_position, bin_numbers
from jaxcrs.core.numerics import matmul, reciprocal
from jaxcrs.core.shapes import Array, Real, RealTree
from jaxcrs.core.storing import reshaped, stored

NODE_STEP = 0.6  # periods from one node to the next in time: less than the semblance window's effective length
OVERLAP = 3  # a window is this many node steps long, so this many wavelets cover each sample


@dataclass(frozen=True)
class Windows:
    """Overlapping Hann windows on a ``time`` axis, with a node at the centre of each, ``hop`` samples apart."""

    time: TimeAxis
    hop: int

    @classmethod
    def of(cls, gathers: Gathers) -> "Windows":
        """The windows that suit the dominant period of some gathers."""
        return cls(gathers.time, max(round(NODE_STEP * gathers.period / gathers.time.step), 1))

    @cached_property
    def nodes(self) -> TimeAxis:
        """The times of the nodes. They lie on samples, and a recording delay does not move them."""
        time = self.time
        first = -(round(time.start / time.step) % self.hop)
        return TimeAxis(time.start + first * time.step, self.hop * time.step, (time.count - 2 - first) // self.hop + 2)

    @property
    def samples(self) -> np.ndarray:
        """The number of the sample at each node, or of the nearest one for a node outside the record."""
        return np.rint(self.time.index(self.nodes.values)).astype(np.int32).clip(0, self.time.count - 1)

    @property
    def half(self) -> int:
        """The number of samples on either side of a window's centre."""
        return (OVERLAP * self.hop - 1) // 2

    @property
    def taper(self) -> np.ndarray:
        """A window's weights. At any sample, those of the windows that cover it sum to one."""
        lag = np.arange(-self.half, self.half + 1)
        return (np.cos(np.pi * lag / (OVERLAP * self.hop)) ** 2 * 2 / OVERLAP).astype(np.float32)

    @property
    def _margin(self) -> int:
        """Samples of padding in which a window that is wholly outside the record fits."""
        return MARGIN + 2 * self.half + 4

    def power(self, wavelets: jax.Array) -> jax.Array:
        """The tapered mean square of (..., width) wavelets."""
        return (wavelets**2 * jnp.broadcast_to(self.taper / self.hop, wavelets.shape)).sum(-1)

    def spline(self, samples: Real) -> Spline:
        """The spline through (..., samples) traces, padded for :meth:`read`."""
        return Spline.through(samples, self.time, self._margin)

    def read(self, traces: Spline, trace: Real, times: jax.Array, gain: Real = 1.0) -> jax.Array:
        """Untapered (..., width) windows of the traces with these row-major numbers, centred on ``times``."""
        return traces.windows(trace, times, 2 * self.half + 1, gain)

    def add(self, wavelets: jax.Array, trace: Real, times: jax.Array, traces: int) -> jax.Array:
        """Taper (..., width) wavelets, and add each into its trace, centred on its time. Returns (traces, samples)."""
        width, margin = 2 * self.half + 1, self._margin
        shape = traces, self.time.count + 2 * margin
        starts, weights = stored_knots(self.time.index(times) + margin - self.half, width + 3, shape, trace)
        # A matrix product tapers and pads the wavelets much faster than XLA's own padding of so short an axis.
        padded = matmul(stored(wavelets), np.eye(width, width + 6, 3, np.float32) * self.taper[:, None])
        shifted = (padded[..., 3 - k : width + 6 - k] for k in range(4))
        rows = sum((w[..., None] * part for w, part in zip(weights, shifted, strict=True)), jnp.zeros(()))
        return convolve(added_runs(rows, starts, shape), PREFILTER, -margin)

    def coverage(self, weight: jax.Array, trace: Real, times: jax.Array, traces: int) -> jax.Array:
        """The sum of the tapers that :meth:`add` applies at each sample, each times its window's ``weight``."""
        return self.add(jnp.broadcast_to(weight[..., None], (*weight.shape, len(self.taper))), trace, times, traces)

    def interpolate(self, values: jax.Array, times: jax.Array) -> jax.Array:
        """Interpolate (nodes, n) values linearly between their (traces, nodes) times, to (traces, samples, n).

        Where nodes converge their values add, so divide by an interpolated weight.
        """
        traces, channels, margin = len(times), values.shape[-1], 2 * self.hop + 1
        count, lag = self.time.count + 2 * margin, np.arange(1 - self.hop, self.hop + 1, dtype=np.float32)
        position = jnp.clip(self.time.index(times) + margin, self.hop - 1, count - self.hop - 1)
        before = position.astype(jnp.int32)
        tent = stored(1 - jnp.abs(lag[None, None] - (position - before)[..., None]) / self.hop)
        rows = (tent[..., None] * stored(values)[None, :, None]).reshape(*times.shape, -1)
        shape = traces, count * channels
        starts = starts_in(shape, np.arange(traces, dtype=np.int32)[:, None], (before + 1 - self.hop) * channels)
        return added_runs(rows, starts, shape).reshape(traces, count, channels)[:, margin:-margin]


@dataclass(frozen=True)
class Columns:
    """Columns of nodes at every ``stride``-th bin of a ``region``. Each makes traces for the bins up to the next."""

    region: Region
    stride: int

    def bins(self, shape: tuple[int, ...]) -> np.ndarray:
        """(*columns,): their row-major bin numbers, in gathers with bins of this shape."""
        return bin_numbers(shape, tuple(axis[:: self.stride] for axis in self.region))

    def of(self, array: Array, axis: int = 0) -> Any:
        """The columns' part of an array whose bin axes start at ``axis`` and cover the region."""
        return array[(slice(None),) * axis + (slice(None, None, self.stride),) * len(self.region)]

    @property
    def steps(self) -> np.ndarray:
        """(traces, bin axes): how many bins from its column each of a column's traces is."""
        return np.array(list(itertools.product(range(1 - self.stride, self.stride), repeat=len(self.region))))

    def displacement(self, spacing: tuple[float, ...]) -> RealTree:
        """(traces,): the same in metres."""
        return as_position((self.steps * spacing).astype(np.float32))

    @property
    def around(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(corners, *bins): the columns around each bin, its place among their traces, and their linear weights."""
        axes, counts = len(self.region), tuple(len(axis[:: self.stride]) for axis in self.region)
        bins = np.stack(np.meshgrid(*(np.arange(len(axis)) for axis in self.region), indexing="ij"), -1)
        corners = np.array(list(itertools.product(range(min(self.stride, 2)), repeat=axes)))
        column = bins // self.stride + corners.reshape(-1, *[1] * axes, axes)
        step = bins - column * self.stride
        weight = ((1 - np.abs(step) / self.stride) * (column < counts)).prod(-1)
        column, place = (
            np.ravel_multi_index(tuple(np.moveaxis(index, -1, 0)), shape, mode="clip")
            for index, shape in ((column, counts), (step + self.stride - 1, (2 * self.stride - 1,) * axes))
        )
        return column, place, (weight / weight.sum(0)).astype(np.float32)

    def blend(self, traces: jax.Array, present: jax.Array | None = None) -> jax.Array:
        """From each column's traces, (*columns, traces, ...), to (*bins, ...), weighted linearly by distance.

        If a (*columns,) mask is given, only the columns that are ``present`` count.
        """
        axes, (column, place, share) = len(self.region), self.around
        index, weight = column * len(self.steps) + place, jnp.asarray(share)
        if present is not None:
            weight = weight * present.ravel()[column]
            weight = weight * reciprocal(weight.sum(0), 1e-6)[None]
        flat = reshaped(traces, math.prod(traces.shape[: axes + 1]), -1)
        parts = (share[..., None] * pick(flat, rows) for share, rows in zip(stored(weight), index, strict=True))
        return reshaped(sum(parts, jnp.zeros(())), *index.shape[1:], *traces.shape[axes + 1 :])


def laid_out(
    windows: Windows, columns: Columns, wavelets: Array, times: Callable[[RealTree], jax.Array], nodes: RealTree
) -> jax.Array:
    """Add each column's (nodes, width) ``wavelets`` into the traces around it, and blend the columns.

    ``times`` takes one column's part of the pytree ``nodes``, and gives the wavelets' times as (bins served, ...,
    nodes). The result is (*bins, ..., samples).
    """

    def one(wavelets: jax.Array, nodes: RealTree) -> jax.Array:
        arrivals = times(nodes)
        count = arrivals.size // len(wavelets)
        copies = jnp.broadcast_to(wavelets, (count, *wavelets.shape))
        traces = windows.add(copies, np.arange(count)[:, None], arrivals.reshape(count, -1), count)
        return traces.reshape(*arrivals.shape[:-1], -1)

    shape = wavelets.shape[:-2]
    return columns.blend(map_points(one, (wavelets, nodes), shape))
