"""Gathers of a survey's diffractions, or of its reflections."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.wavelets import Columns, Windows
from jaxcrs.commands._diffractions.separation import Separation
from jaxcrs.commands._diffractions.settings import DiffractionSettings
from jaxcrs.commands._enhance.blocks import Counted, CountedStacks, PartialStacker, stacks_of
from jaxcrs.core.compiling import Kernel
from jaxcrs.core.gathers import Gathers, within
from jaxcrs.methods.diffractions.gathers import as_events, bounded, predicted, reflection_weight
from jaxcrs.methods.diffractions.peel import Found
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.survey import gathered
from jaxcrs.traveltime.crs import Diffraction, Operator

Block = tuple[Gathers, dict[str, Any], jax.Array, Found, jax.Array]
"""Traces, the run's sections, the stack's diffractions as a section and as events, and which bins exist."""


def _less(gathers: Gathers, traces: jax.Array, columns: Columns) -> Gathers:
    """The gathers, with some traces taken from those of the columns' region."""
    bins = within(columns.region)
    return replace(gathers, samples=jnp.asarray(gathers.samples).at[bins].add(-traces * gathers.live[bins][..., None]))


def _reflections(block: Block, stacker: PartialStacker, cds: Operator, nodes: Columns) -> Counted:
    """Partial CRS stacks of the run's reflections.

    They would also pick up a diffraction where it runs along a reflection. So the diffractions that the stack predicts
    are taken out of the traces first.
    """
    gathers, sections, diffractions, found, exists = block
    events = stacker.encoding.events(sections)
    events = replace(events, weight=events.weight * reflection_weight(sections["event"], diffractions, gathers))
    cleared = _less(gathers, predicted(gathers, found, nodes, cds), nodes)
    return stacker.stack(cleared, events, sections["coherence"], exists)


def _diffractions(
    block: Block, reflections: Counted, stacker: PartialStacker, made_at: Columns, stride: int
) -> Counted:
    """Partial CDS stacks of the traces less the reflections. The stack's events are at every ``stride``-th bin."""
    gathers, _, _, found, exists = block
    rest = _less(gathers, reflections[0], made_at)
    traces, fold = stacker.stack(rest, *as_events(found, Windows.of(gathers)), exists)
    if stacker.half_offsets:
        displacement, half_offset = stacker.places(gathers)
        relief = gathers.relief and gathers.relief.on_datum(len(stacker.half_offsets))
        gathers = replace(gathers, half_offset=half_offset, displacement=displacement, relief=relief)
    expected = predicted(gathers, found, Columns(stacker.columns.region, stride), stacker.operator)
    return bounded(traces, expected, gathers), fold


def _widened(columns: Columns, radius: float, spacing: tuple[float, ...]) -> Columns:
    """The same columns, and those of the halo as far out as their aperture of ``radius`` m reaches."""
    region, stride = list[range](), columns.stride
    for own, size in zip(columns.region, spacing, strict=True):
        more = min(-(-int(radius / size + 1e-3) // stride), own.start // stride) * stride
        region.append(range(own.start - more, own.stop + more))
    return Columns(tuple(region), stride)


def separated_gathers(
    run: StoredRun,
    read: Callable[[np.ndarray], Gathers],
    fold: int,
    stacker: PartialStacker,
    settings: DiffractionSettings,
    title: str,
) -> CountedStacks:
    """The partial stacks of the kind of event that ``settings.keep`` names.

    ``read`` gives the gathers of a block's bins, with ``fold`` traces in each.
    """
    diffractions, operator = settings.keep == "diffractions", stacker.operator
    stacker, tiling = stacker.tiled(run.grid, fold, halos=1 + diffractions)
    (own, stride), cds = (stacker.columns.region, stacker.columns.stride), Diffraction(operator)
    separation = Separation(run, settings.threshold, serving=stride)
    spans = (range(axis.start % separation.stride, size) for axis, size in zip(own, tiling.padded, strict=True))
    nodes = Columns(tuple(spans), separation.stride)
    if diffractions:
        wider = _widened(stacker.columns, stacker.aperture.radius, run.grid.spacing)
        at_stations = replace(stacker, half_offsets=None, columns=wider)
        first = Kernel.of(_reflections, stacker=at_stations, cds=cds, nodes=nodes)
        second = Kernel.of(_diffractions, stacker=replace(stacker, operator=cds), made_at=wider, stride=nodes.stride)
        kernels = [first, second]
    else:
        kernels = [Kernel.of(_reflections, stacker=stacker, cds=cds, nodes=nodes)]

    def load(bins: np.ndarray) -> tuple[Any, ...]:
        sections, exists = run.read_events(bins, "coherence", "event"), (bins >= 0).astype(np.float32)
        return read(bins), sections, gathered(separation.section, bins), separation.found_at(bins), exists

    return stacks_of(kernels, load, tiling, title)


def separated(run: StoredRun, binned: Binned, settings: DiffractionSettings, title: str) -> CountedStacks:
    """:func:`separated_gathers` of a run's input."""
    stacker = PartialStacker.planned(run, binned, settings)
    return separated_gathers(run, binned.gathers, binned.binning.fold.max(), stacker, settings, title)
