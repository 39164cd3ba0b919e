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
from jaxcrs.core.loops import skippable, sum_needed
from jaxcrs.core.numerics import TINY_LENGTH, ramp, root
from jaxcrs.core.shapes import Real, RealTree, Tree
from jaxcrs.core.storing import stored
from jaxcrs.core.vectors import Matrix, dot, isotropic, outer
from jaxcrs.survey.signal import padded_size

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
        trace: the trace's number; or one for each column, (columns, 1); or (parts, traces, columns) numbers.
        present: for the last of these, which of the traces count.
    """

    path: Path
    weight: Real
    trace: Real
    present: jax.Array | None = None


def edge_weight(distance: Real, reach: float, spacing: tuple[float, ...]) -> jax.Array:
    """The taper of a migration aperture of radius ``reach``, for a midpoint at some distance from the image, m."""
    return ramp((1 - distance / (reach + max(spacing))) / EDGE_TAPER)


def _rows(table: jax.Array, term: Term) -> tuple[jax.Array, Real]:
    """A table, and the row of it that each column reads. Traces that share their times are summed before that."""
    if term.present is None:
        return table, term.trace
    trace, present = jnp.asarray(term.trace), term.present.astype(table.dtype)
    if len(trace) == 1:
        total = sum_rows(table, trace[0], present[0])
    else:
        zero = jnp.zeros((trace.shape[-1], table.shape[-1]), table.dtype)
        total = sum_needed(lambda part: sum_rows(table, *part), (trace, present), term.present, zero)
    return total, np.arange(len(total), dtype=np.int32)[:, None]


def kirchhoff_sum(
    traces: Integrals,
    term: Callable[[Tree], Term],
    terms: Tree,
    spacing: tuple[float, ...],
    flattest: float,
    wanted: Real | None = None,
) -> jax.Array:
    """Sum traces along the times that a function gives, into one (columns, samples) image.

    Args:
        traces: what is summed.
        term: gives the traces and the times for one row of ``terms``.
        terms: a pytree of (terms, ...) arrays.
        spacing: the size of a bin along each bin axis, m.
        flattest: the cosine at which a ray has faded out.
        wanted: (terms,): if given, the others are skipped.
    """
    record, last = traces.record, traces.table.shape[-1] - 2 * WIDEST - 2

    def one(row: Tree) -> RealTree:
        given = term(row)
        (time, slope, bend, _, cosine), (table, trace) = given.path, _rows(traces.table, given)
        steps = [part * (size / traces.step) for part, size in zip(jax.tree.leaves(slope), spacing, strict=True)]
        step = jax.lax.stop_gradient(jnp.abs(steps[0]) if len(steps) == 1 else jnp.sqrt(steps[0] ** 2 + steps[1] ** 2))
        # Kept apart from the indexed reads, all this arithmetic is done on whole vectors.
        width, place = stored(
            ((jnp.clip(step, 1, WIDEST) + 0.5).astype(jnp.int32), (time - record.start) * (1 / traces.step))
        )
        weight = given.weight * math.prod(spacing) * jnp.clip(jnp.minimum(place + 1, last + 1 - place), 0, 1)
        weight *= ramp((cosine - flattest) * (1 / COSINE_TAPER)) / (width * width)
        weight *= root(bend.xx * bend.yy - bend.xy**2 if isinstance(bend, Matrix) else bend, 1e-36)
        place = jnp.clip(place, 0, last)
        first = place.astype(jnp.int32)
        starts, share, weight = stored((starts_in(table.shape, trace, first + WIDEST), place - first, weight))

        def at(lag: Real) -> jax.Array:
            return runs(table, (*starts[:-1], starts[-1] + lag), 1)[..., 0]

        early, late = (at(lag - width) - 2 * at(lag) + at(lag + width) for lag in (0, 1))
        return weight * (early + (late - early) * share)

    each, rows = (one, (terms,)) if wanted is None else (skippable(one), (wanted, terms))
    total: jax.Array = sum_points(each, rows, jax.tree.leaves(terms)[0].shape[:1])
    return total * (2 * math.pi) ** (-len(spacing) / 2)
