"""Kirchhoff depth migration of a line or a volume, after or before stack."""

import math
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.ndimage import map_coordinates
from jaxtyping import Array, ArrayLike, Float, Int

from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.batching import map_points, sum_points
from jaxcrs.core.checks import region_shape
from jaxcrs.core.display import short_repr
from jaxcrs.core.gathers import STATIC, Gathers, Region, Section, whole
from jaxcrs.core.loops import skippable
from jaxcrs.core.numerics import reciprocal, root
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import Real
from jaxcrs.core.tracing import compiled
from jaxcrs.errors import InputError
from jaxcrs.methods.migration.first_arrivals import FLATTEST, TABLE_DEPTHS, FirstArrivals
from jaxcrs.methods.migration.kirchhoff import Integrals, Path, Term, edge_weight, image_tiles, kirchhoff_sum
from jaxcrs.methods.migration.offset_sections import as_classes, nearest_class, smooth_fold

CHUNK = 64  # traces of one class that are summed together


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PlacedTraces:
    """Traces in any order, with their stations on the axes of a velocity grid, for :func:`migrate_traces`.

    Attributes:
        samples: (traces, samples).
        x: (traces, ends, bin axes): the stations' positions from the grid's first bin, m. The ends are the source and
            the receiver, or one for both.
        z: (traces, ends): their depths, m.
        weight: (traces,): the share of its bin and class that a trace stands for; zero for padding.
        image: (traces,): the class of offset, or any other image, that it is added to.
        time: the time axis.
        frequency: dominant frequency, Hz.
        images: how many images there are.
        static: (traces,): a time that was added to each trace, s, or None.
        across: (traces,): on a crooked line, the part of each offset that is across the line, m, or None.
        fold: the most traces that any bin has, or None. It saves time on a long line.
    """

    samples: Float[ArrayLike, "traces samples"]
    x: Float[ArrayLike, "traces ends axes"]
    z: Float[ArrayLike, "traces ends"]
    weight: Float[ArrayLike, " traces"]
    image: Int[ArrayLike, " traces"]
    time: TimeAxis = field(metadata=STATIC)
    frequency: float = field(metadata=STATIC)
    images: int = field(default=1, metadata=STATIC)
    static: Float[ArrayLike, " traces"] | None = None
    across: Float[ArrayLike, " traces"] | None = None
    fold: int | None = field(default=None, metadata=STATIC)

    __repr__ = short_repr


def _chunks(near: jax.Array, order: jax.Array, image: jax.Array, images: int, most: int) -> jax.Array:
    """(chunks, CHUNK): the numbers of at most so many ``near`` traces. A chunk is of one image.

    ``order`` sorts the traces by their ``image``. Padding has the complement of some trace's number, and not always the
    same, or on a GPU all its gradients would queue for one place.
    """
    near, image, size = near[order], image[order], (most // CHUNK + images) * CHUNK
    spare = -jnp.zeros(images, jnp.int32).at[image].add(near) % CHUNK
    slot = jnp.cumsum(near) - 1 + (jnp.cumsum(spare) - spare)[image]
    padding = ~(jnp.arange(size, dtype=order.dtype) % len(order))
    return padding.at[jnp.where(near, slot, size)].set(order, mode="drop").reshape(-1, CHUNK)


@compiled("spacing", "depth_step", "reach", "region")
def migrate_traces(
    traces: PlacedTraces,
    velocity: Float[ArrayLike, "*grid depths"],
    spacing: tuple[float, ...],
    depth_step: float,
    *,
    surface: Float[ArrayLike, "*#grid"] = 0.0,
    reach: float = np.inf,
    region: Region | None = None,
) -> Float[Array, "*bins images depths"]:
    """Anti-aliased Kirchhoff depth migration of any traces, each from its own stations.

    ``image = sum_traces A sqrt(det(H / (2 pi))) D(t)``, where t is the sum of the first-arrival times from the two
    stations, H its second derivative in midpoint, A a bin's length or area and D the trace's derivative of order 1/2
    on a line and 1 in a volume. It is linear in the traces, so parts of a survey can be migrated apart and added. It is
    differentiable in the velocity.

    Args:
        traces: the traces and their stations.
        velocity: (*bins, depths) interval velocity, m/s, from depth zero. It need not be smooth.
        spacing: the size of a bin along each bin axis, m.
        depth_step: between the velocity's samples, m.
        surface: about the depth of the stations at each bin, m.
        reach: radius of the migration aperture, m.
        region: the bins to return, as a range for each bin axis; by default all.

    Returns:
        The (*bins, images, depths) images of the region, in the traces' amplitude units and with no mute.
    """
    shape, axes = jnp.shape(velocity), len(spacing)
    if len(shape) != axes + 1 or min(shape) < 2:
        raise InputError(
            f"The velocity must be a (bins, depths) array with {axes} bin axes, each of 2 or more; got {shape}."
        )
    region_shape(region, shape[:-1])
    surface = jnp.broadcast_to(jnp.asarray(surface, float), shape[:-1])
    integrals = Integrals.of(jnp.asarray(traces.samples), traces.time, axes, traces.frequency)
    (index, place), (x, z, weight, image) = (
        image_tiles(whole(shape[:-1], region)),
        map(jnp.asarray, (traces.x, traces.z, traces.weight, traces.image)),
    )
    stations, ends = x.reshape(-1, axes), x.shape[1]
    arrivals = FirstArrivals.of(
        jnp.asarray(velocity), surface, (*spacing, depth_step), stations, (weight != 0).repeat(ends)
    )
    columns, midpoint, order = (index * spacing).astype(np.float32), x.mean(1), jnp.argsort(image)
    radius = reach + max(spacing) + np.linalg.norm(np.ptp(columns, axis=1), axis=1).max() / 2
    bins = math.prod(min(2 * radius / size + 3, count) for size, count in zip(spacing, shape, strict=False))
    most = min(len(weight), int(traces.fold * bins)) if traces.fold else len(weight)

    def one_tile(columns: jax.Array) -> jax.Array:
        centre = (columns.min(0) + columns.max(0))[None] / 2
        near = (weight != 0) & (((midpoint - centre) ** 2).sum(1) <= radius**2)
        tables = arrivals.tables(columns, stations, near.repeat(ends))

        def term(number: jax.Array) -> Term:
            trace = jnp.maximum(number, ~number)
            legs = [arrivals.path(tables, columns, x[trace, end], z[trace, end]) for end in range(ends)]
            path, (static, across) = Path.then(legs[0], legs[-1]), take((traces.static, traces.across), trace)
            if across is not None:  # the earth is the same across the line, so the two legs unfold into one plane
                path = path._replace(time=path.time * jnp.sqrt(1 + (across / path.length) ** 2))
            path = path if static is None else path._replace(time=path.time + static)
            distance = root(((midpoint[trace][None] - columns) ** 2).sum(1, keepdims=True))
            return Term(path, (number >= 0) * weight[trace] * edge_weight(distance, reach, spacing), trace)

        def one_chunk(chunk: jax.Array) -> jax.Array:
            total = kirchhoff_sum(integrals, term, chunk, spacing, FLATTEST, hop=TABLE_DEPTHS)[:, : shape[-1]]
            return total[:, None] * (image[chunk[0]] == np.arange(traces.images))[None, :, None]

        chunks = _chunks(near, order, image, traces.images, most)
        return sum_points(skippable(one_chunk), (chunks[:, 0] >= 0, chunks), chunks.shape[:1])

    images = map_points(one_tile, (columns,), columns.shape[:1])
    return images.reshape(-1, *images.shape[2:])[place]


def _bin_centres(data: Section | Gathers, bins: tuple[int, ...], velocity: ArrayLike) -> np.ndarray:
    """(bins, bin axes), m. The velocity is checked to lie at those bins."""
    if jnp.shape(velocity)[:-1] != bins:
        raise InputError(
            f"The velocity must be a (bins, depths) array with bins of shape {bins}; got {jnp.shape(velocity)}."
        )
    return (np.indices(bins).reshape(len(bins), -1).T * data.spacing).astype(np.float32)


@compiled("depth_step", "frequency", "reach")
def migrate_depth(
    section: Section,
    velocity: Float[ArrayLike, "*grid depths"],
    depth_step: float,
    *,
    frequency: float,
    surface: Float[ArrayLike, "*#bins"] = 0.0,
    reach: float = np.inf,
) -> Float[Array, "*bins depths"]:
    """Depth migration of a stacked line or volume, by :func:`migrate_traces`.

    Args:
        section: a stack.
        velocity: (*bins, depths) interval velocity, m/s, from depth zero. It need not be smooth.
        depth_step: between its samples, m.
        frequency: dominant frequency, Hz.
        surface: the depth at which each bin's time is zero, m.
        reach: radius of the migration aperture, m.

    Returns:
        The image on the velocity's (*bins, depths) grid, in the section's amplitude units.
    """
    x = _bin_centres(section, bins := section.samples.shape[:-1], velocity)[:, None]
    z, ones = jnp.broadcast_to(jnp.asarray(surface, float), bins).reshape(-1, 1), np.ones(len(x), np.float32)
    samples = section.samples.reshape(len(x), -1)
    traces = PlacedTraces(samples, x, z, ones, np.zeros(len(x), np.int32), section.time, frequency, fold=1)
    return migrate_traces(traces, velocity, section.spacing, depth_step, surface=surface, reach=reach)[..., 0, :]


@compiled("depth_step", "reach", "region")
def image_gathers(
    gathers: Gathers,
    velocity: Float[ArrayLike, "*grid depths"],
    depth_step: float,
    half_offsets: Real,
    *,
    surface: Float[ArrayLike, "*#bins"] = 0.0,
    reach: float = np.inf,
    region: Region | None = None,
) -> Float[Array, "*bins classes depths"]:
    """Prestack depth migration of a line or a volume, by :func:`migrate_traces`, by classes of offset.

    Events are flat across the classes where the velocity is right, and rise with offset where it is too slow.

    Args:
        gathers: the traces.
        velocity: (*bins, depths) interval velocity, m/s, from depth zero.
        depth_step: between its samples, m.
        half_offsets: (classes,): the centres of the classes, m, which are a :class:`Vector` in a volume. A trace is
            migrated at its own offset, into the nearest class.
        surface: the depth of the sources and receivers at each bin, m.
        reach: radius of the migration aperture, m.
        region: the bins to return, as a range for each bin axis; by default all.

    Returns:
        (*bins, classes, depths) common-image gathers, in the traces' amplitude units and with no mute.
    """
    centres, places = as_classes(half_offsets, len(gathers.shape)), _bin_centres(gathers, gathers.shape, velocity)
    bin, classes = np.arange(len(places)).repeat(gathers.fold), len(jax.tree.leaves(centres)[0])
    half_offset, displacement, live = jax.tree.map(jnp.ravel, (gathers.half_offset, gathers.displacement, gathers.live))
    image = nearest_class(half_offset, centres)
    fold = smooth_fold(jnp.zeros((len(places), classes)).at[bin, image].add(live).reshape(*gathers.shape, classes))
    weight = live * reciprocal(fold.reshape(-1, classes)[bin, image])
    ends = [jnp.stack(jax.tree.leaves(end), -1) for end in (displacement - half_offset, displacement + half_offset)]
    x, level = places[bin, None] + jnp.stack(ends, 1), jnp.broadcast_to(jnp.asarray(surface, float), gathers.shape)
    z = map_coordinates(level, [x[..., k] / size for k, size in enumerate(gathers.spacing)], 1, "nearest")
    samples = gathers.samples.reshape(len(bin), -1)
    traces = PlacedTraces(samples, x, z, weight, image, gathers.time, gathers.frequency, classes, fold=gathers.fold)
    return migrate_traces(traces, velocity, gathers.spacing, depth_step, surface=surface, reach=reach, region=region)
