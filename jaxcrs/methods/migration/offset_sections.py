"""Classes of offset, and the common-offset sections that prestack time migration takes."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxcrs.coherence.spline import Spline
from jaxcrs.coherence.summation import recorded
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.batching import map_points
from jaxcrs.core.display import short_repr
from jaxcrs.core.gathers import STATIC, Gathers, Region, within
from jaxcrs.core.numerics import array_module, matmul, reciprocal, root
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import Array, Real, RealTree
from jaxcrs.core.storing import stored
from jaxcrs.core.tracing import ahead_of_time, compiled
from jaxcrs.core.vectors import Vector, dot
from jaxcrs.errors import InputError

MOST_CLASSES = 16
CLASS_FOLD = 2  # a class has at least this many traces in a typical bin, so that it has few gaps
FOLD_BINS = 8  # the fold of a class is averaged over this many bins each way
LEAST_FOLD = 0.3  # and counts as no less than this share of its greatest


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class OffsetSections:
    """Traces at the centres of all bins, with the same few offsets in each. :func:`offset_sections` makes them.

    Attributes:
        samples: (*bins, classes, samples).
        fold: (*bins, classes): how many traces each is the mean of.
        half_offsets: (classes,), m. They are a :class:`Vector` in a volume.
        time: the time axis.
        spacing: the size of a bin along each bin axis, m.
        frequency: dominant frequency, Hz.
    """

    samples: Float[Array, "*bins classes samples"]
    fold: Float[Array, "*bins classes"]
    half_offsets: RealTree
    time: TimeAxis = field(metadata=STATIC)
    spacing: tuple[float, ...] = field(metadata=STATIC)
    frequency: float = field(metadata=STATIC)

    __repr__ = short_repr

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of bins along each bin axis."""
        return tuple(self.fold.shape[:-1])


def class_centres(half_offset: np.ndarray, fold: float, azimuths: bool) -> RealTree:
    """The half-offsets of classes with about equally many traces, from those of some traces. A volume's are complex.

    With several ``azimuths``, each range of lengths is divided into sectors.
    """
    count, size = int(np.clip(fold // CLASS_FOLD, 1, MOST_CLASSES)), np.abs(half_offset)
    sectors = int(np.sqrt(count)) if azimuths else 1
    rings = count // sectors
    ring = np.searchsorted(np.quantile(size, np.arange(1, rings) / rings), size)
    turn = np.exp(2j * np.angle(half_offset))  # by reciprocity, opposite offsets are the same
    number = np.unique(sectors * ring + np.rint(sectors * np.angle(turn) / (2 * np.pi)) % sectors, return_inverse=True)[
        1
    ]
    length = (np.bincount(number, size) / np.bincount(number)).astype(np.float32)
    if not np.iscomplexobj(half_offset):
        return length
    angle = (np.arctan2(np.bincount(number, turn.imag), np.bincount(number, turn.real)) / 2).astype(np.float32)
    return Vector(length * np.cos(angle), length * np.sin(angle))


def as_classes(half_offsets: RealTree, axes: int) -> RealTree:
    """The centres of classes as arrays, checked to suit a line or a volume."""
    if isinstance(half_offsets, Vector) != (axes == 2):
        raise InputError("half_offsets must be an array on a line, and a jaxcrs.Vector of two arrays in a volume.")
    return Vector(*map(jnp.asarray, (half_offsets.x, half_offsets.y))) if axes == 2 else jnp.asarray(half_offsets)


def nearest_class(half_offset: RealTree, centres: RealTree) -> Array:
    """The class of each of some (traces,) half-offsets, or of their opposites."""
    own, each = take(half_offset, np.s_[:, None]), take(centres, None)
    return (dot(each, each) - 2 * abs(dot(own, each))).argmin(1)


def smooth_fold(count: Any) -> Any:
    """The (*bins, classes) numbers of traces, averaged over the bins around each.

    It has a floor, so that the few traces at the end of a line or beside a gap are not made to stand for all of it.
    """
    xp, window = array_module(count), np.hanning(2 * FOLD_BINS + 3)[1:-1] / (FOLD_BINS + 1)
    for axis, size in enumerate(count.shape[:-1]):
        around = np.pad(np.arange(size), FOLD_BINS, "symmetric")
        count = sum(float(share) * xp.take(count, around[k : k + size], axis) for k, share in enumerate(window))
    return xp.maximum(count, LEAST_FOLD * count.max(tuple(range(count.ndim - 1)), keepdims=True))


def _with_neighbours(values: jax.Array, axes: int) -> jax.Array:
    """The sums over each bin and those that touch it."""
    for axis, size in enumerate(values.shape[:axes]):
        padded = jnp.pad(values, [(int(k == axis),) * 2 for k in range(values.ndim)])
        values = sum((jax.lax.slice_in_dim(padded, k, k + size, axis=axis) for k in (0, 2)), values)
    return values


@ahead_of_time("region")
def offset_sections(
    gathers: Gathers,
    velocity: Real,
    half_offsets: RealTree,
    *,
    region: Region | None = None,
) -> OffsetSections:
    """Average each bin's traces in classes of offset, after NMO from their own offsets to that of the nearest class.

    A class with no trace in a bin takes the mean of the bins that touch it. It is linear in the samples.

    Args:
        gathers: the traces.
        velocity: RMS velocity at each sample of all the bins, m/s.
        half_offsets: (classes,): the centres of the classes, m. They are a :class:`Vector` in a volume.
        region: the bins to return, as a range for each bin axis; by default all.

    Returns:
        The :class:`OffsetSections` of the region, in the traces' amplitude units.
    """
    centres = as_classes(half_offsets, len(gathers.shape))
    samples, fold = _averaged(gathers, velocity, centres, region)
    return OffsetSections(samples, fold, centres, gathers.time, gathers.spacing, gathers.frequency)


@compiled("region")
def _averaged(
    gathers: Gathers, velocity: Real, centres: RealTree, region: Region | None
) -> tuple[jax.Array, jax.Array]:
    time, axes = gathers.time, len(gathers.shape)
    squares, t0 = dot(centres, centres), np.maximum(time.values, 0)

    def one_bin(
        samples: jax.Array, half_offset: RealTree, live: jax.Array, onset: jax.Array, rms: jax.Array
    ) -> jax.Array:
        number = nearest_class(half_offset, centres)
        # What arrives at a class at some time has the velocity of its own zero-offset time.
        arrival = jax.lax.cummax(root(t0[None] ** 2 + 4 * squares[:, None] / rms[None] ** 2), 1)
        nip = stored(jax.vmap(jnp.interp, (None, 0, None))(t0, arrival, 4 / rms**2))
        more = dot(half_offset, half_offset) - squares[number]
        times = stored(root(t0[None] ** 2 + more[:, None] * nip[number]))
        weight = live[:, None] * recorded(times, onset[:, None], time)
        member = (number[None] == np.arange(len(squares))[:, None]).astype(weight.dtype)
        values = stored(weight * Spline.through(samples, time).at(times))
        return matmul(member, values) * reciprocal(matmul(member, weight), 0.5)

    rms = jnp.broadcast_to(velocity, (*gathers.shape, time.count)).astype(float)
    each = gathers.samples, gathers.half_offset, gathers.live, gathers.onset, rms
    means = map_points(one_bin, each, gathers.shape)
    number = nearest_class(jax.tree.map(jnp.ravel, gathers.half_offset), centres).reshape(gathers.live.shape)
    fold = (jax.nn.one_hot(number, len(squares)) * gathers.live[..., None]).sum(-2)
    share = (fold == 0) * reciprocal(_with_neighbours(1.0 * (fold > 0), axes))
    return (means + share[..., None] * _with_neighbours(means, axes))[within(region)], fold[within(region)]
