"""Partial stacks block by block: their settings for one survey, and the blocks that it is cut into."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from jaxcrs.commands._enhance.settings import EnhanceSettings
from jaxcrs.core.compiling import Kernel
from jaxcrs.core.gathers import Gathers, Region
from jaxcrs.core.shapes import RealTree
from jaxcrs.inspection.stack_plan import stack_aperture
from jaxcrs.methods.enhancement.partial import column_stride
from jaxcrs.methods.enhancement.wanted import Wanted, usual_offset_aperture
from jaxcrs.runs.blocks.memory import FLOAT_BYTES, TRACE_COPIES
from jaxcrs.runs.blocks.resuming import map_parts
from jaxcrs.runs.blocks.room import blocks_covering
from jaxcrs.runs.encoding import Encoding
from jaxcrs.runs.reopening import encoding_of, in_turns, merged, run_operator
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.offset_vectors import chosen_azimuths, half_offsets, offset_vectors
from jaxcrs.survey.tiling import Tile, Work
from jaxcrs.traveltime.crs import Operator

OUTPUT_COPIES = 3  # empirical allowance for the copies of a bin's regular traces that a kernel holds at once
VOLUME_COPIES = 11  # and for those of a volume's recorded traces, with the run's many sections
BLOCK_BINS = 48  # the most bins in a block of a line


class Stacks(NamedTuple):
    """The new traces of some ``bins``.

    Attributes:
        traces: (bins, traces, samples).
        fold: (bins, traces): how many recorded traces each is made from.
        slots: the numbers of the recorded traces at whose stations they are, unless they are at regular offsets.
    """

    bins: np.ndarray
    traces: np.ndarray
    fold: np.ndarray
    slots: np.ndarray


def regular_offsets(binned: Binned, settings: EnhanceSettings) -> np.ndarray:
    """The :func:`offset_vectors` that are made at every bin. There are none if the input's own traces are made."""
    return offset_vectors(settings.offsets or (), chosen_azimuths(binned.binning, settings.azimuths))


def wanted_traces(run: StoredRun, binned: Binned, settings: EnhanceSettings) -> Wanted:
    """The new traces that the settings ask for."""
    used = np.minimum(binned.survey.offset[binned.binning.bin >= 0], run.settings.max_offset.largest)
    width = settings.offset_aperture or usual_offset_aperture(used.min(), used.max(), run.grid.spacing)
    offsets = regular_offsets(binned, settings)
    regular = np.array(half_offsets(run.grid, offsets), np.float32) if offsets.size else None
    return Wanted(stack_aperture(run.settings, settings.midpoint_aperture), np.asarray(width / 2, np.float32), regular)


class PartialBlocks:
    """The blocks of a partial stack. They begin at multiples of ``step`` bins, and their halos reach such a bin.

    Attributes:
        wanted: the new traces.
        region: the bins of a block that are stacked.
    """

    def __init__(self, run: StoredRun, binned: Binned, settings: EnhanceSettings, step: int = 1) -> None:
        self.wanted = wanted = wanted_traces(run, binned, settings)
        self.binned, self.turn = in_turns(run, binned if wanted.half_offsets is None else merged(run, binned))
        grid, fold = run.grid, self.turn.limit
        regular = 0 if wanted.half_offsets is None else OUTPUT_COPIES * len(wanted.half_offsets)
        traces = (VOLUME_COPIES if grid.volume else TRACE_COPIES) * fold + regular
        size, stride = FLOAT_BYTES * traces * binned.survey.time.count, column_stride(wanted.aperture, grid.spacing)
        halo = max(math.ceil(int(wanted.aperture.radius / bin + 1e-3) / step) * step * bin for bin in grid.spacing)
        self.tiling = blocks_covering(grid, halo, size, stride=stride, multiple=step, largest=BLOCK_BINS)
        self.region = self.tiling.covered(stride * step)

    def stacks(
        self, kernel: Work, beside: Callable[[np.ndarray], tuple[RealTree, ...]], title: str
    ) -> Iterator[Stacks]:
        """Run a kernel on each block's gathers, and on what ``beside`` gives for the numbers of their bins.

        A block with a crowded bin is run again for each further :class:`Turn` of that bin.
        """
        tiling, binned, first = self.tiling, self.binned, self.turn

        def load(part: Tile) -> tuple[RealTree, ...]:
            bins = tiling.with_halo(part[:-1])
            return replace(binned, binning=replace(first, number=part[-1])).gathers(bins), *beside(bins)

        for tile, parts in map_parts(kernel, load, tiling, lambda tile: first.turns(tiling.own(tile)).max(), title):
            bins = tiling.own(tile)
            for number, part in enumerate(parts):
                new = (bins >= 0) & (number < first.turns(bins))
                traces, fold = (values[tuple(map(slice, tiling.size))][new] for values in part)
                yield Stacks(bins[new], traces, fold, replace(first, number=number).slots(bins[new]))


def _enhanced(
    block: tuple[Gathers, dict[str, jax.Array]], encoding: Encoding, wanted: Wanted, operator: Operator, region: Region
) -> tuple[jax.Array, jax.Array]:
    gathers, sections = block
    return wanted.stack(gathers, encoding.events(sections), sections["coherence"], operator, region)


def partial_stacks(run: StoredRun, binned: Binned, settings: EnhanceSettings, title: str) -> Iterator[Stacks]:
    """The partial stacks of all the run's events."""
    blocks = PartialBlocks(run, binned, settings)
    kernel = Kernel.of(
        _enhanced,
        fuse_sums=True,
        many_steps=True,
        encoding=encoding_of(run),
        wanted=blocks.wanted,
        operator=run_operator(run),
        region=blocks.region,
    )
    return blocks.stacks(kernel, lambda bins: (run.read_events(bins, "coherence"),), title)
