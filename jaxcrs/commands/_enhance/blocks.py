"""Partial stacks block by block: their settings for one survey, and the blocks that it is cut into."""

import math
from collections.abc import Callable, Iterator

import jax
import numpy as np

from jaxcrs.commands._enhance.settings import EnhanceSettings
from jaxcrs.core.compiling import Kernel
from jaxcrs.core.gathers import Gathers, Region
from jaxcrs.inspection.stack_plan import stack_aperture
from jaxcrs.methods.enhancement.partial import column_stride
from jaxcrs.methods.enhancement.wanted import Wanted, usual_offset_aperture
from jaxcrs.runs.blocks.memory import FLOAT_BYTES, TRACE_COPIES
from jaxcrs.runs.blocks.resuming import map_blocks
from jaxcrs.runs.blocks.room import blocks_covering
from jaxcrs.runs.encoding import Encoding
from jaxcrs.runs.reopening import encoding_of, run_operator
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.offset_vectors import chosen_azimuths, half_offsets, offset_vectors
from jaxcrs.survey.tiling import Tiling, Work
from jaxcrs.traveltime.crs import Operator

OUTPUT_COPIES = 3  # empirical allowance for the copies of a bin's regular traces that a kernel holds at once
VOLUME_COPIES = 11  # and for those of a volume's recorded traces, with the run's many sections
BLOCK_BINS = 48  # the most bins in a block of a line, for each partial stack in turn

CountedStacks = Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]
"""Each block's bins, their (bins, traces, samples) partial stacks, and how many recorded traces each is made from."""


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


def blocks_for(wanted: Wanted, binned: Binned, halos: int = 1, step: int = 1) -> tuple[Tiling, Region]:
    """Blocks with a halo for so many partial stacks in turn, and the bins of a block that are stacked.

    Each block begins at a multiple of ``step`` bins.
    """
    grid, fold = binned.binning.grid, binned.binning.fold.max()
    regular = 0 if wanted.half_offsets is None else OUTPUT_COPIES * len(wanted.half_offsets)
    traces = VOLUME_COPIES * fold + regular if grid.volume else halos * (TRACE_COPIES * fold + regular)
    size, stride = FLOAT_BYTES * traces * binned.survey.time.count, column_stride(wanted.aperture, grid.spacing)
    halo = halos * wanted.aperture.radius + (halos - 1) * stride * max(grid.spacing)
    tiling = blocks_covering(grid, halo, size, stride=math.lcm(stride, step), largest=BLOCK_BINS * halos)
    return tiling, tiling.covered(stride)


def stacks_of(kernel: Work, load: Callable[[np.ndarray], object], tiling: Tiling, title: str) -> CountedStacks:
    """Run a kernel of partial stacks on every block. ``load`` takes the numbers of a block's bins, halo included."""
    own = tuple(slice(size) for size in tiling.size)
    for tile, (traces, fold) in map_blocks(kernel, lambda tile: load(tiling.with_halo(tile)), tiling, title):
        bins = tiling.own(tile)
        yield bins[bins >= 0], traces[own][bins >= 0], fold[own][bins >= 0]


def _enhanced(
    block: tuple[Gathers, dict[str, jax.Array]], encoding: Encoding, wanted: Wanted, operator: Operator, region: Region
) -> tuple[jax.Array, jax.Array]:
    gathers, sections = block
    return wanted.stack(gathers, encoding.events(sections), sections["coherence"], operator, region)


def partial_stacks(run: StoredRun, binned: Binned, settings: EnhanceSettings, title: str) -> CountedStacks:
    """The partial stacks of all the run's events."""
    wanted = wanted_traces(run, binned, settings)
    tiling, region = blocks_for(wanted, binned)
    kernel = Kernel.of(
        _enhanced,
        fuse_sums=True,
        many_steps=True,
        encoding=encoding_of(run),
        wanted=wanted,
        operator=run_operator(run),
        region=region,
    )
    return stacks_of(kernel, lambda bins: (binned.gathers(bins), run.read_events(bins, "coherence")), tiling, title)
