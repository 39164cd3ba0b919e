"""Partial stacks of a whole line: enhanced gathers, and gathers of diffractions or reflections alone."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxcrs.coherence.wavelets import Columns
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Events
from jaxcrs.core.gathers import Gathers, Region, within
from jaxcrs.core.numerics import reciprocal
from jaxcrs.core.pytrees import take
from jaxcrs.io.labels import BinLabels
from jaxcrs.io.sources import input_paths
from jaxcrs.io.writer import TraceWriter, writing
from jaxcrs.jobs.blocks.devices import Kernel, map_blocks
from jaxcrs.jobs.blocks.memory import trace_bytes
from jaxcrs.jobs.blocks.tiling import Tile, Tiling
from jaxcrs.jobs.planning import encoding_of, rebinned
from jaxcrs.jobs.product import Product
from jaxcrs.jobs.runs.encoding import Encoding
from jaxcrs.jobs.runs.stored import StoredRun
from jaxcrs.jobs.trace_output import KeptHeaders, copy_traces
from jaxcrs.methods.crs.planning import operator_of, stack_aperture
from jaxcrs.methods.enhancement.kernels import column_stride, partial_stack
from jaxcrs.methods.enhancement.settings import EnhanceSettings
from jaxcrs.report.panels import before_and_after
from jaxcrs.report.views import cmp_panels, gather_panel
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.survey import Survey
from jaxcrs.traveltime.crs import Operator

OUTPUT_SAMPLE_BYTES = 12.0  # empirical allowance for each sample at regular offsets: three float32 copies


@dataclass(frozen=True)
class EventChoice:
    """Selects which of a run's events go into partial stacks. This base class takes them all."""

    @property
    def title(self) -> str:
        """What the gathers hold."""
        return "Enhanced gathers"

    @property
    def diffractions_only(self) -> bool:
        """Whether to stack along the operator's diffraction form."""
        return False

    def __call__(
        self, gathers: Gathers, events: Events, sections: dict[str, Any], aperture: Aperture, region: Region
    ) -> tuple[Events, jax.Array]:
        """The events to stack in a block's ``region``, and their coherence."""
        return take((events, sections["coherence"]), (slice(None), *within(region)))


@dataclass(frozen=True)
class PartialStacker:
    """Makes the partial stacks of a block's ``columns``. Each sums traces within ``reach`` m of its half-offset."""

    encoding: Encoding
    aperture: Aperture
    operator: Operator
    settings: EnhanceSettings
    reach: float
    choice: EventChoice
    columns: Columns

    def __call__(self, block: tuple[Gathers, dict[str, Any], jax.Array]) -> jax.Array:
        (gathers, sections, on_line), region = block, self.columns.region
        half_offset, displacement = take((gathers.half_offset, gathers.displacement), within(region))
        if self.settings.offsets:
            half_offset, displacement = np.array(self.settings.offsets, np.float32)[None] / 2, 0.0
        traces = partial_stack(
            gathers,
            *self.choice(gathers, self.encoding.events(sections), sections, self.aperture, region),
            self.aperture,
            self.operator,
            half_offset=half_offset,
            half_offset_reach=self.reach,
            displacement=displacement,
            region=region,
        )
        # A column past the end of the line has no events. Give its share of the last bins to the column before it.
        exists = self.columns.of(on_line[within(region)])[:, None].repeat(len(self.columns.steps), 1)
        return traces * reciprocal(self.columns.blend(exists))[:, None, None]


def _partial_stacks(
    run: StoredRun, binned: Binned, settings: EnhanceSettings, choice: EventChoice
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each block's bins, and their (bins, traces, samples) partial stacks."""
    used = np.minimum(binned.survey.offset[binned.binning.bin >= 0], run.settings.max_offset.largest)
    # The default is a fifth of the offset range, and at least four bins. Dividing by 2 turns it into a half-offset.
    reach = float(settings.offset_aperture or max(np.ptp(used) / 5, 4 * run.grid.spacing[0])) / 2
    aperture = stack_aperture(run.settings, settings.midpoint_aperture)
    size = trace_bytes(binned) + OUTPUT_SAMPLE_BYTES * len(settings.offsets or ()) * run.time.count
    stride = column_stride(aperture, run.grid.spacing)
    tiling = Tiling.covering(run.grid, aperture.radius, size, stride=stride, largest=48)
    # A block also stacks the next block's first column, which its last bins are blended with.
    (own,) = tiling.region
    columns = Columns((range(own.start, own.stop + (stride > 1)),), stride)
    operator = operator_of(run.settings, cds=choice.diffractions_only)
    stacker = PartialStacker(encoding_of(run), aperture, operator, settings, reach, choice, columns)

    def load(tile: Tile) -> tuple[Gathers, dict[str, Any], np.ndarray]:
        bins = tiling.with_halo(tile)
        return binned.gathers(bins), run.read_events(bins, "coherence", "fold"), (bins >= 0).astype(np.float32)

    for tile, traces in map_blocks(Kernel(stacker), load, tiling.tiles, choice.title):
        bins = tiling.own(tile)
        yield bins[bins >= 0], traces[: len(bins)][bins >= 0]


def write_partial_stacks(
    run: StoredRun,
    survey: Survey,
    output: Path,
    settings: EnhanceSettings,
    overwrite: bool,
    choice: EventChoice | None = None,
) -> None:
    """Write partial stacks: at the input's traces, with its order and headers, or at regular offsets at every CMP."""
    choice = choice or EventChoice()
    title = choice.title
    product = Product(run, output, title, settings, overwrite, sources=input_paths(survey))
    if product.up_to_date:
        return
    binned = rebinned(run, survey)
    binning, offsets = binned.binning, np.array(settings.offsets or ())
    own, regular = KeptHeaders(binned.survey, binning), BinLabels(run.grid, run.frame)
    # The picture shows the middle one of the CMPs that have nearly full fold.
    fullest = np.flatnonzero(binning.fold >= 0.9 * binning.fold.max())
    shown = fullest[len(fullest) // 2]
    (before,) = cmp_panels(binned.survey, binning, np.array([shown]))
    file: AbstractContextManager[TraceWriter]
    if settings.offsets:
        file = writing(output, run.time, run.frame, product.description, ensemble=len(offsets))
    else:
        file = own.writing(output, product.description)
    with file as writer:
        for bins, traces in _partial_stacks(run, binned, settings, choice):
            if settings.offsets:
                writer.write(*regular.gathers(bins, offsets, bins), traces.reshape(-1, run.time.count))
            else:
                slots = binning.slots(bins)
                writer.write(slots[slots >= 0], own(slots[slots >= 0]), traces[slots >= 0])
            if shown in bins:
                x = offsets if settings.offsets else before.x
                after = gather_panel(f"{title}, {before.title}", traces[shown - bins[0], : len(x)], x, run.time)
        if not settings.offsets:
            copy_traces(writer, own, survey.traces, np.flatnonzero(binning.bin < 0), keep=np.zeros(len(survey), bool))
    product.draw(before_and_after(replace(before, title=f"Before, {before.title}"), after))
