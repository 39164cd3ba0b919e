"""The Kirchhoff sum of every migration: in time and in depth, after and before stack, of a line or a volume.

``image = sum_traces A sqrt(det(H / (2 pi))) D(t)``. A is a bin's length or area, t the time from the source to the
image point and on to the receiver, and H the second derivative of t in midpoint. D is the trace's derivative of order
n / 2 in reversed time, for n bin axes. By stationary phase, a reflector then keeps its wavelet and its amplitude.

Against aliasing, D is averaged in a triangle as wide as the step in t from one bin to the next. That is the second
difference of its double integral, so it takes three readings at any width (Lumley, Claerbout and Bevc, 1994). The
width is a whole number of samples, and derivatives hold it fixed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.indexing import runs, starts_in
from jaxcrs.coherence.panels import sum_rows
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.batching import sum_points
from jaxcrs.core.gathers import Region
from jaxcrs.core.loops import skippable, sum_needed
from jaxcrs.core.numerics import TINY_LENGTH, ramp, root
from jaxcrs.core.shapes import Array, Real, RealTree, Tree
from jaxcrs.core.storing import stored
from jaxcrs.core.vectors import Matrix, dot, isotropic, outer
from jaxcrs.survey.signal import padded_size

TILE = {1: 32, 2: 6}  # columns of the image that are made together, along each of so many bin axes
PERIOD_SAMPLES = 16  # traces are resampled to so many samples in a dominant period, and then read linearly
WIDEST = 2 * PERIOD_SAMPLES  # a triangle of this half-width passes next to nothing, so none is wider
LOW_CUT = 0.01  # of the dominant frequency. Below it the double integral would outgrow the precision of float32.
EDGE_TAPER = 0.2  # share of the migration aperture over which the weight falls to zero
COSINE_TAPER = 0.25  # range of a ray's cosine over which it does so


@dataclass(frozen=True)
class Integrals:
    """The double integrals of some traces' D, as a (traces, n) ``table``.

    Its samples are ``step`` seconds apart, and reach :data:`WIDEST` of them beyond each end of the ``record``.
    """

    table: jax.Array
    record: TimeAxis
    step: float

    @classmethod
    def of(cls, samples: Real, time: TimeAxis, axes: int, frequency: float) -> "Integrals":
        """Filter (..., samples) traces of a dominant ``frequency``, for a migration over so many bin ``axes``."""
        from scipy.fft import next_fast_len

        size = padded_size(time.count)
        fine = next_fast_len(math.ceil(size * time.step * frequency * PERIOD_SAMPLES), real=True)
        step, f = size * time.step / fine, np.fft.rfftfreq(size, time.step)[: fine // 2]
        # The narrowest triangle is linear interpolation, whose loss of high frequencies is made up for here.
        difference = (2 * np.sin(np.pi * f * step)) ** 2 + (2 * np.pi * LOW_CUT * frequency * step) ** 2
        response = -((-2j * np.pi * f) ** (axes / 2)) / difference / np.sinc(f * step) ** 2 * fine / size
        response *= np.exp(-2j * np.pi * f * WIDEST * step)
        spectra = jnp.fft.rfft(jnp.reshape(samples, (-1, time.count)), size)[:, : len(f)]
        integrals = jnp.fft.irfft(spectra * response.astype(np.complex64)[None], fine)
        count = math.ceil((time.end - time.start) / step) + 2 * WIDEST + 2
        return cls(stored(jnp.pad(integrals, [(0, 0), (0, max(count - fine, 0))], "wrap")[:, :count]), time, step)


class Path(NamedTuple):
    """The way between some image points and a station, or on from there to a second station.

    Attributes:
        time: s.
        slope: its gradient as the stations move, s/m.
        curvature: its second derivative, s/m^2.
        length: that of the straight lines, m.
        cosine: that of the flattest straight line to a station, from the vertical.
    """

    time: jax.Array
    slope: RealTree
    curvature: RealTree
    length: jax.Array
    cosine: jax.Array

    @classmethod
    def straight(cls, slowness: Real, aside: RealTree, below: Real) -> "Path":
        """With a mean ``slowness`` (s/m), from a station so far ``aside`` to points so far ``below`` it (m)."""
        square = jnp.asarray(dot(aside, aside) + below**2 + TINY_LENGTH)
        inverse, axes = jax.lax.rsqrt(square), len(jax.tree.leaves(aside))
        bend = (isotropic(square, axes) - outer(aside)) * (slowness * inverse**3)
        return cls(slowness * square * inverse, aside * (slowness * inverse), bend, square * inverse, inverse * below)

    def then(self, other: "Path") -> "Path":
        """Down this way, and up another."""
        sums = jax.tree.map(jnp.add, self, other)
        return Path(*sums)._replace(cosine=jnp.minimum(self.cosine, other.cosine))


class Term(NamedTuple):
    """What a (columns, samples) image takes from one trace, or from several that are read at the same times.

    Attributes:
        path: the times.
        weight: a factor that broadcasts against them.
        trace: the trace's number, or (parts, traces, columns) numbers.
        present: for the second of these, which of the traces count.
    """

    path: Path
    weight: Real
    trace: Real
    present: jax.Array | None = None


def image_tiles(region: Region) -> tuple[np.ndarray, np.ndarray]:
    """The (tiles, columns, bin axes) indices of a region's bins, and the (*bins,) place of each among all those."""
    axes, shape = len(region), np.array([*map(len, region)])
    counts = -(-shape // TILE[axes])
    side = -(-shape // counts)
    corner, step = (np.indices(tuple(one)).reshape(axes, -1).T for one in (counts, side))
    index = np.minimum(corner[:, None] * side + step, shape - 1)
    place = np.zeros(shape, np.int32)
    place[tuple(index.reshape(-1, axes).T)] = np.arange(index[..., 0].size)
    return index * [axis.step for axis in region] + [axis.start for axis in region], place


def edge_weight(distance: Real, reach: float, spacing: tuple[float, ...]) -> jax.Array:
    """The taper of a migration aperture of radius ``reach``, for a midpoint at some distance from the image, m."""
    return ramp((1 - distance / (reach + max(spacing))) / EDGE_TAPER)


def _rows(table: jax.Array, trace: Real, present: jax.Array) -> jax.Array:
    """(columns, n): the sum of the traces that each column reads at the same times."""
    trace, weight = jnp.asarray(trace), present.astype(table.dtype)
    if len(trace) == 1:
        return sum_rows(table, trace[0], weight[0])
    zero = jnp.zeros((trace.shape[-1], table.shape[-1]), table.dtype)
    return sum_needed(lambda part: sum_rows(table, *part), (trace, weight), present, zero)


def _triangles(table: jax.Array, term: Term, step: jax.Array, first: jax.Array) -> list[jax.Array]:
    """A term's D in triangles of about ``step`` samples, at its ``first`` samples in the record and at the next."""
    width = stored((jnp.clip(step, 1, WIDEST) + 0.5).astype(jnp.int32))
    if term.present is None:  # all the columns read one trace, so it costs less to smooth it first with every triangle
        count, widths = table.shape[-1] - 2 * WIDEST, np.arange(1, WIDEST + 1, dtype=np.int32)
        early, middle, late = (
            runs(table, starts_in(table.shape, term.trace, WIDEST + side * widths), count) for side in (-1, 0, 1)
        )
        smoothed = stored((early - 2 * middle + late) * (1 / widths[:, None] ** 2).astype(np.float32))
        start = stored(first + count * (width - 1))
        return [runs(smoothed, (start + lag,), 1)[..., 0] for lag in (0, 1)]
    table = _rows(table, term.trace, term.present)
    *row, index = stored(starts_in(table.shape, np.arange(len(table), dtype=np.int32)[None, :, None], first + WIDEST))

    def at(lag: Real) -> jax.Array:
        return runs(table, (*row, index + lag), 1)[..., 0]

    scale = stored(1 / (width * width))
    return [scale * (at(lag - width) - 2 * at(lag) + at(lag + width)) for lag in (0, 1)]


def kirchhoff_sum(
    traces: Integrals,
    term: Callable[[Tree], Term],
    terms: Tree,
    spacing: tuple[float, ...],
    flattest: float,
    *,
    hop: int = 1,
    wanted: Real | None = None,
) -> jax.Array:
    """Sum traces along the times that a function gives, into one (columns, samples) image.

    Args:
        traces: what is summed.
        term: gives the traces and the times for one row of ``terms``.
        terms: a pytree of (terms, ...) arrays.
        spacing: the size of a bin along each bin axis, m.
        flattest: the cosine at which a ray has faded out.
        hop: the times are given at every so many samples, and are linear in between. If that is more than one, the
            image ends just before the last of them.
        wanted: (terms,): if given, the others are skipped.
    """
    record, last = traces.record, traces.table.shape[-1] - 2 * WIDEST - 2
    fraction = (np.arange(hop, dtype=np.float32) / hop)[:, None, None]

    def between(values: Array) -> jax.Array:
        """(hop, columns, hops): the values at every sample."""
        if hop == 1:
            return jnp.asarray(values)[None]
        given = stored(jnp.asarray(values))[None]
        return given[..., :-1] + jnp.diff(given) * fraction

    def one(row: Tree) -> jax.Array:
        given = term(row)
        time, slope, bend, _, cosine = given.path
        steps = [part * (size / traces.step) for part, size in zip(jax.tree.leaves(slope), spacing, strict=True)]
        step = jax.lax.stop_gradient(jnp.abs(steps[0]) if len(steps) == 1 else jnp.sqrt(steps[0] ** 2 + steps[1] ** 2))
        weight = given.weight * math.prod(spacing) * ramp((cosine - flattest) * (1 / COSINE_TAPER))
        weight *= root(bend.xx * bend.yy - bend.xy**2 if isinstance(bend, Matrix) else bend, 1e-36)
        place = stored((time - record.start) * (1 / traces.step))
        weight = between(weight * jnp.clip(jnp.minimum(place + 1, last + 1 - place), 0, 1))
        place = between(jnp.clip(place, 0, last))
        first = place.astype(jnp.int32)
        # Kept apart from the indexed reads, all this arithmetic is done on whole vectors.
        share, weight = stored((place - first, weight))
        early, late = _triangles(traces.table, given, stored(step)[None, :, : first.shape[-1]], first)
        return weight * (early + (late - early) * share)

    each, rows = (one, (terms,)) if wanted is None else (skippable(one), (wanted, terms))
    total: jax.Array = sum_points(each, rows, jax.tree.leaves(terms)[0].shape[:1])
    return stored(jnp.moveaxis(total, 0, -1)).reshape(total.shape[1], -1) * (2 * math.pi) ** (-len(spacing) / 2)
