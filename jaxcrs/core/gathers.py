"""Binned traces and stacked sections, as pytrees of static shape."""

import math
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.relief import Relief
from jaxcrs.core.vectors import Vector

STATIC = {"static": True}
Region = tuple[range, ...]
"""A rectangular block of bins: a range along each bin axis."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Gathers:
    """CMP gathers on regular bins, padded with dead traces to the same fold.

    ``bins`` below is one axis on a line and two in a volume, where positions are :class:`Vector` s.

    Attributes:
        samples: (*bins, fold, samples).
        displacement: (*bins, fold): each trace's midpoint minus its bin's centre, m.
        half_offset: (*bins, fold), m.
        live: (*bins, fold): 1 for a trace and 0 for padding.
        onset: (*bins, fold): the time before which a trace is muted, s.
        time: the time axis.
        spacing: the size of a bin along each bin axis, m.
        frequency: dominant frequency, Hz. Grid steps and windows follow from it.
        bandwidth: equivalent width of the power spectrum, Hz. The noise level of semblance follows from it.
        relief: the stations' elevations and the datum, or None on flat ground.
    """

    samples: Any
    displacement: Any
    half_offset: Any
    live: Any
    onset: Any
    time: TimeAxis = field(metadata=STATIC)
    spacing: tuple[float, ...] = field(metadata=STATIC)
    frequency: float = field(metadata=STATIC)
    bandwidth: float = field(metadata=STATIC)
    relief: Relief | None = None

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

    def flat(self, tree: Any) -> Any:
        """Merge the bin axes of every array in a pytree into one, in row-major order.

        Returns:
            The same pytree, with each (*bins, ...) array reshaped to (number of bins, ...).
        """
        axes = len(self.shape)
        return jax.tree.map(lambda leaf: jnp.reshape(leaf, (math.prod(self.shape), *leaf.shape[axes:])), tree)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Section:
    """One trace for each bin of a line or a volume.

    Attributes:
        samples: (*bins, samples).
        time: the time axis.
        spacing: the size of a bin along each bin axis, m.
    """

    samples: Any
    time: TimeAxis = field(metadata=STATIC)
    spacing: tuple[float, ...] = field(metadata=STATIC)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Points:
    """Points of a zero-offset section, each a bin and a time. The two arrays broadcast against each other.

    Attributes:
        bin: bin number, from zero; row-major in a volume.
        t0: time, s.
    """

    bin: Any
    t0: Any

    @classmethod
    def everywhere(cls, gathers: Gathers) -> "Points":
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


def as_position(coordinates: Any) -> Any:
    """A scalar or :class:`Vector` from an array whose last axis has one or two coordinates."""
    return coordinates[..., 0] if coordinates.shape[-1] == 1 else Vector(coordinates[..., 0], coordinates[..., 1])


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
    def displacement(self) -> Any:
        """(neighbours,): from the central bin's centre to each neighbour's, m."""
        return as_position((self.steps * self.spacing).astype(np.float32))

    def around(self, bin: Any) -> tuple[jax.Array, jax.Array]:
        """The neighbours' bin numbers, on a new last axis, and whether each is on the grid."""
        bin = jnp.asarray(bin)[..., None]
        number = jnp.zeros_like(bin)
        inside = jnp.ones_like(bin, bool)
        stride = math.prod(self.shape)
        for size, steps in zip(self.shape, self.steps.T.astype(np.int32), strict=True):
            stride //= size
            index = bin // stride % size + steps.reshape((1,) * (bin.ndim - 1) + (-1,))
            number = number + stride * jnp.clip(index, 0, size - 1)
            inside = inside & (index >= 0) & (index < size)
        return number, inside
