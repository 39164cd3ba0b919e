"""The regular survey that the prediction needs, and moving traces to it and back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from jaxcrs.core.attributes import Attributes
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.compiling import Kernel
from jaxcrs.core.pytrees import take
from jaxcrs.methods.multiples.moving import Moves, moved, node_axis
from jaxcrs.methods.stacked_line import StackedLine
from jaxcrs.methods.workspace import Workspace
from jaxcrs.survey.signal import smooth_step
from jaxcrs.survey.tiling import Tile, shared_size

# Stations are two bins apart, halved or doubled until that is about this share of the dominant wavelength in the water.
STATION_STEP = 1 / 3
NODE_STEP = 0.5  # periods between the times at which attributes are kept
SMOOTH_PERIODS, SMOOTH_BINS = 1.0, 3.0  # standard deviations of the Gaussian that smooths them
BLOCK_BINS = 256  # bins whose attributes are smoothed at a time


@dataclass(frozen=True)
class Stations:
    """``count`` stations, ``step`` m apart from ``first``, with a trace from each to itself and the next ones.

    A place on the line is written as the complex number midpoint + i half-offset, m.
    """

    first: float
    step: float
    count: int
    offsets: int

    @classmethod
    def covering(cls, places: np.ndarray, bin_size: float, wavelength: float) -> "Stations":
        """Stations for traces at these places, which coincide with their sources and receivers as far as can be."""
        step = 2 * bin_size * 2.0 ** np.clip(round(np.log2(STATION_STEP * wavelength / (2 * bin_size))), -1, 3)
        ends = np.concatenate([places.real - places.imag, places.real + places.imag])
        phase = np.angle(np.exp(2j * np.pi * ends / step).sum()) / (2 * np.pi)
        first = step * (np.floor(ends.min() / step - phase + 0.5) + phase)
        count, offsets = (round(length / step) + 1 for length in (ends.max() - first, 2 * places.imag.max()))
        return cls(float(first), float(step), count, offsets + 1)

    @property
    def places(self) -> np.ndarray:
        """The places of the (count x offsets,) traces."""
        half_offset = self.step / 2 * np.arange(self.offsets)
        return (self.first + self.step * np.arange(self.count)[:, None] + half_offset * (1 + 1j)).ravel()


class SmoothAttributes:
    """The attributes of a line's first events, smoothed so that a trace that is moved along them does not tear."""

    def __init__(self, line: StackedLine, time: TimeAxis, workspace: Workspace) -> None:
        self.time, self.stride = time, max(round(NODE_STEP / line.frequency / time.step), 1)
        self.bins, self.spacing = line.bins, line.size
        nodes = np.rint(line.time.index(node_axis(time, self.stride).values)).astype(int).clip(0, line.time.count - 1)
        self.values = workspace.zeros("attributes", (self.bins, 3, len(nodes)))
        sigma, halo = (SMOOTH_BINS, SMOOTH_PERIODS / line.frequency / line.time.step), round(4 * SMOOTH_BINS)
        for first in range(0, self.bins, BLOCK_BINS):
            found = take(line.read(np.arange(first - halo, first + BLOCK_BINS + halo).clip(0, self.bins - 1), 1), 0)
            weight = (found.coherence.astype(float) ** 2 + 1e-6) * (found.attributes.nip_curvature > 0)
            # Traces are moved only a little way, for which the hyperbola serves whatever the run's operator.
            parts = found.attributes.slope, found.attributes.normal_curvature, found.attributes.nip_curvature, 1.0
            *sums, total = (gaussian_filter(weight * part, sigma)[halo:-halo, nodes] for part in parts)
            means = np.stack(sums, 1) / (total[:, None] + 1e-300)
            self.values[first : first + BLOCK_BINS] = means[: self.bins - first]

    def at(self, midpoints: np.ndarray) -> Attributes:
        """The (midpoints, nodes) attributes of the nearest bins."""
        bins = np.rint(midpoints / self.spacing).astype(int).clip(0, self.bins - 1)
        return Attributes(*self.values[bins].swapaxes(0, 1))


class Averaging(NamedTuple):
    """So many ``neighbours`` make a trace, weighted by a Gaussian of ``width`` station steps."""

    neighbours: int
    width: float
    denoise: bool = False


def _moved(block: tuple[jax.Array, Moves], **options: Any) -> jax.Array:
    return moved(*block, **options)


class Mover:
    """Makes traces at the ``wanted`` places from the nearest ``given`` ones, ``size`` at a time.

    Stations are ``step`` m apart. A trace fades out as its nearest neighbour goes from ``reach`` m to twice as far.
    """

    def __init__(
        self, given: np.ndarray, wanted: np.ndarray, size: int, averaging: Averaging, step: float, reach: float
    ) -> None:
        self.given, self.wanted, self.size, self.reach = given, wanted, size, reach
        self.width, self.denoise = averaging.width * step, averaging.denoise
        self.tree, self.ranks = KDTree(np.column_stack([given.real, given.imag])), min(averaging.neighbours, len(given))
        self.tiles: list[Tile] = [(first,) for first in range(0, len(wanted), size)]
        self.most_read = shared_size(max(len(np.unique(self._neighbours(tile)[1])) for tile in self.tiles))

    def _neighbours(self, tile: Tile) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A block's places, and the numbers and weights of their neighbours. The last place fills up the last block."""
        places = self.wanted[np.minimum(tile[0] + np.arange(self.size), len(self.wanted) - 1)]
        distance, index = self.tree.query(np.column_stack([places.real, places.imag]), range(1, self.ranks + 1))
        nearest = distance[:, :1]
        weight = np.exp((nearest**2 - distance**2) / (2 * self.width**2))
        return places, index, weight / weight.sum(1, keepdims=True) * smooth_step(2 - nearest / self.reach)

    def __call__(
        self, read: Callable[[np.ndarray], np.ndarray], attributes: SmoothAttributes, workspace: Workspace, label: str
    ) -> Iterator[tuple[int, np.ndarray]]:
        """The number of each block's first place, and its traces. ``read`` gives the given traces by their numbers."""

        def load(tile: Tile) -> tuple[np.ndarray, Moves]:
            places, index, weight = self._neighbours(tile)
            needed, trace = np.unique(index, return_inverse=True)
            geometry = weight, self.given[index].real - places.real[:, None], self.given[index].imag
            moves = Moves(
                attributes.at(places.real),
                places.imag.astype(np.float32),
                trace.reshape(index.shape).astype(np.int32),
                *(values.astype(np.float32) for values in geometry),
            )
            return np.pad(read(needed), [(0, self.most_read - len(needed)), (0, 0)]), moves

        kernel = Kernel.of(_moved, fuse_sums=True, time=attributes.time, stride=attributes.stride, denoise=self.denoise)
        for (first,), traces in workspace.map(kernel, load, self.tiles, label):
            yield first, traces[: len(self.wanted) - first]
