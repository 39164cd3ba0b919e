"""Separating the diffractions of a run's stack, in passes over its blocks."""

import itertools
import logging
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxcrs.core.attributes import Events
from jaxcrs.core.compiling import Kernel
from jaxcrs.core.gathers import Region
from jaxcrs.core.shapes import Array, Real, RealTree
from jaxcrs.methods.diffractions.peel import Found
from jaxcrs.methods.diffractions.search import PASSES, DiffractionSearch, trend_bins
from jaxcrs.runs.blocks.memory import FLOAT_BYTES
from jaxcrs.runs.blocks.resuming import map_blocks
from jaxcrs.runs.blocks.room import blocks_covering
from jaxcrs.runs.disk_array import DiskArray
from jaxcrs.runs.encoding import Encoding
from jaxcrs.runs.reopening import encoding_of, run_space
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.survey import Traces, gathered
from jaxcrs.survey.tiling import Tile

log = logging.getLogger("jaxcrs")

TOO_SMALL = 1.5  # a warning is given if the half-width that is wanted is this many times the largest possible
BLOCK_FLOATS = 30  # empirical allowance: floats that the kernel holds for each sample of a block
Sections = dict[str, RealTree]


def _known(sections: Sections, encoding: Encoding) -> tuple[Events, Array]:
    return Events(encoding.decode(sections), sections["weight"]), sections["coherence"] * sections["fold"]


def _trend(sections: Sections, search: DiffractionSearch, encoding: Encoding) -> jax.Array:
    return search.trend(*_known(sections, encoding))


def _peel(
    block: tuple[jax.Array, Sections, jax.Array, tuple[Array, Real] | None],
    search: DiffractionSearch,
    encoding: Encoding,
    trend: jax.Array,
    region: Region,
) -> tuple[jax.Array, jax.Array, Found]:
    samples, sections, bedding, datum = block
    return search.peel(samples, *_known(sections, encoding), trend, bedding, region, datum)


class Separation:
    """The diffractions of a run's stack. Making one does the work.

    Args:
        run: a run of prestack data.
        threshold: the diffraction weight from which an event is a diffraction.
        folder: where its arrays are kept.
        keep_events: keep the events too.

    Attributes:
        search: the search.
        section: (bins, samples): the diffractions.
        found: if they are kept, each pass's events, as (*columns, nodes) arrays.
    """

    def __init__(self, run: StoredRun, threshold: float, folder: Path, *, keep_events: bool = False) -> None:
        self.run, self.folder, grid = run, folder, run.grid
        self.search = search = DiffractionSearch.fitting(
            grid.shape,
            grid.spacing,
            run.time,
            run.settings.frequency,
            run_space(run),
            run.noise_level,
            threshold=threshold,
        )
        shared: dict[str, Any] = {"search": search, "encoding": replace(encoding_of(run), time=search.windows.nodes)}
        trend = np.asarray(Kernel.of(_trend, **shared)(self._at_nodes(trend_bins(grid.size))))
        self._say_half_widths(np.asarray(search.wanted_half_width(trend)))
        size = FLOAT_BYTES * BLOCK_FLOATS * run.time.count
        advice = "Stack again with larger bins, or with a shorter record."
        self._tiling = blocks_covering(grid, search.radius, size, stride=search.stride, largest=256, advice=advice)
        self.section = DiskArray.zeros(folder / "diffractions.npy", (grid.size, run.time.count))
        kernel = Kernel.of(
            _peel, fuse_sums=True, many_steps=True, trend=trend, region=self._tiling.covered(search.stride), **shared
        )
        self.found = self._passes(kernel, keep_events)

    def _at_nodes(self, bins: np.ndarray) -> Sections:
        """The run's sections at the nodes of some bins, as (events, *bins, nodes) arrays."""
        sections = self.run.read_events(bins, "coherence", "fold")
        return {name: values[..., self.search.windows.samples] for name, values in sections.items()}

    def _say_half_widths(self, wanted: np.ndarray) -> None:
        extent = max(n * size for n, size in zip(self.run.grid.shape, self.run.grid.spacing, strict=True))
        typical, possible = np.median(wanted), min(self.search.radius, extent / 2)
        if typical > TOO_SMALL * possible:
            log.warning(
                "Diffractions need a half-width of %.3g m to be told from reflections, and this survey's size and "
                "bins allow %.3g m. Some of each will be taken for the other.",
                typical,
                possible,
            )
        used = np.minimum(wanted, self.search.radius)
        log.info("Searching for diffractions in half-widths of %.3g to %.3g m.", used.min(), used.max())

    def found_at(self, bins: np.ndarray) -> Found:
        """(passes, *bins.shape, nodes): the events of the column at or before each bin. Bin -1 has none."""
        index = np.unravel_index(np.maximum(bins, 0), self.run.grid.shape)
        columns, present = tuple(axis // self.search.stride for axis in index), bins >= 0

        def passes(*leaves: DiskArray) -> np.ndarray:
            return np.stack([(leaf[columns].T * present.T).T for leaf in leaves])

        found: Found = jax.tree.map(passes, *self.found)
        return found

    def _own_columns(self, tile: Tile) -> tuple[slice, ...]:
        """Where a block's columns are among those of the whole grid."""
        stride = self.search.stride
        counts = (len(axis[::stride]) for axis in self._tiling.covered(stride))
        return tuple(slice(k // stride, k // stride + n) for k, n in zip(tile, counts, strict=True))

    def _load(self, rest: Traces, bedding: DiskArray | None, tile: Tile) -> tuple[RealTree, ...]:
        """A block of what remains of the stack, with the run's events and the first pass's slopes at its columns."""
        shape, columns = self.run.grid.shape, self._own_columns(tile)
        # A column past the edge of the grid takes the attributes of the last bin.
        nearest = np.ravel_multi_index(tuple(np.mgrid[columns] * self.search.stride), shape, mode="clip")
        unknown = np.full((*nearest.shape, self.search.windows.nodes.count, len(shape)), np.nan, np.float32)
        samples = gathered(rest, self._tiling.with_halo(tile))
        floating, bins = self.run.floating_datum, self._tiling.with_halo(tile)
        datum = floating and (floating.of_block(bins)[0].astype(np.float32), np.float32(floating.velocity))
        return samples, self._at_nodes(nearest), unknown if bedding is None else bedding[columns], datum

    def _passes(self, kernel: Kernel, keep: bool) -> list[Found]:
        """Run the passes, and add up their diffractions. Returns their events if they are to be kept."""
        tiling, passes, names = self._tiling, list[Found](), (self.folder / f"{k}.npy" for k in itertools.count())
        counts, own = tuple(part.stop for part in self._own_columns(tiling.tiles[-1])), tuple(map(slice, tiling.size))

        def for_columns(block: np.ndarray) -> DiskArray:
            return DiskArray.zeros(next(names), counts + block.shape[len(counts) :])

        bedding = DiskArray.zeros(next(names), (*counts, self.search.windows.nodes.count, len(counts)))
        rest: Traces = self.run.file("stack")
        for number in range(PASSES):
            load = partial(self._load, rest, bedding if number else None)
            left = DiskArray.zeros(next(names), (self.run.grid.size, self.run.time.count))
            label = f"Diffractions, pass {number + 1} of {PASSES}"
            for tile, (reflections, diffractions, found) in map_blocks(kernel, load, tiling, label):
                bins, columns = tiling.own(tile), self._own_columns(tile)
                inside = bins >= 0
                self.section[bins[inside]] += diffractions[own][inside]
                left[bins[inside]] = rest[bins[inside]] - (reflections + diffractions)[own][inside]
                if not number:
                    bedding[columns] = np.stack(jax.tree.leaves(found.attributes.slope), -1)
                if keep:
                    if len(passes) == number:
                        passes.append(jax.tree.map(for_columns, found))
                    for whole, part in zip(jax.tree.leaves(passes[-1]), jax.tree.leaves(found), strict=True):
                        whole[columns] = part
            rest = left
        return passes
