"""Kirchhoff depth migration of a line, after or before stack."""

import math
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from scipy.fft import next_fast_len

from jaxcrs.coherence.indexing import pick
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.batching import map_points, sum_points
from jaxcrs.core.gathers import Gathers, Section
from jaxcrs.core.loops import skippable, when
from jaxcrs.core.numerics import matmul, ramp, reciprocal
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import Real
from jaxcrs.core.storing import with_stored_gradient
from jaxcrs.core.tracing import compiled
from jaxcrs.errors import InputError
from jaxcrs.methods.migration.anti_alias import low_pass
from jaxcrs.methods.migration.first_arrivals import FULL_COSINE, LAST_COSINE, FirstArrivals
from jaxcrs.methods.migration.kirchhoff import MIGRATION_EDGE_TAPER

BLOCK = 128  # the most columns of the image that are made together
CHUNK = 32  # traces that are filtered together
PERIOD_SAMPLES = 16  # traces are resampled to this many samples in a dominant period, and then read linearly
CUTOFFS = 2 ** (2.5 - np.arange(7) / 2)  # of the anti-alias copies of a trace, in dominant frequencies
PADDING = 1.25  # a trace is padded to this many times its length, against wrap-around in the filters
FOLD_BINS = 8  # the fold of an offset class is averaged over this many bins each way
LEAST_FOLD = 0.3  # and counts as no less than this share of its greatest


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PlacedTraces:
    """Traces in any order, with their positions on the velocity grid.

    Attributes:
        samples: (traces, samples).
        x: (traces, 2): of the source and the receiver, m.
        z: (traces, 2): their depths, m.
        static: (traces,): a time that was added to each trace, s.
        weight: (traces,): the share of its bin and offset class that a trace stands for; zero for padding.
        offset_class: (traces,): the image that it is added to.
    """

    samples: Any
    x: Any
    z: Any
    static: Any
    weight: Any
    offset_class: Any


def _filter_bank(time: TimeAxis, frequency: float) -> tuple[Any, float]:
    """A function from traces to their resampled (traces, cutoffs, samples) half derivatives, and the new interval.

    Each copy has one zero before it and two after, which are read for times outside the record.
    """
    size = next_fast_len(math.ceil(PADDING * time.count), real=True)
    fine = next_fast_len(math.ceil(size * time.step * frequency * PERIOD_SAMPLES), real=True)
    step, f = size * time.step / fine, np.fft.rfftfreq(size, time.step)[: fine // 2]
    passed = low_pass(f, frequency * CUTOFFS[:, None])
    # The division makes up for what linear interpolation takes from the high frequencies.
    response = (np.sqrt(-2j * np.pi * f) * passed * fine / size / np.sinc(f * step) ** 2).astype(np.complex64)

    def bank(samples: jax.Array) -> jax.Array:
        spectrum = jnp.fft.rfft(samples, size)[:, None, : len(f)]
        copies = jnp.fft.irfft(spectrum * response, fine)[..., : int((time.end - time.start) / step) + 1]
        return jnp.pad(copies, [(0, 0), (0, 0), (1, 2)])

    return bank, step


def kirchhoff_sum(
    traces: PlacedTraces,
    arrivals: FirstArrivals,
    columns: Real,
    *,
    time: TimeAxis,
    frequency: float,
    reach: float,
    classes: int,
) -> jax.Array:
    """The (classes, columns, depths) images in the numbered ``columns`` of a velocity grid."""
    (size, depth_step), (bank, step) = arrivals.spacing, _filter_bank(time, frequency)
    x = size * jnp.asarray(columns, jnp.float32)[:, None]
    z = depth_step * jnp.arange(arrivals.depths, dtype=jnp.float32)[None]
    live = traces.weight != 0
    first, last = jnp.where(live, traces.x.min(1), jnp.inf).min(), jnp.where(live, traces.x.max(1), -jnp.inf).max()
    tables = arrivals.tables(x, first, last)
    nothing = jnp.zeros(tables.shape[1:], tables.dtype)

    def leg(station: jax.Array, depth: jax.Array) -> tuple[jax.Array, ...]:
        """The time from a station, its two derivatives along the surface, and the straight line's cosine."""
        place = jnp.clip(station / arrivals.apart, 0, len(tables) - 1)
        node = jnp.minimum(place.astype(jnp.int32), len(tables) - 2)
        before, after = with_stored_gradient([jax.lax.dynamic_index_in_dim(tables, node + k, 0, False) for k in (0, 1)])
        mean = before + (after - before) * (place - node)
        square = (station - x) ** 2 + (z - depth) ** 2 + (1e-3 * depth_step) ** 2
        inverse = jax.lax.rsqrt(square)
        distance, cosine = square * inverse, (z - depth) * inverse
        slope = mean * (station - x) * inverse + distance * (after - before) * (1 / arrivals.apart)
        return mean * distance, slope, mean * cosine**2 * inverse, cosine

    def one_trace(trace: PlacedTraces) -> jax.Array:
        down, up = leg(trace.x[0], trace.z[0]), leg(trace.x[1], trace.z[1])
        arrival, slope, curvature = (down[k] + up[k] for k in range(3))
        count = trace.samples.shape[-1]
        index = jnp.clip((arrival + trace.static - time.start) * (1 / step) + 1, 0, count - 2)
        index += sum(jnp.where(jnp.abs(slope) > 1 / (2 * size * frequency * one), count, 0) for one in CUTOFFS[:-1])
        edge = ramp((1 - jnp.abs(trace.x.mean() - x) / (reach + size)) / MIGRATION_EDGE_TAPER)
        taper = ramp((jnp.minimum(down[3], up[3]) - LAST_COSINE) * (1 / (FULL_COSINE - LAST_COSINE)))
        # By stationary phase, this weight gives a reflector the amplitude that it has in the traces.
        weight = trace.weight * size / math.sqrt(2 * math.pi) * edge * taper * jnp.sqrt(curvature + 1e-30)

        def read() -> jax.Array:
            sample = index.astype(jnp.int32)
            early, late = (pick(trace.samples.ravel(), sample + k) for k in (0, 1))
            return weight * (early + (late - early) * (index - sample))

        # The branch also keeps the indexed reads out of the loops above, which a CPU can then vectorise.
        return when(trace.weight != 0, read, nothing)

    def one_chunk(chunk: PlacedTraces) -> jax.Array:
        values = map_points(one_trace, (replace(chunk, samples=bank(chunk.samples)),), (CHUNK,))
        member = chunk.offset_class[None] == np.arange(classes)[:, None]
        return matmul(member.astype(values.dtype), values.reshape(CHUNK, -1)).reshape(classes, *nothing.shape)

    def chunked(values: jax.Array) -> jax.Array:
        padded = jnp.pad(values, [(0, -len(values) % CHUNK)] + [(0, 0)] * (values.ndim - 1))
        return padded.reshape(-1, CHUNK, *values.shape[1:])

    chunks = jax.tree.map(chunked, traces)
    return sum_points(skippable(one_chunk), (chunks.weight.any(1), chunks), chunks.weight.shape[:1])


def class_fold(bin: Real, offset_class: Any, live: Real, shape: tuple[int, int]) -> jax.Array:
    """The (bins, classes) number of traces in each bin and offset class, averaged along the line.

    It has a floor, so that the few traces at the end of a line or beside a gap are not made to stand for all of it.
    """
    count = jnp.zeros(shape).at[bin, offset_class].add(live)
    window = np.hanning(2 * FOLD_BINS + 3)[1:-1]
    padded = jnp.pad(count, [(FOLD_BINS, FOLD_BINS), (0, 0)], mode="symmetric")
    fold = sum((share * padded[k : k + shape[0]] for k, share in enumerate(window / window.sum())), jnp.zeros(()))
    return jnp.maximum(fold, LEAST_FOLD * fold.max(0))


def _first_arrivals(data: Section | Gathers, velocity: Any, depth_step: float, surface: Any) -> FirstArrivals:
    """The first arrivals in a line's velocity grid, once that has been checked."""
    if len(data.spacing) != 1:
        raise InputError("Depth migration works on lines only, and this is a volume.")
    bins, shape = len(data.samples), jnp.shape(velocity)
    if len(shape) != 2 or shape[0] != bins or min(shape) < 2:
        raise InputError(f"The velocity must be a (bins, depths) array with {bins} bins, at least 2 x 2; got {shape}.")
    surface = jnp.broadcast_to(jnp.asarray(surface, float), (bins,))
    return FirstArrivals.of(velocity, surface, (data.spacing[0], depth_step))


def _whole_line(traces: PlacedTraces, arrivals: FirstArrivals, reach: float, **settings: Any) -> jax.Array:
    """The (bins, classes, depths) images of traces that are in the order of their bins, with as many in each.

    A block of columns takes only the traces within ``reach``, so that the cost is in proportion to the line's length.
    """
    bins = len(arrivals.surface)
    blocks, fold = -(-bins // BLOCK), len(traces.weight) // bins
    width, halo = -(-bins // blocks), math.ceil(min(reach / arrivals.spacing[0], bins)) + 2
    window = min(width + 2 * halo, bins)

    def one_block(first: jax.Array) -> jax.Array:
        near = take(traces, fold * jnp.clip(first - halo, 0, bins - window) + np.arange(fold * window))
        return kirchhoff_sum(near, arrivals, first + np.arange(width), reach=reach, **settings).swapaxes(0, 1)

    images = map_points(one_block, (width * np.arange(blocks),), (blocks,))
    return images.reshape(-1, *images.shape[2:])[:bins]


@compiled("depth_step", "frequency", "reach")
def migrate_depth(
    section: Section,
    velocity: Float[ArrayLike, "bins depths"],
    depth_step: float,
    *,
    frequency: float,
    surface: Float[ArrayLike, "*#bins"] = 0.0,
    reach: float = np.inf,
) -> Float[Array, "bins depths"]:
    """Anti-aliased Kirchhoff depth migration of a stacked line. A reflector keeps its amplitude.

    ``image(x, z) = sum_m dm sqrt(t'' / (2 pi)) D(m, t)``, where t is twice the first-arrival time from midpoint m to
    (x, z), t'' its second derivative along the line, and D the section's half derivative. It is linear in the section,
    and differentiable in the velocity.

    Args:
        section: a stack.
        velocity: interval velocity, m/s, from depth zero. It need not be smooth.
        depth_step: between its samples, m.
        frequency: dominant frequency, Hz. Frequencies up to four times as high are kept.
        surface: the depth at which each bin's time is zero, m.
        reach: half-width of the migration aperture, m.

    Returns:
        The image on the velocity's (bins, depths) grid, in the section's amplitude units.
    """
    arrivals = _first_arrivals(section, velocity, depth_step, surface)
    bins = np.arange(len(section.samples))
    x, z = (jnp.stack([one, one], 1) for one in (bins * section.spacing[0], arrivals.surface))
    traces = PlacedTraces(section.samples, x, z, jnp.zeros(len(bins)), jnp.ones(len(bins)), jnp.zeros_like(bins))
    return _whole_line(traces, arrivals, reach, time=section.time, frequency=frequency, classes=1)[:, 0]


@compiled("depth_step", "reach")
def image_gathers(
    gathers: Gathers,
    velocity: Float[ArrayLike, "bins depths"],
    depth_step: float,
    half_offsets: Float[ArrayLike, " classes"],
    *,
    surface: Float[ArrayLike, "*#bins"] = 0.0,
    reach: float = np.inf,
) -> Float[Array, "bins classes depths"]:
    """Prestack depth migration of a line, as :func:`migrate_depth`, into one image for each class of offset.

    Events are flat across the classes where the velocity is right, and rise with offset where it is too slow.

    Args:
        gathers: the traces.
        velocity: interval velocity, m/s, from depth zero.
        depth_step: between its samples, m.
        half_offsets: the centres of the classes, m. A trace is migrated at its own offset, into the nearest class.
        surface: the depth of the sources and receivers at each bin, m.
        reach: half-width of the migration aperture, m.

    Returns:
        (bins, classes, depths) common-image gathers, in the traces' amplitude units and with no mute.
    """
    arrivals = _first_arrivals(gathers, velocity, depth_step, surface)
    (bins,), centres = gathers.shape, jnp.asarray(half_offsets)
    bin, half_offset, live = np.arange(bins).repeat(gathers.fold), gathers.half_offset.ravel(), gathers.live.ravel()
    nearest = jnp.abs(jnp.abs(half_offset)[:, None] - centres).argmin(1)
    weight = live * reciprocal(class_fold(bin, nearest, live, (bins, len(centres)))[bin, nearest])
    midpoint = bin * gathers.spacing[0] + gathers.displacement.ravel()
    x = jnp.stack([midpoint - half_offset, midpoint + half_offset], 1)
    z = jnp.interp(x, gathers.spacing[0] * jnp.arange(bins), arrivals.surface)
    traces = PlacedTraces(gathers.samples.reshape(len(bin), -1), x, z, 0 * weight, weight, nearest)
    return _whole_line(traces, arrivals, reach, time=gathers.time, frequency=gathers.frequency, classes=len(centres))
