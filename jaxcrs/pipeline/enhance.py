"""Partial stacks of a whole line: enhanced gathers, and gathers of diffractions or reflections alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxcrs.blocks.devices import Kernel, map_blocks
from jaxcrs.blocks.memory import trace_bytes
from jaxcrs.blocks.tiling import Tile, Tiling
from jaxcrs.imaging.diffractions import credible, diffraction_mask, followed
from jaxcrs.imaging.partial import partial_stack
from jaxcrs.io.labels import BinLabels, SurveyLabels
from jaxcrs.io.sources import input_paths
from jaxcrs.io.writer import writing
from jaxcrs.nouns.aperture import Aperture
from jaxcrs.nouns.attributes import Events
from jaxcrs.nouns.gathers import Gathers, Region, Section, within
from jaxcrs.nouns.vectors import take
from jaxcrs.pipeline.plan import encoding_of, operator_of, rebinned, stack_aperture
from jaxcrs.pipeline.product import Product
from jaxcrs.pipeline.traces import copy_traces
from jaxcrs.plot.panels import before_and_after
from jaxcrs.report.views import cmp_panels, gather_panel
from jaxcrs.runs.encoding import Encoding
from jaxcrs.runs.stored import StoredRun
from jaxcrs.settings.products import DiffractionSettings, EnhanceSettings
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.survey import Survey
from jaxcrs.traveltime.crs import Operator


@dataclass(frozen=True)
class PartialStacker:
    """Makes the new traces of a block's ``region``, from those within ``reach`` metres in half-offset."""

    encoding: Encoding
    aperture: Aperture
    operator: Operator
    settings: EnhanceSettings
    reach: float
    noise_level: float
    region: Region

    def __call__(self, block: tuple[Gathers, dict[str, Any]]) -> jax.Array:
        gathers, sections = block
        half_offset, displacement = take((gathers.half_offset, gathers.displacement), within(self.region))
        if self.settings.offsets:
            half_offset, displacement = np.array(self.settings.offsets, np.float32)[None] / 2, 0.0
        return partial_stack(
            gathers,
            *self._events(gathers, sections),
            self.aperture,
            self.operator,
            half_offset=half_offset,
            half_offset_reach=self.reach,
            displacement=displacement,
            region=self.region,
        )

    def _events(self, gathers: Gathers, sections: dict[str, Any]) -> tuple[Events, jax.Array]:
        """The region's events of the kind that is kept, and their coherence."""
        events, coherence = self.encoding.events(sections), sections["coherence"]
        if isinstance(self.settings, DiffractionSettings):
            mask, points = diffraction_mask(events.attributes, self.settings.threshold), _keeps_points(self.settings)
            period = round(gathers.period / gathers.time.step)
            kept = mask * credible(coherence, sections["fold"], self.noise_level, period) if points else 1 - mask
            events = replace(events, weight=events.weight * kept)
            if points and len(coherence) == 1:
                score = Section(coherence[0] * (events.weight[0] > 0.5), gathers.time, gathers.spacing)
                return followed(events.first, score, self.aperture, self.region)
        return take((events, coherence), (slice(None), *within(self.region)))


def _keeps_points(settings: EnhanceSettings) -> bool:
    return isinstance(settings, DiffractionSettings) and settings.keep == "diffractions"


def _partial_stacks(
    run: StoredRun, binned: Binned, settings: EnhanceSettings, title: str
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each block's bins, and their (bins, traces, samples) partial stacks."""
    used = np.minimum(binned.survey.offset[binned.binning.bin >= 0], run.settings.max_offset.largest)
    reach = float(settings.offset_aperture or max(np.ptp(used) / 5, 4 * run.grid.spacing[0])) / 2
    aperture = stack_aperture(run.settings, settings.midpoint_aperture)
    size = trace_bytes(binned) + 12.0 * len(settings.offsets or ()) * run.time.count
    tiling = Tiling.covering(run.grid, aperture.radius, size, largest=48)
    operator = operator_of(run.settings, cds=_keeps_points(settings))
    stacker = PartialStacker(encoding_of(run), aperture, operator, settings, reach, run.noise_level, tiling.region)

    def load(tile: Tile) -> tuple[Gathers, dict[str, Any]]:
        return binned.gathers(tiling.with_halo(tile)), run.read_events(tiling.with_halo(tile), "coherence", "fold")

    for tile, traces in map_blocks(Kernel(stacker), load, tiling.tiles, title):
        bins = tiling.own(tile)
        yield bins[bins >= 0], traces[bins >= 0]


def write_partial_stacks(
    run: StoredRun, survey: Survey, output: Path, settings: EnhanceSettings, overwrite: bool
) -> None:
    """Write partial stacks: at the input's traces, with its order and headers, or at regular offsets at every CMP."""
    title = f"Gathers of {settings.keep}" if isinstance(settings, DiffractionSettings) else "Enhanced gathers"
    product = Product(run, output, title, settings, overwrite, sources=input_paths(survey))
    if product.up_to_date:
        return
    binned = rebinned(run, survey)
    binning, offsets = binned.binning, np.array(settings.offsets or ())
    own, regular = SurveyLabels(survey, binning), BinLabels(run.grid, run.frame)
    fullest = np.flatnonzero(binning.fold >= 0.9 * binning.fold.max())
    shown = fullest[len(fullest) // 2]
    (before,) = cmp_panels(binned.survey, binning, np.array([shown]))
    with writing(output, run.time, run.frame, product.description, ensemble=len(offsets)) as writer:
        for bins, traces in _partial_stacks(run, binned, settings, title):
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
