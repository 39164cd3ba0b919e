"""Binned traces and stacked sections, as pytrees of static shape."""

import math
from dataclasses import dataclass, field
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from numpy.typing import DTypeLike

from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.display import short_repr
from jaxcrs.core.extensible import Extensible
from jaxcrs.core.relief import Relief
from jaxcrs.core.shapes import Array, Real, RealTree, TraceTree, Tree
from jaxcrs.core.vectors import Vector
from jaxcrs.errors import InputError

STATIC = {"static": True}
Region = tuple[range, ...]
"""A rectangular block of bins: a range along each bin axis."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Gathers(Extensible):
    """CMP gathers on regular bins, padded with dead traces to the same fold.

    ``bins`` below is one axis on a line and two in a volume, where positions are :class:`Vector` s.

    Attributes:
        samples: (*bins, fold, samples).
        displacement: (*bins, fold): each trace's midpoint minus its bin's centre, m.
        half_offset: (*bins, fold): from its midpoint to its receiver, m. It has a sign on a line too.
        live: (*bins, fold): 1 for a trace and 0 for padding.
        onset: (*bins, fold): the time before which a trace is muted, s.
        time: the time axis.
        spacing: the size of a bin along each bin axis, m.
        frequency: dominant frequency, Hz. Grid steps and windows follow from it.
        bandwidth: equivalent width of the power spectrum, Hz. The noise level of semblance follows from it.
        relief: the stations' elevations and the datum, or None on flat ground.
        numbers: (*bins, fold, 3): :attr:`trace`, :attr:`source` and :attr:`receiver`, or None if they are unknown.
            They are held as floats, so that gathers can be an argument of ``jax.grad``.
        survey_bin: (*bins,): each bin's row-major number in its survey, as a float, and -1 past the survey's edge. It
            keeps a block of gathers in its place. None stands for a whole survey.
        azimuth: in a narrow-azimuth volume, the direction of the offsets, in radians from the first bin axis towards
            the second. None if there are several.
        trace: (*bins, fold): each trace's number in its survey, from zero, and -1 for padding.
        source: (*bins, fold): the number of its source's station, likewise. Positions within half a bin are one
            station, and stations are numbered from west to east.
        receiver: (*bins, fold): the number of its receiver's station, in a series of its own.
    """

    samples: Float[Array, "*bins fold samples"]
    displacement: TraceTree
    half_offset: TraceTree
    live: Float[Array, "*bins fold"]
    onset: Float[Array, "*bins fold"]
    time: TimeAxis = field(metadata=STATIC)
    spacing: tuple[float, ...] = field(metadata=STATIC)
    frequency: float = field(metadata=STATIC)
    bandwidth: float = field(metadata=STATIC)
    relief: Relief | None = None
    numbers: Float[Array, "*bins fold 3"] | None = None
    survey_bin: Float[Array, " *bins"] | None = None
    azimuth: float | None = field(default=None, metadata=STATIC)

    __repr__ = short_repr

    def _number(self, column: int) -> Array:
        if self.numbers is None:
            raise InputError("These gathers do not know their traces' numbers. Make them with jaxcrs.to_gathers.")
        return self.numbers[..., column].astype(np.int32)

    @property
    def trace(self) -> Int[Array, "*bins fold"]:
        """Each trace's number in its survey."""
        return self._number(0)

    @property
    def source(self) -> Int[Array, "*bins fold"]:
        """The number of each trace's source station."""
        return self._number(1)

    @property
    def receiver(self) -> Int[Array, "*bins fold"]:
        """The number of each trace's receiver station."""
        return self._number(2)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of bins along each bin axis."""
        return tuple(self.live.shape[:-1])

    @property
    def fold(self) -> int:
        """The number of traces in each bin, padding included."""
        return int(self.live.shape[-1])

    @property
    def period(self) -> float:
        """Dominant period, s."""
        return 1 / self.frequency

    @property
    def places(self) -> Float[Array, " *bins"]:
        """Each bin's number in its survey: :attr:`survey_bin`, or else its number in these gathers."""
        return bin_numbers(self.shape).astype(np.float32) if self.survey_bin is None else self.survey_bin

    def flat(self, tree: Tree) -> Tree:
        """Merge the bin axes of every array in a pytree into one, in row-major order.

        Returns:
            The same pytree, with each (*bins, ...) array reshaped to (number of bins, ...).
        """
        axes = len(self.shape)
        return jax.tree.map(lambda leaf: jnp.reshape(leaf, (math.prod(self.shape), *leaf.shape[axes:])), tree)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Section(Extensible):
    """One trace for each bin of a line or a volume. ``np.asarray(section)`` gives its samples.

    Attributes:
        samples: (*bins, samples).
        time: the time axis.
        spacing: the size of a bin along each bin axis, m.
    """

    samples: Float[Any, "*bins samples"]
    time: TimeAxis = field(metadata=STATIC)
    spacing: tuple[float, ...] = field(metadata=STATIC)

    __repr__ = short_repr

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.samples, dtype, copy=copy)

    def __jax_array__(self) -> jax.Array:
        return jnp.asarray(self.samples)


class Gridded(Protocol):
    """Anything with the bins and the time axis of some gathers."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def time(self) -> TimeAxis: ...


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Points:
    """Points of a zero-offset section, each a bin and a time. The two arrays broadcast against each other.

    Attributes:
        bin: bin number, from zero; row-major in a volume. One outside the grid is refused, or if it is
            traced has no traces.
        t0: time, s.
    """

    bin: Int[Any, "..."]
    t0: Float[Any, "..."]

    __repr__ = short_repr

    @classmethod
    def everywhere(cls, gathers: Gridded) -> "Points":
        """Every sample of every bin.

        Returns:
            Points with (*bins, 1) bin numbers and (samples,) times, s.
        """
        return cls(bin_numbers(gathers.shape)[..., None], gathers.time.values)


def whole(shape: tuple[int, ...], region: Region | None) -> Region:
    """``region``, or all the bins of a grid of this shape if it is None."""
    return region or tuple(range(size) for size in shape)


def within(region: Region | None) -> tuple[slice, ...]:
    """The index that cuts a region out of an array of bins."""
    return tuple(slice(axis.start, axis.stop, axis.step) for axis in region or ())


def bin_numbers(shape: tuple[int, ...], region: Region | None = None) -> np.ndarray:
    """The row-major numbers of all bins, or of those in a range along each axis."""
    numbers = np.arange(math.prod(shape), dtype=np.int32).reshape(shape)
    return numbers[within(region)]


def as_position(coordinates: Array) -> RealTree:
    """A scalar or :class:`Vector` from an array whose last axis has one or two coordinates."""
    return coordinates[..., 0] if coordinates.shape[-1] == 1 else Vector(coordinates[..., 0], coordinates[..., 1])


@jax.tree_util.register_static
@dataclass(frozen=True)
class Neighbourhood:
    """The bins whose centres lie within ``radius`` metres of a bin's, on a grid of ``shape`` and ``spacing``."""

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    radius: float

    @property
    def steps(self) -> np.ndarray:
        """(neighbours, bin axes): how many bins away each neighbour is."""
        reach = [min(int(self.radius / size + 1e-3), n - 1) for size, n in zip(self.spacing, self.shape, strict=True)]
        steps = np.stack(np.meshgrid(*(np.arange(-n, n + 1) for n in reach), indexing="ij"), -1).reshape(-1, len(reach))
        return steps[np.linalg.norm(steps * self.spacing, axis=1) <= self.radius + 1e-3 * min(self.spacing)]

    @property
    def displacement(self) -> RealTree:
        """(neighbours,): from the central bin's centre to each neighbour's, m."""
        return as_position((self.steps * self.spacing).astype(np.float32))

    def around(self, bin: Real) -> tuple[jax.Array, jax.Array]:
        """The neighbours' bin numbers, on a new last axis, and whether each is on the grid."""
        bin = jnp.asarray(bin)[..., None]
        number = jnp.zeros_like(bin)
        stride = math.prod(self.shape)
        inside = (bin >= 0) & (bin < stride)
        for size, steps in zip(self.shape, self.steps.T.astype(np.int32), strict=True):
            stride //= size
            index = bin // stride % size + steps.reshape((1,) * (bin.ndim - 1) + (-1,))
            number = number + stride * jnp.clip(index, 0, size - 1)
            inside = inside & (index >= 0) & (index < size)
        return number, inside
