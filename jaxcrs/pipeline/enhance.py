"""Partial stacks of a whole line: enhanced gathers, and gathers of diffractions alone."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxcrs.coherence.significance import presence
from jaxcrs.imaging.diffractions import diffraction_mask, followed
from jaxcrs.imaging.partial import partial_stack
from jaxcrs.io.labels import BinLabels, SurveyLabels
from jaxcrs.io.writer import writing
from jaxcrs.nouns.aperture import Aperture
from jaxcrs.nouns.gathers import Gathers, Section, within
from jaxcrs.nouns.vectors import take
from jaxcrs.pipeline.crs import rebinned, trace_bytes
from jaxcrs.pipeline.devices import Kernel, map_blocks
from jaxcrs.pipeline.encoding import Encoding, read_events
from jaxcrs.pipeline.plan import operator_of, stack_aperture
from jaxcrs.pipeline.product import Product
from jaxcrs.pipeline.run import Run
from jaxcrs.pipeline.settings import DiffractionSettings, EnhanceSettings
from jaxcrs.pipeline.tiling import Tiling
from jaxcrs.pipeline.traces import copy_traces, input_paths
from jaxcrs.pipeline.views import gather_panel
from jaxcrs.plot.panels import Panel, before_and_after
from jaxcrs.survey.survey import Survey
from jaxcrs.traveltime.crs import Operator


def _partial(
    block: tuple[Gathers, dict[str, Any]],
    encoding: Encoding,
    aperture: Aperture,
    operator: Operator,
    settings: EnhanceSettings,
    reach: float,
    level: float,
    region: tuple[range, ...],
) -> jax.Array:
    gathers, sections = block
    events, coherence = encoding.events(sections), sections["coherence"]
    keep = None
    if isinstance(settings, DiffractionSettings):
        keep = settings.keep
        mask = diffraction_mask(events.attributes, settings.threshold)
        # Some of the noise that the search has lined up has a diffraction's curvature, by chance.
        kept = mask * presence(coherence * sections["fold"], level) if keep == "diffractions" else 1 - mask
        events = replace(events, weight=events.weight * kept)
    if keep == "diffractions" and len(coherence) == 1:
        score = Section(coherence[0] * (events.weight[0] > 0.5), gathers.time, gathers.spacing)
        events, coherence = followed(take(events.attributes, 0), score, aperture, region)
    else:
        events, coherence = take((events, coherence), (slice(None), *within(region)))
    half_offset = gathers.half_offset[within(region)]
    displacement = gathers.displacement[within(region)]
    if settings.offsets:
        half_offset = np.array(settings.offsets, np.float32)[None] / 2
        displacement = 0.0
    return partial_stack(
        gathers, events, coherence, aperture, operator,
        half_offset=half_offset, offset_reach=reach, displacement=displacement, region=region,
    )  # fmt: skip


def write_partial_stacks(run: Run, survey: Survey, output: Path, settings: EnhanceSettings, overwrite: bool) -> None:
    """Write partial stacks at the input's traces, in its order and with its headers, or at regular offsets at every
    CMP.
    """
    keep = settings.keep if isinstance(settings, DiffractionSettings) else None
    title = f"Gathers of {keep}" if keep else "Enhanced gathers"
    product = Product(run, output, title, settings, overwrite, sources=input_paths(survey))
    binned = rebinned(run, survey)
    binning, offsets = binned.binning, np.array(settings.offsets or ())
    used = np.minimum(survey.offset[binning.bin >= 0], run._settings.max_offset.largest)
    reach = (settings.offset_aperture or max(np.ptp(used) / 5, 4 * binning.grid.spacing[0])) / 2
    aperture = stack_aperture(run._settings, settings.midpoint_aperture)
    tiling = Tiling.covering(
        run._grid, aperture.radius, trace_bytes(binned) + 12.0 * len(offsets) * run.time.count, largest=48
    )
    operator = operator_of(run._settings, cds=keep == "diffractions")
    kernel = Kernel(
        _partial,
        (Encoding.of(run), aperture, operator, settings, float(reach), run._measured["noise_level"], tiling.region),
    )
    own = SurveyLabels(survey, binning)
    regular = BinLabels(run._grid, run._frame)
    fullest = np.flatnonzero(binning.fold >= 0.9 * binning.fold.max())
    shown, panels = fullest[len(fullest) // 2], list[Panel]()

    def load(tile: tuple[int, ...]) -> Any:
        return binned.gathers(tiling.with_halo(tile)), read_events(run, tiling.with_halo(tile), "coherence", "fold")

    with writing(
        output, run.time, run._frame, product.description, ensemble=len(offsets), sorting=2 if settings.offsets else 0
    ) as writer:
        for tile, traces in map_blocks(kernel, load, tiling.tiles, title):
            bins, slots = tiling.own(tile), binning.slots(tiling.own(tile))
            if settings.offsets:
                rows, rank = np.nonzero(np.broadcast_to((bins >= 0)[:, None], traces.shape[:2]))
                writer.write(
                    bins[rows] * len(offsets) + rank,
                    regular(bins[rows], offsets[rank], rank, len(offsets)),
                    traces[rows, rank],
                )
            elif (slots >= 0).any():
                writer.write(slots[slots >= 0], own(slots[slots >= 0]), traces[slots >= 0])
            for row in np.flatnonzero(bins == shown):
                members = slots[row][slots[row] >= 0]
                name = f"CMP {run._grid.numbers[0][shown]}"
                before = gather_panel(
                    f"Before, {name}", binned.survey.traces[members], survey.offset[members], run.time
                )
                after = (
                    (traces[row], offsets)
                    if settings.offsets
                    else (traces[row, : len(members)], survey.offset[members])
                )
                panels += before_and_after(before, gather_panel(f"{title}, {name}", after[0], after[1], run.time))
        if not settings.offsets:
            copy_traces(writer, own, survey.traces, np.flatnonzero(binning.bin < 0), keep=np.zeros(len(survey), bool))
    product.draw(panels, len(panels))
