"""The adaptive stack: blended wavelets, apertures that follow the data, and as many events as the data support."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.batching import map_points
from jaxcrs.coherence.stacks import Stack, fade
from jaxcrs.coherence.wavelets import Columns, Windows
from jaxcrs.coherence.windows import ENERGY_FLOOR, normalised
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes, Events
from jaxcrs.core.gathers import Gathers, Region, Section, whole
from jaxcrs.core.numerics import ramp, reciprocal, root
from jaxcrs.core.pytrees import take
from jaxcrs.core.vectors import length, mean
from jaxcrs.errors import InputError, unknown
from jaxcrs.methods.crs.kernels.aperture_choice import (
    ClassMeans,
    equivalent_half_offset,
    midpoint_choice,
    offset_taper,
    offset_weights,
)
from jaxcrs.methods.crs.kernels.offset_classes import ClassStacker, ClassSums, offset_ranks
from jaxcrs.methods.crs.kernels.residual_search import LaterEvent, Residual, ResidualGrid
from jaxcrs.methods.crs.kernels.stack import half_widths
from jaxcrs.search.nodes import node_stride
from jaxcrs.search.space import SearchSpace
from jaxcrs.traveltime.crs import Operator, nonhyperbolic, zero_offset

ADAPTING = ("both", "midpoint", "offset", "none")
MOST_EVENTS = 3  # by default, the most events at one sample
# A first event's stack is kept whole once its power is NOISE_FREE times that of its noise. Where it is no more than the
# noise, NOISE_KEPT of it is kept, so that an event too faint to measure at one node can still be seen along the line.
NOISE_FREE, NOISE_KEPT = 4.0, 0.5
SEARCH_ON = 2.0  # a column is searched for one more event if its last one reached this many times the noise level
# The stack has faded out where the moveout across the missing near offsets is this many times that across the others.
MOST_EXTRAPOLATION = 1.0
LEAST_COVERAGE = 0.3  # where windows cover a trace less than this, it fades out instead of being scaled up
NEAR_OFFSETS = 1 / 3  # the share of the offsets that the stack is compared with, to show what it left out


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AdaptiveStack:
    """What :func:`adaptive_stack` gives. Arrays are (*bins, samples), unless their shape is given.

    Attributes:
        stack: the section, with each event's part of it, coherence and fold in ``stack.parts``.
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


class _ColumnStacker:
    """Stacks one column of nodes into traces for the bins between it and the next columns."""

    def __init__(
        self,
        gathers: Gathers,
        aperture: Aperture,
        space: SearchSpace,
        operator: Operator,
        columns: Columns,
        nearest: Any,
    ) -> None:
        self.gathers, self.aperture, self.windows = gathers, aperture, Windows.of(gathers)
        self.nearest = nearest
        self.classes = ClassStacker(gathers, self.windows, aperture, operator)
        self.grid = ResidualGrid(gathers, self.windows, aperture, space, operator)
        self.near, self.own = self.classes.near.displacement, columns.displacement(gathers.spacing)
        same = (columns.steps[:, None] == self.classes.near.steps[None]).all(-1)
        # Where each of the column's own bins is in its supergather, and whether it is there at all.
        self.place, self.within = same.argmax(1), same.any(1).astype(np.float32)

    def _times(self, attributes: Attributes, displacement: Any) -> jax.Array:
        """(bins, nodes): the zero-offset times of the nodes' events."""
        return zero_offset(take(attributes, None), self.windows.nodes.values[None], take(displacement, np.s_[:, None]))

    def _laid(self, wavelets: jax.Array, times: jax.Array) -> jax.Array:
        """(bins, samples): (nodes, width) wavelets, or some for each bin, added up at their (bins, nodes) times."""
        each = jnp.broadcast_to(wavelets, (*times.shape, wavelets.shape[-1]))
        return self.windows.add(each, np.arange(len(times), dtype=np.int32)[:, None], times, len(times))

    def _read(self, traces: jax.Array, times: jax.Array) -> jax.Array:
        """(bins, nodes, width): the windows of (bins, samples) traces at these times."""
        return self.windows.read(self.windows.spline(traces), np.arange(len(times), dtype=np.int32)[:, None], times)

    def _own_stacks(self, sums: ClassSums, weight: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Each of the column's own bins stacked alone with (classes, nodes) weights, and whether it has any traces."""
        fold = (weight[None] * sums.fold[self.place]).sum(1) * self.within[:, None]
        total = (weight[None, ..., None] * sums.total[self.place]).sum(1)
        return total * reciprocal(fold, 1e-6)[..., None], (fold > 1e-6).astype(jnp.float32)

    def _later(self, residual: Residual, given: tuple[Attributes, jax.Array], more: int) -> LaterEvent:
        """The given later events, and then ``more`` from a search, along a first axis."""

        def stack_given(samples: jax.Array, event: tuple[Attributes, jax.Array]) -> tuple[jax.Array, LaterEvent]:
            stacked = residual.next_event(samples, event)
            return residual.without(samples, stacked), stacked

        def search(carry: tuple[jax.Array, jax.Array], _: None) -> tuple[tuple[jax.Array, jax.Array], LaterEvent]:
            samples, hopeful = carry
            event = jax.lax.cond(hopeful, residual.next_event, lambda _: nothing, samples)
            hopeful = (event.significance * event.weight).max() > SEARCH_ON * self.grid.level
            return (jax.lax.cond(hopeful, residual.without, lambda same, _: same, samples, event), hopeful), event

        zero = jnp.zeros(self.windows.nodes.count)
        nothing = LaterEvent(residual.first, zero, jnp.zeros((len(zero), len(self.windows.taper))), zero, zero)
        samples, events = residual.samples, []
        if len(given[1]):
            samples, stacked = jax.lax.scan(stack_given, samples, given)
            events.append(stacked)
        if more:
            events.append(jax.lax.scan(search, (samples, jnp.array(True)), length=more)[1])
        return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *events)

    def _later_traces(self, event: LaterEvent) -> dict[str, Any]:
        """A later event's part of the column's traces, with its attributes and diagnostics at every sample."""
        times = self._times(event.attributes, self.own)
        # Between two nodes that hold different events, the attributes are those of the clearer one.
        trust = event.weight * jnp.minimum(event.significance / self.grid.level, 1e3) ** 2
        trusted = jax.tree.map(lambda leaf: trust * leaf, (event.attributes, event.significance, event.fold))
        values = self._interpolated({"weight": event.weight, "trust": trust, "trusted": trusted}, times)
        return values | {"samples": self._laid(event.wavelet, times)}

    def _interpolated(self, values: Any, times: jax.Array) -> Any:
        """A pytree of (nodes,) values, as (bins, samples) arrays."""
        leaves, tree = jax.tree.flatten(values)
        return jax.tree.unflatten(tree, jnp.moveaxis(self.windows.interpolate(jnp.stack(leaves, -1), times), -1, 0))

    def __call__(
        self, bin: jax.Array, events: Events, half_width: jax.Array, *, more: int, adapt: str, denoise: bool
    ) -> dict[str, Any]:
        """The column's traces and diagnostics, from its (events, nodes) events and (nodes,) midpoint half-widths."""
        windows, first, ranks = self.windows, events.first, offset_ranks(self.gathers)
        sums, away = self.classes(bin, first), take(self.near, np.s_[:, None])
        midpoint_weight = self.aperture.midpoint_weight(away, half_width[None], self.gathers.spacing)
        means = ClassMeans.of(sums, midpoint_weight, windows)
        weight = offset_weights(means, ranks, windows) if adapt in ("both", "offset") else means.evenly()
        wavelet, times, traces = means.stacked(weight), self._times(first, self.own), {}

        later = None
        if more or len(events.weight) > 1:
            residual = Residual(self.grid, sums, means, first, midpoint_weight)
            later = self._later(residual, take((events.attributes, events.weight), np.s_[1:]), more)
            traces["later"] = jax.lax.map(self._later_traces, later)

        # Near offsets hold every crossing event with little moveout, so they are what the stack is compared with.
        near = offset_taper(ranks, max(NEAR_OFFSETS * (ranks.max() + 1), 1.5))[:, None] * weight
        near *= reciprocal((near * means.fold).sum(0), 1e-6)[None]
        nearest, live = self._own_stacks(sums, near)
        choice = None
        if adapt in ("both", "midpoint"):
            distance = length(away) / (half_width[None] + min(self.gathers.spacing) / 2)
            choice = midpoint_choice(
                sums, means, near, midpoint_weight, distance, self._crossing(first, later), windows
            )

        clear = ramp(
            (windows.power(wavelet) * reciprocal(means.variance(weight) + ENERGY_FLOOR) - 1) / (NOISE_FREE - 1)
        )
        fold = means.fold.sum(0)
        kept = fade(fold) * events.weight[0] * self._reaching_zero_offset(sums, first)
        gain = clear if denoise else NOISE_KEPT + (1 - NOISE_KEPT) * clear
        wavelet = gain[:, None] * wavelet + (choice.correction if choice else 0)
        traces["first"] = self._laid(kept[:, None] * wavelet, times)
        section = traces["first"] + (traces["later"]["samples"].sum(0) if later else 0)
        coverage = jnp.maximum(self._laid(jnp.ones_like(wavelet), times), LEAST_COVERAGE)
        if choice:
            unexplained = kept[None, :, None] * nearest - self._read(section, times)
            own_gain = choice.bin_gain[self.place] * self.within[:, None]
            detail = self._laid(own_gain[..., None] * unexplained, times) / coverage
            traces["first"], section = traces["first"] + detail, section + detail

        traces["left_out"] = self._laid(live[..., None] * (nearest - self._read(section, times)), times) / coverage
        traces["cmp"] = (
            self._laid(fade(fold)[None, :, None] * self._own_stacks(sums, jnp.ones_like(weight))[0], times) / coverage
        )
        energy = (means.energy * means.fold).sum(0) * reciprocal(fold, 1e-3)
        diagnostics = {
            "count": jnp.ones_like(fold),
            "coherence": windows.power(means.stacked(means.evenly())) / (energy + ENERGY_FLOOR),
            "fold": fold,
            "half_width": half_width * (choice.share if choice else 1),
            "half_offset": equivalent_half_offset(sums, weight),
        }
        return traces | {"diagnostics": self._interpolated(diagnostics, times)}

    def _reaching_zero_offset(self, sums: ClassSums, first: Attributes) -> jax.Array:
        """(nodes,) from 0 to 1: whether the offsets that are present fix an event's zero-offset time.

        At the end of a streamer line only a few far offsets are left. Many operators then fit an event, each of which
        would put it at another time.
        """
        t0, nip = self.windows.nodes.values, mean(first.nip_curvature)
        size, live = length(sums.half_offset)[..., None], sums.fold > 0
        farthest = jnp.where(live, size, 0).max((0, 1))
        nearest = jnp.minimum(jnp.where(live, size, jnp.inf).min((0, 1)), farthest)
        usual, near, far = (root(t0**2 + nip * h**2) for h in (self.nearest, nearest, farthest))
        extrapolation = (near - usual) / (far - near + self.gathers.period)
        return jax.lax.stop_gradient(ramp(2 - 2 * extrapolation / MOST_EXTRAPOLATION))

    def _crossing(self, first: Attributes, later: LaterEvent | None) -> jax.Array:
        """(bins, nodes, width): the later events, as the first event's windows see them across the supergather."""
        times = self._times(first, self.near)
        if later is None:
            return jnp.zeros((*times.shape, len(self.windows.taper)))
        laid = jax.lax.map(lambda event: self._laid(event.wavelet, self._times(event.attributes, self.near)), later)
        return self._read(laid.sum(0), times)


@partial(jax.jit, static_argnames=("aperture", "space", "operator", "dips", "adapt", "denoise", "stride", "region"))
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
    half_width: Any = None,
    nearest_half_offset: Any = None,
    stride: int | None = None,
    region: Region | None = None,
) -> AdaptiveStack:
    """The stack that ``jaxcrs stack`` makes: continuous, with crossing events, in apertures that follow the data.

    Each node stacks a wavelet along its operator, and the wavelets are blended. What the first events leave unexplained
    is searched for further ones. The apertures shrink where narrower ones give a stack that differs by more than noise.

    It is differentiable in the samples and in the given attributes. The events that it finds itself are held fixed.

    Args:
        gathers: the traces, of a line or a volume.
        events: as :func:`find_events` gives, best with ``Strategy(fill=True)``. They are read at the nodes only.
        aperture: the widest aperture.
        space: the range of attributes in which further events are sought.
        operator: any operator of :class:`Attributes`.
        dips: the most events at one sample, with those that are given; by default three.
        adapt: which apertures may shrink: "both" (the default), "midpoint", "offset" or "none".
        denoise: fade the stack out where it is no stronger than its noise.
        half_width: a smaller widest half-width for each sample, m, such as :func:`fresnel_half_width` gives.
        nearest_half_offset: that of the whole survey, m, if the gathers are only a part of it. The stack fades out
            where the traces are all much farther than this.
        stride: bins from one column of nodes to the next; by default as in the search.
        region: the bins that the events and the result belong to, as a range for each bin axis; by default all.

    Returns:
        An :class:`AdaptiveStack` of the region, in the units of the samples.
    """
    adapt, region, given = adapt or "both", whole(gathers.shape, region), len(events.weight)
    if adapt not in ADAPTING:
        raise unknown(adapt, ADAPTING, "value of adapt")
    if dips is not None and dips < given:
        raise InputError(f"dips is {dips}, and {given} events are given at each sample. Give fewer, or raise dips.")
    samples, scale = normalised(gathers.samples)
    columns = Columns(region, stride or node_stride(aperture, gathers.spacing))
    if nearest_half_offset is None:
        nearest_half_offset = jnp.where(
            gathers.live > 0, length(gathers.half_offset), aperture.reach(gathers.time.values).max()
        ).min()
    stacker = _ColumnStacker(replace(gathers, samples=samples), aperture, space, operator, columns, nearest_half_offset)
    shape = (*(len(axis) for axis in region), gathers.time.count)
    events = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (given, *shape)).astype(jnp.float32), events)

    def at_nodes(array: jax.Array) -> jax.Array:
        return columns.of(array)[..., stacker.windows.samples]

    arguments = (
        bins := columns.bins(gathers.shape),
        jax.tree.map(lambda leaf: at_nodes(jnp.moveaxis(leaf, 0, -2)), replace(events, errors=None)),
        at_nodes(half_widths(gathers.time, aperture, half_width, shape)),
    )
    one_column = partial(stacker, more=max((dips or MOST_EVENTS) - given, 0), adapt=adapt, denoise=denoise)
    size = 64 * len(stacker.place) * gathers.fold * gathers.time.count
    traces = map_points(jax.checkpoint(one_column), arguments, bins.shape, size)
    # A column with no events, as beyond the end of a run's sections, leaves its bins to the column before it.
    present = (arguments[1].weight[..., 0, :] > 0).any(-1).astype(jnp.float32)
    share = reciprocal(columns.blend(jnp.broadcast_to(present[..., None], (*bins.shape, len(columns.steps)))), 1e-6)

    def blended(local: jax.Array) -> jax.Array:
        """From (*columns, traces, samples) to (*bins, samples)."""
        return columns.blend(local * present[..., None, None]) * share[..., None]

    later = jax.tree.map(jax.vmap(blended, -3), traces.pop("later", None))
    return _assembled(jax.tree.map(blended, traces), later, events, gathers, scale)


def _assembled(traces: dict[str, Any], later: Any, events: Events, gathers: Gathers, scale: jax.Array) -> AdaptiveStack:
    """The result, from the blended traces of the first events and of the later ones."""
    inverse = reciprocal(traces["diagnostics"]["count"], 1e-3)
    first = {name: values * inverse for name, values in traces["diagnostics"].items()}
    parts = (traces["first"][None], jnp.minimum(first["coherence"], 1)[None], first["fold"][None])
    if later is not None:
        inverse, found = reciprocal(later["trust"], 1e-6), later["trust"] > 1e-6
        attributes, significance, fold = jax.tree.map(lambda leaf: leaf * inverse, later["trusted"])
        # Where there is no later event, its attributes repeat the first event's.
        attributes = jax.tree.map(lambda own, leaf: jnp.where(found, own, leaf[:1]), attributes, events.attributes)
        more = (later["samples"], jnp.minimum(significance * reciprocal(fold), 1), fold)
        parts = jax.tree.map(lambda *leaves: jnp.concatenate(leaves), parts, more)
        both = take(replace(events, errors=None), np.s_[:1]), Events(attributes, jnp.minimum(later["weight"], 1))
        events = replace(jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *both), errors=events.errors)
    each = Stack(Section(parts[0] * scale, gathers.time, gathers.spacing), parts[1], parts[2])
    stack = Stack(replace(each.section, samples=each.section.samples.sum(0)), each.coherence[0], each.fold[0], each)
    return AdaptiveStack(
        stack, events, first["half_width"], first["half_offset"], traces["cmp"] * scale, traces["left_out"] * scale
    )
