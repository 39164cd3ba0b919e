"""Separating the diffractions of a whole stack, in passes over its blocks."""

import logging
import math
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxcrs.coherence.significance import presence
from jaxcrs.coherence.wavelets import Columns
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.axes import Profile
from jaxcrs.core.batching import map_points
from jaxcrs.core.compiling import Kernel
from jaxcrs.core.gathers import as_position, within
from jaxcrs.inspection.planning import search_space
from jaxcrs.methods.diffractions.guide import SMOOTHING, Guide, flat_nip_of
from jaxcrs.methods.diffractions.layout import Layout, resolving_half_width, windows_of
from jaxcrs.methods.diffractions.peel import Found, peel
from jaxcrs.runs.blocks.memory import FLOAT_BYTES
from jaxcrs.runs.blocks.room import blocks_covering
from jaxcrs.runs.blocks.sharing import share_blocks
from jaxcrs.runs.encoding import Encoding
from jaxcrs.runs.reopening import encoding_of
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.spilling import spilled_zeros
from jaxcrs.survey.survey import gathered
from jaxcrs.survey.tiling import Tile

log = logging.getLogger("jaxcrs")
PASSES = 3  # the most events that are told apart at one sample
TREND_BINS = 256  # the velocity's trend is measured on this many bins
STRIDES_IN_APERTURE, FEWEST_STRIDES = 4, 2  # from one column to the next, in the typical half-width and in the least
VOLUME_STRIDES = 3  # in a volume's half-width; four take twice as long, and gain 0.1 dB
MOST_VOLUME_BINS = 24  # limit on a volume's half-width: the cost of a column grows with its cube
# Slopes go up to this many times that of a horizontal ray, in the lowest velocity after this share of the record.
STEEPEST, SHALLOW = 1.1, 1 / 8
TOO_SMALL = 1.5  # a warning is given if the half-width that is wanted is this many times the largest possible
BLOCK_FLOATS = 30  # empirical allowance: floats that the kernel holds for each sample of a block


def _events_at_nodes(run: StoredRun, bins: np.ndarray) -> dict[str, np.ndarray]:
    """The run's sections at the nodes of some bins, as (*bins, events, nodes) arrays."""
    samples = windows_of(run.time, run.settings.frequency).samples
    sections = run.read_events(bins, "coherence", "fold")
    return {name: np.moveaxis(values[..., samples], 0, -2) for name, values in sections.items()}


@partial(jax.jit, static_argnames=("encoding", "noise_level"))
def _decoded(sections: dict[str, Any], encoding: Encoding, noise_level: float) -> tuple[Attributes, jax.Array]:
    """The attributes in some sections, and how far each is trusted, from 0 to 1."""
    attributes = encoding.decode(sections)
    present = (sections["weight"] > 0) & (flat_nip_of(attributes) > 0)
    return attributes, present * presence(sections["coherence"] * sections["fold"], noise_level)


def _trend(run: StoredRun, encoding: Encoding) -> np.ndarray:
    """(nodes,): the C of a flat event, averaged over the survey and smooth in time."""
    from scipy.ndimage import gaussian_filter1d

    bins = np.unique(np.linspace(0, run.grid.size - 1, TREND_BINS).astype(int))
    attributes, trust = jax.device_get(_decoded(_events_at_nodes(run, bins), encoding, run.noise_level))
    flat, (low, high) = flat_nip_of(attributes)[:, 0], search_space(run.settings).nip_range(encoding.time.values)
    # Between events the run's attributes are interpolated, and count for a little.
    weight = (trust[:, 0] + 1e-3) * (flat > 0) + 1e-9
    values = np.log(np.where(flat > 0, flat, np.sqrt(low * high)))
    total, count = (gaussian_filter1d(part.sum(0), SMOOTHING / 4) for part in (weight * values, weight))
    return np.exp(total / count).astype(np.float32)


def _peel_block(
    block: tuple[Any, ...], encoding: Encoding, noise_level: float, layout: Layout, max_slope: float, threshold: float
) -> tuple[jax.Array, jax.Array, Found]:
    samples, live, sections, trend, bedding = block
    events = _decoded(sections, encoding, noise_level)
    guide = map_points(partial(Guide.of, trend=trend), events, bedding.shape[:-2])
    *models, found = peel(
        samples, live, guide, as_position(bedding), layout=layout, max_slope=max_slope, threshold=threshold
    )
    reflections, diffractions = (model * live[within(layout.columns.region)][..., None] for model in models)
    return reflections, diffractions, found


class Separation:
    """The diffractions of a run's stack. Making one does the work.

    Each pass takes the strongest event at every node away, so that the next can find what lay under it.

    Args:
        run: a run of prestack data.
        threshold: the diffraction weight from which an event is a diffraction.
        serving: keep the events too, at columns that include every ``serving``-th bin.

    Attributes:
        section: (bins, samples): the diffractions.
        stride: bins from one column to the next.
        found: if ``serving``, each pass's events, as (*columns, nodes) arrays.
    """

    def __init__(self, run: StoredRun, threshold: float, serving: int | None = None) -> None:
        self.run, grid, frequency = run, run.grid, run.settings.frequency
        encoding = replace(encoding_of(run), time=windows_of(run.time, frequency).nodes)
        self._trend = _trend(run, encoding)
        aperture, self.stride = self._aperture(encoding.time.values, serving)
        size = FLOAT_BYTES * BLOCK_FLOATS * run.time.count
        advice = "Stack again with larger bins, or with a shorter record."
        self._tiling = blocks_covering(grid, aperture.radius, size, stride=self.stride, largest=256, advice=advice)
        # A block also holds the next block's first columns, which its last bins are blended with.
        region = tuple(range(own.start, own.stop + (self.stride > 1)) for own in self._tiling.region)
        self._columns = Columns(region, self.stride)
        layout = Layout(self._tiling.padded, grid.spacing, run.time, frequency, aperture, self._columns)
        horizontal = math.sqrt(self._trend[int(SHALLOW * len(self._trend)) :].max())
        # A slope of one period a bin cannot be told from a flat one.
        max_slope = min(STEEPEST * horizontal, 1 / (frequency * min(grid.spacing)))
        static: dict[str, Any] = {"noise_level": run.noise_level, "max_slope": max_slope, "threshold": threshold}
        self.section = spilled_zeros((grid.size, run.time.count))
        self.found = self._peel(Kernel.of(_peel_block, encoding=encoding, layout=layout, **static), bool(serving))

    def _aperture(self, t0: np.ndarray, serving: int | None) -> tuple[Aperture, int]:
        """The aperture that tells diffractions from reflections at these times, and the stride that suits it."""
        grid = self.run.grid
        extent = max(n * size for n, size in zip(grid.shape, grid.spacing, strict=True))
        widest = min(extent, MOST_VOLUME_BINS * max(grid.spacing)) if grid.volume else extent
        wanted = resolving_half_width(t0, self._trend, self.run.settings.frequency)
        typical, possible = np.median(wanted), min(widest, extent / 2)
        if typical > TOO_SMALL * possible:
            log.warning(
                "Diffractions need a half-width of %.3g m to be told from reflections, and this survey's size and "
                "bins allow %.3g m. Some of each will be taken for the other.",
                typical,
                possible,
            )
        width = np.minimum(wanted, widest)
        bins = np.median(width) / max(grid.spacing)
        stride = max(round(bins / VOLUME_STRIDES) if grid.volume else int(bins / STRIDES_IN_APERTURE), 1)
        if serving:
            divisors = [n for n in range(1, serving + 1) if serving % n == 0]
            stride = min(divisors, key=lambda n: abs(math.log(n / stride)))
        width = np.maximum(width, FEWEST_STRIDES * stride * max(grid.spacing))
        log.info("Searching for diffractions in half-widths of %.3g to %.3g m.", width.min(), width.max())
        return Aperture(Profile(tuple(t0), tuple(width)), 0.0, taper=1.0), stride

    def found_at(self, bins: np.ndarray) -> Found:
        """(passes, *bins.shape, nodes): the events of the column at or before each bin. Bin -1 has none."""
        index = np.unravel_index(np.maximum(bins, 0), self.run.grid.shape)
        columns, present = tuple(axis // self.stride for axis in index), bins >= 0

        def passes(*leaves: np.ndarray) -> np.ndarray:
            return np.stack([(leaf[columns].T * present.T).T for leaf in leaves])

        found: Found = jax.tree.map(passes, *self.found)
        return found

    def _own_columns(self, tile: Tile) -> tuple[slice, ...]:
        """Where a block's columns are among those of the whole grid."""
        counts = self._columns.bins(self._tiling.padded).shape
        return tuple(slice(k // self.stride, k // self.stride + n) for k, n in zip(tile, counts, strict=True))

    def _load(self, rest: Any, bedding: np.ndarray | None, tile: Tile) -> tuple[Any, ...]:
        """A block of what remains of the stack, with the run's events and the first pass's slopes at its columns."""
        shape, bins, columns = self.run.grid.shape, self._tiling.with_halo(tile), self._own_columns(tile)
        # A column past the edge of the grid takes the attributes of the last bin.
        nearest = np.ravel_multi_index(tuple(np.mgrid[columns] * self.stride), shape, mode="clip")
        unknown = np.full((*nearest.shape, len(self._trend), len(shape)), np.nan, np.float32)
        samples = gathered(rest, bins)
        slopes = unknown if bedding is None else bedding[columns]
        return samples, samples.any(-1), _events_at_nodes(self.run, nearest), self._trend, slopes

    def _peel(self, kernel: Kernel, keep: bool) -> list[Found]:
        """Run the passes, and add up their diffractions. Returns their events if they are to be kept."""
        tiling, passes = self._tiling, list[Found]()
        counts = tuple(part.stop for part in self._own_columns(tiling.tiles[-1]))
        bedding = spilled_zeros((*counts, len(self._trend), len(counts)))
        own = tuple(slice(size) for size in tiling.size)
        rest: Any = self.run.file("stack")
        for number in range(PASSES):
            load, left = partial(self._load, rest, bedding if number else None), spilled_zeros(self.section.shape)
            label = f"Diffractions, pass {number + 1} of {PASSES}"
            for tile, (reflections, diffractions, found) in share_blocks(kernel, load, tiling, label):
                bins, columns = tiling.own(tile), self._own_columns(tile)
                inside = bins >= 0
                self.section[bins[inside]] += diffractions[own][inside]
                left[bins[inside]] = rest[bins[inside]] - (reflections + diffractions)[own][inside]
                if not number:
                    bedding[columns] = np.stack(jax.tree.leaves(found.attributes.slope), -1)
                if keep:
                    if len(passes) == number:
                        passes.append(jax.tree.map(lambda x: spilled_zeros(counts + x.shape[len(counts) :]), found))
                    for whole, part in zip(jax.tree.leaves(passes[-1]), jax.tree.leaves(found), strict=True):
                        whole[columns] = part
            rest = left
        return passes
