"""Partial stacks block by block: their settings for one survey, and the blocks that it is cut into."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.wavelets import Columns
from jaxcrs.commands._enhance.settings import EnhanceSettings
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Events
from jaxcrs.core.compiling import Kernel
from jaxcrs.core.gathers import Gathers, as_position, within
from jaxcrs.core.pytrees import take
from jaxcrs.inspection.stack_plan import operator_of, stack_aperture
from jaxcrs.methods.enhancement.column import ColumnStacker
from jaxcrs.methods.enhancement.partial import column_stride, stack_columns
from jaxcrs.runs.blocks.memory import FLOAT_BYTES, TRACE_COPIES
from jaxcrs.runs.blocks.room import blocks_covering
from jaxcrs.runs.blocks.sharing import share_blocks
from jaxcrs.runs.encoding import Encoding
from jaxcrs.runs.reopening import encoding_of
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.grid import Grid
from jaxcrs.survey.offset_vectors import chosen_azimuths, half_offsets, offset_vectors
from jaxcrs.survey.tiling import Tiling
from jaxcrs.traveltime.crs import Operator

OUTPUT_COPIES = 3  # empirical allowance for the copies of a bin's regular traces that a kernel holds at once
VOLUME_COPIES = 11  # and for those of a volume's recorded traces, with the run's many sections
# The default offset aperture, as a share of the range of offsets. A volume's traces are spread over every azimuth too.
LINE_APERTURE, VOLUME_APERTURE = 0.2, 0.4
FEWEST_BINS = 4  # the default offset aperture is at least this many bins
BLOCK_BINS = 48  # the most bins in a block of a line, for each partial stack in turn

Counted = tuple[jax.Array, jax.Array]
"""(*bins, traces, samples) partial stacks, and (*bins, traces): how many recorded traces each is made from."""
CountedStacks = Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]
"""Each block's bins, in a flat array, with their :data:`Counted` stacks. Only a job's first process gets them."""


def default_offset_aperture(offsets: np.ndarray, spacing: tuple[float, ...]) -> float:
    """The offset aperture for traces of these full offsets, m."""
    share = LINE_APERTURE * np.ptp(offsets) if len(spacing) == 1 else VOLUME_APERTURE * offsets.max()
    return float(max(share, FEWEST_BINS * max(spacing)))


def regular_offsets(binned: Binned, settings: EnhanceSettings) -> np.ndarray:
    """The :func:`offset_vectors` that are made at every bin. There are none if the input's own traces are made."""
    return offset_vectors(settings.offsets or (), chosen_azimuths(binned.binning, settings.azimuths))


@dataclass(frozen=True)
class PartialStacker:
    """Makes the partial stacks of a block.

    Attributes:
        encoding: that of the run's sections.
        aperture: the midpoint aperture.
        operator: the traveltime operator.
        half_offsets: each regular trace's half-offset along the bin axes, m; or None for the input's own traces.
        reach: how far in half-offset a trace may be from the one being made, m.
        columns: where a block's nodes are. :meth:`tiled` sets them.
    """

    encoding: Encoding
    aperture: Aperture
    operator: Operator
    half_offsets: tuple[tuple[float, ...], ...] | None
    reach: float
    columns: Columns = Columns((), 1)

    @classmethod
    def planned(cls, run: StoredRun, binned: Binned, settings: EnhanceSettings) -> "PartialStacker":
        """The stacker that the settings ask for."""
        used = np.minimum(binned.survey.offset[binned.binning.bin >= 0], run.settings.max_offset.largest)
        reach = (settings.offset_aperture or default_offset_aperture(used, run.grid.spacing)) / 2
        aperture = stack_aperture(run.settings, settings.midpoint_aperture)
        offsets = regular_offsets(binned, settings)
        regular = half_offsets(run.grid, offsets) if offsets.size else None
        return cls(encoding_of(run), aperture, operator_of(run.settings), regular, reach)

    def tiled(self, grid: Grid, fold: int, halos: int = 1) -> tuple["PartialStacker", Tiling]:
        """Blocks of gathers of this ``fold``, with a halo for so many partial stacks in turn, and their stacker."""
        regular = OUTPUT_COPIES * len(self.half_offsets or ())
        traces = VOLUME_COPIES * fold + regular if grid.volume else halos * (TRACE_COPIES * fold + regular)
        size, stride = FLOAT_BYTES * traces * self.encoding.time.count, column_stride(self.aperture, grid.spacing)
        halo = halos * self.aperture.radius + (halos - 1) * stride * max(grid.spacing)
        tiling = blocks_covering(grid, halo, size, stride=stride, largest=BLOCK_BINS * halos)
        # A block also stacks the next block's first columns, which its last bins are blended with.
        region = tuple(range(own.start, own.stop + (stride > 1)) for own in tiling.region)
        return replace(self, columns=Columns(region, stride)), tiling

    def places(self, gathers: Gathers) -> tuple[Any, Any]:
        """(*bins, traces): the displacements and half-offsets of the new traces, for all the bins of a block."""
        if not self.half_offsets:
            return gathers.displacement, gathers.half_offset
        half_offset = as_position(jnp.tile(np.array(self.half_offsets, np.float32), (*gathers.shape, 1, 1)))
        return half_offset * 0.0, half_offset

    def stack(self, gathers: Gathers, events: Events, coherence: jax.Array, exists: jax.Array) -> Counted:
        """The new traces of the columns' region, from the events and traces of the whole block.

        They have the input's own stations and statics. At regular offsets their ends stand on the datum. ``exists`` is
        zero for the bins past the edge of the survey.
        """
        region, bins = self.columns.region, within(self.columns.region)
        stacker = ColumnStacker(gathers, self.aperture, self.operator, self.reach)
        events, coherence = take((events, coherence), (slice(None), *bins))
        places = take(self.places(gathers), bins)
        return stack_columns(stacker, events, coherence, places, region, not self.half_offsets, exists[bins])

    def __call__(self, block: tuple[Gathers, dict[str, Any], jax.Array]) -> Counted:
        gathers, sections, exists = block
        return self.stack(gathers, self.encoding.events(sections), sections["coherence"], exists)


def stacks_of(
    kernel: Kernel | list[Kernel], load: Callable[[np.ndarray], Any], tiling: Tiling, title: str
) -> CountedStacks:
    """Run a kernel of partial stacks on every block. ``load`` takes the numbers of a block's bins, halo included."""
    blocks = share_blocks(kernel, lambda tile: load(tiling.with_halo(tile)), tiling, title, first_only=True)
    own = tuple(slice(size) for size in tiling.size)
    for tile, (traces, fold) in blocks:
        bins = tiling.own(tile)
        yield bins[bins >= 0], traces[own][bins >= 0], fold[own][bins >= 0]
