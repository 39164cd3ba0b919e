"""Gathers of a line's diffractions, or of its reflections."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.wavelets import Columns, Windows
from jaxcrs.core.gathers import Gathers, within
from jaxcrs.jobs.blocks.devices import Kernel
from jaxcrs.jobs.runs.stored import StoredRun
from jaxcrs.methods.crs.planning import operator_of
from jaxcrs.methods.diffractions.kernels.gathers import as_events, bounded, predicted, reflection_weight
from jaxcrs.methods.diffractions.kernels.peel import Found
from jaxcrs.methods.diffractions.separation import Separation
from jaxcrs.methods.diffractions.settings import DiffractionSettings
from jaxcrs.methods.enhancement.job import PartialStacker, Stacks, stacks_of
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.survey import gathered
from jaxcrs.traveltime.crs import Operator

Block = tuple[Gathers, dict[str, Any], jax.Array, Found, jax.Array]
"""Traces, the run's sections, the stack's diffractions as a section and as events, and which bins are on the line."""


def _less(gathers: Gathers, traces: jax.Array, columns: Columns) -> Gathers:
    """The gathers, with some traces taken from those of the columns' region."""
    bins = within(columns.region)
    return replace(gathers, samples=jnp.asarray(gathers.samples).at[bins].add(-traces * gathers.live[bins][..., None]))


def _reflections(block: Block, stacker: PartialStacker, cds: Operator, nodes: Columns) -> jax.Array:
    """Partial CRS stacks of the run's reflections.

    They would also pick up a diffraction where it runs along a reflection. So the diffractions that the stack predicts
    are taken out of the traces first.
    """
    gathers, sections, diffractions, found, on_line = block
    events = stacker.encoding.events(sections)
    events = replace(events, weight=events.weight * reflection_weight(sections["event"], diffractions, gathers))
    cleared = _less(gathers, predicted(gathers, found, nodes, cds), nodes)
    return stacker.stack(cleared, events, sections["coherence"], on_line)


def _diffractions(
    block: Block, reflections: jax.Array, stacker: PartialStacker, made_at: Columns, stride: int
) -> jax.Array:
    """Partial CDS stacks of the traces less the reflections. The stack's events are at every ``stride``-th bin."""
    gathers, _, _, found, on_line = block
    traces = stacker.stack(_less(gathers, reflections, made_at), *as_events(found, Windows.of(gathers)), on_line)
    if stacker.offsets:
        half_offset = jnp.tile(jnp.array(stacker.offsets) / 2, (*gathers.shape, 1))
        relief = gathers.relief and gathers.relief.on_datum(len(stacker.offsets))
        gathers = replace(gathers, half_offset=half_offset, displacement=0 * half_offset, relief=relief)
    expected = predicted(gathers, found, Columns(stacker.columns.region, stride), stacker.operator)
    return bounded(traces, expected, gathers)


def separated(run: StoredRun, binned: Binned, settings: DiffractionSettings, title: str) -> Stacks:
    """The partial stacks of the kind of event that ``settings.keep`` names."""
    diffractions = settings.keep == "diffractions"
    stacker, tiling = PartialStacker.planned(run, binned, settings, halos=1 + diffractions)
    stride, cds = stacker.columns.stride, operator_of(run.settings, cds=True)
    separation = Separation(run, settings.threshold, serving=stride)
    (own,), (size,) = stacker.columns.region, tiling.padded
    nodes = Columns((range(own.start % separation.stride, size),), separation.stride)
    if diffractions:
        # The reflections are needed at the input's own traces, as far out as the diffractions' aperture reaches.
        more = min(-(-int(stacker.aperture.radius / run.grid.spacing[0] + 1e-3) // stride), own.start // stride)
        wider = Columns((range(own.start - more * stride, own.stop + more * stride),), stride)
        first = Kernel.of(_reflections, stacker=replace(stacker, offsets=None, columns=wider), cds=cds, nodes=nodes)
        second = Kernel.of(_diffractions, stacker=replace(stacker, operator=cds), made_at=wider, stride=nodes.stride)
        kernels = [first, second]
    else:
        kernels = [Kernel.of(_reflections, stacker=stacker, cds=cds, nodes=nodes)]

    def load(bins: np.ndarray) -> tuple[Any, ...]:
        columns = np.where(bins >= 0, bins // separation.stride, -1)
        found = jax.tree.map(lambda *passes: np.stack([gathered(one, columns) for one in passes]), *separation.found)
        sections, on_line = run.read_events(bins, "coherence", "event"), (bins >= 0).astype(np.float32)
        return binned.gathers(bins), sections, gathered(separation.section, bins), found, on_line

    return stacks_of(kernels, load, tiling, title)
