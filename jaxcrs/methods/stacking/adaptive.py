"""The adaptive stack: blended wavelets, apertures that follow the data, and as many events as the data support."""

from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.stacks import Stack
from jaxcrs.coherence.wavelets import Columns
from jaxcrs.coherence.windows import normalised
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Events
from jaxcrs.core.batching import map_points
from jaxcrs.core.display import short_repr
from jaxcrs.core.gathers import Gathers, Region, Section, whole
from jaxcrs.core.loops import skippable
from jaxcrs.core.numerics import reciprocal
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import Array, PerSample, Real
from jaxcrs.core.tracing import ahead_of_time, compiled, with_fields
from jaxcrs.core.vectors import length
from jaxcrs.errors import InputError, unknown
from jaxcrs.inversion.nodes import node_stride
from jaxcrs.inversion.space import SearchSpace, shared_ranges
from jaxcrs.inversion.trials import refuse_huge_search
from jaxcrs.methods.stacking.column_stack import ColumnStacker, ColumnTraces
from jaxcrs.methods.stacking.residual_grid import ResidualTrials
from jaxcrs.methods.stacking.stack import half_widths
from jaxcrs.traveltime.crs import Operator, nonhyperbolic

ADAPTING = ("both", "midpoint", "offset", "none")
MOST_EVENTS = 3  # by default, the most events at one sample


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AdaptiveStack:
    """What :func:`adaptive_stack` gives. Arrays are (*bins, samples), unless their shape is given.

    Attributes:
        stack: the section, with each event's part of it, coherence and fold in ``stack.parts``, and its
            ``stack.reliability``.
        events: (events, *bins, samples) arrays: the events that were given, and then those that were found.
        half_width: the midpoint half-width that the first event was stacked in, m.
        half_offset: the largest half-offset that it was stacked to, m.
        cmp: the stack of each bin's own traces, with all offsets.
        left_out: the stack of each bin's nearest offsets, less the section. It should look like noise.
    """

    stack: Stack
    events: Events
    half_width: jax.Array
    half_offset: jax.Array
    cmp: jax.Array
    left_out: jax.Array

    __repr__ = short_repr


@ahead_of_time("aperture", "space", "operator", "dips", "adapt", "denoise", "stride", "region")
def adaptive_stack(
    gathers: Gathers,
    events: Events,
    aperture: Aperture,
    space: SearchSpace,
    operator: Operator = nonhyperbolic,
    *,
    dips: int | None = None,
    adapt: str | None = None,
    denoise: bool = False,
    half_width: PerSample | None = None,
    nearest_half_offset: Real | None = None,
    stride: int | None = None,
    region: Region | None = None,
) -> AdaptiveStack:
    """The stack that ``jaxcrs stack`` makes: continuous, with crossing events, in apertures that follow the data.

    Each node stacks a wavelet along its operator, and the wavelets are blended. What the first events leave unexplained
    is searched for further ones. The apertures shrink where narrower ones give a stack that differs by more than noise.

    It is differentiable in the samples and in the first event's attributes. The attributes and weights of later
    events are held fixed, whether they are given or found: for gradients in those, use :func:`stack_events`.

    Args:
        gathers: the traces, of a line or a volume.
        events: as :func:`find_events` gives. They are read at the nodes only.
        aperture: the widest aperture.
        space: the range of attributes in which further events are sought, and the time of the first multiple.
        operator: any operator of :class:`Attributes`.
        dips: the most events at one sample, with those that are given; by default three.
        adapt: in place of :attr:`Aperture.adapt`.
        denoise: fade the stack out where it is no stronger than its noise.
        half_width: a smaller widest half-width for each sample, m, such as :func:`fresnel_half_width` gives.
        nearest_half_offset: that of the survey's median bin, m, if the gathers are only a part of it. The stack
            fades out where the traces are all much farther than this.
        stride: bins from one column of nodes to the next; by default as in the search.
        region: the bins that the events and the result belong to, as a range for each bin axis; by default all.

    Returns:
        An :class:`AdaptiveStack` of the region, in the units of the samples.
    """
    refuse_huge_search(gathers, aperture, space)
    adapt, given = adapt or aperture.adapt, len(events.weight)
    if adapt not in ADAPTING:
        raise unknown(adapt, ADAPTING, "value of adapt")
    if dips is not None and dips < given:
        raise InputError(f"dips is {dips}, and {given} events are given at each sample. Give fewer, or raise dips.")
    trials = ResidualTrials.covering(gathers, aperture, space, operator)
    columns = Columns(whole(gathers.shape, region), stride or node_stride(aperture, gathers.spacing))
    # With a half-width for every sample, stacks that are given one share their compiled code with those that are not.
    shape = *map(len, columns.region), gathers.time.count
    half_width = np.full(shape, np.inf, np.float32) if half_width is None else half_width
    aperture, space = shared_ranges(aperture, space, gathers.spacing)
    return _stacked(
        gathers, events, aperture, with_fields(space, local_slowest=None), trials, operator, columns,
        max((dips or MOST_EVENTS) - given, 0), adapt, denoise, half_width, nearest_half_offset,
    )  # fmt: skip


def _usual_nearest(gathers: Gathers) -> jax.Array:
    """The nearest half-offset of the median bin, m."""
    nearest = jnp.where(gathers.live > 0, length(gathers.half_offset), jnp.inf).min(-1).ravel()
    filled = jnp.isfinite(nearest).sum()
    middle = jnp.sort(jax.lax.stop_gradient(nearest))[jnp.stack([(filled - 1) // 2, filled // 2])]
    return jnp.where(filled > 0, middle.mean(), 0)


@compiled("aperture", "space", "operator", "columns", "more", "adapt", "denoise", fuse_sums=True, many_steps=True)
def _stacked(
    gathers: Gathers,
    events: Events,
    aperture: Aperture,
    space: SearchSpace,
    trials: ResidualTrials,
    operator: Operator,
    columns: Columns,
    more: int,
    adapt: str,
    denoise: bool,
    half_width: PerSample,
    nearest_half_offset: Real | None,
) -> AdaptiveStack:
    """:func:`adaptive_stack`, given the ``trials`` of a search for so many ``more`` events."""
    scale = normalised(gathers.samples)[1]
    nearest = _usual_nearest(gathers) if nearest_half_offset is None else nearest_half_offset
    stacker = ColumnStacker(gathers, aperture, space, trials, operator, columns, nearest, scale)
    shape, given = (*map(len, columns.region), gathers.time.count), len(events.weight)
    events = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (given, *shape)).astype(float), events)

    def at_nodes(array: jax.Array) -> Array:
        return columns.of(array)[..., stacker.windows.samples]

    arguments = (
        bins := columns.bins(gathers.shape),
        jax.tree.map(lambda leaf: at_nodes(jnp.moveaxis(leaf, 0, -2)), replace(events, errors=None)),
        at_nodes(half_widths(gathers.time, aperture, half_width, shape)),
    )
    one_column = partial(stacker, more=more, adapt=adapt, denoise=denoise)
    around, inside = stacker.classes.near.around(bins)
    has_traces = (jnp.any(gathers.flat(gathers.live), -1)[around] & inside).any(-1)
    traces = map_points(skippable(one_column), (has_traces, *arguments), bins.shape)
    # A column with no events, as beyond the end of a run's sections, leaves its bins to the column before it.
    present = (arguments[1].weight[..., 0, :] > 0).any(-1)

    def blended(array: jax.Array) -> Array:
        return columns.blend(array, present)

    def each_blended(array: jax.Array) -> jax.Array:
        """The same for an array with an axis of events after those of the columns."""
        return jnp.moveaxis(blended(array.swapaxes(bins.ndim, bins.ndim + 1)), bins.ndim, 0)

    later = jax.tree.map(each_blended, traces.pop("later", None))
    return _assembled(jax.tree.map(blended, traces), later, events, gathers, scale)


def _assembled(
    traces: ColumnTraces, later: ColumnTraces | None, events: Events, gathers: Gathers, scale: jax.Array
) -> AdaptiveStack:
    """The result, from the blended traces of the first events and of any ``later`` ones."""
    diagnostics = traces["diagnostics"].unpacked()
    inverse = reciprocal(diagnostics["count"], 1e-3)
    first = {name: values * inverse for name, values in diagnostics.items()}
    parts = (traces["first"][None], jnp.minimum(first["coherence"], 1)[None], first["fold"][None])
    if later:
        later = later["values"].unpacked() | {"samples": later["samples"]}
        inverse, found = reciprocal(later["trust"], 1e-6), later["trust"] > 1e-6
        attributes, significance, fold = jax.tree.map(lambda leaf: leaf * inverse, later["trusted"])
        # Where there is no later event, its attributes repeat the first event's.
        attributes = jax.tree.map(lambda own, leaf: jnp.where(found, own, leaf[:1]), attributes, events.attributes)
        more = (later["samples"], jnp.minimum(significance * reciprocal(fold), 1), fold)
        parts = jax.tree.map(lambda *leaves: jnp.concatenate(leaves), parts, more)
        both = take(replace(events, errors=None), np.s_[:1]), Events(attributes, jnp.minimum(later["weight"], 1))
        events = replace(jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *both), errors=events.errors)
    each = Stack(Section(parts[0] * scale, gathers.time, gathers.spacing), parts[1], parts[2])
    stack = Stack(
        replace(each.section, samples=each.section.samples.sum(0)),
        each.coherence[0],
        each.fold[0],
        each,
        first["reliability"].clip(0, 1),
    )
    return AdaptiveStack(
        stack, events, first["half_width"], first["half_offset"], traces["cmp"] * scale, traces["left_out"] * scale
    )
