"""One column's part in the adaptive stack: from its supergather to traces for the bins around it."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.stacks import fade
from jaxcrs.coherence.wavelets import Columns, Windows
from jaxcrs.coherence.windows import ENERGY_FLOOR
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes, Events
from jaxcrs.core.gathers import STATIC, Gathers
from jaxcrs.core.loops import scan, when
from jaxcrs.core.numerics import ramp, reciprocal, root
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import Real, RealTree
from jaxcrs.core.storing import stored
from jaxcrs.core.vectors import length, mean
from jaxcrs.inversion.on_relief import datum_bend
from jaxcrs.inversion.space import SearchSpace
from jaxcrs.methods.stacking.aperture_choice import (
    BinStacks,
    ClassMeans,
    equivalent_half_offset,
    midpoint_choice,
    offset_taper,
    offset_weights,
    towards_intercept,
)
from jaxcrs.methods.stacking.offset_classes import ClassStacker, ClassSums, offset_ranks
from jaxcrs.methods.stacking.reliability import agreement_of_halves
from jaxcrs.methods.stacking.residual_grid import ResidualGrid, ResidualTrials
from jaxcrs.methods.stacking.residual_search import LaterEvent, Residual
from jaxcrs.traveltime.crs import Operator, zero_offset

# A first event's stack is kept whole once its power is NOISE_FREE times that of its noise. Where it is no more than the
# noise, NOISE_KEPT of it is kept, so that an event too faint to measure at one node can still be seen along the line.
NOISE_FREE, NOISE_KEPT = 4.0, 0.35
SEARCH_ON = 2.0  # a column is searched for one more event if its last one reached this many times the noise level
# The stack has faded out where the moveout across the missing near offsets is this many times that across the others.
MOST_EXTRAPOLATION = 1.0
LEAST_COVERAGE = 0.3  # where windows cover a trace less than this, it fades out instead of being scaled up
WIDENING = 3.0  # periods before the first multiple, over which the stack takes in all the offsets
NEAR_OFFSETS = 1 / 3  # the share of the offsets that the stack is compared with, to show what it left out

ColumnTraces = dict[str, RealTree]
"""What a column makes for the bins around it, by name."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Channels:
    """A pytree's arrays, side by side on a last axis. As one array they compile and blend much faster."""

    packed: jax.Array
    tree: jax.tree_util.PyTreeDef = field(metadata=STATIC)

    def unpacked(self) -> RealTree:
        """The pytree."""
        return jax.tree.unflatten(self.tree, jnp.unstack(self.packed, axis=-1))


class ColumnStacker:
    """Stacks one column of nodes into traces for the bins between it and the next columns.

    ``nearest`` is the survey's usual nearest half-offset, m, and the traces are in units of ``scale``. The other
    arguments are those of :func:`adaptive_stack`.
    """

    def __init__(
        self,
        gathers: Gathers,
        aperture: Aperture,
        space: SearchSpace,
        trials: ResidualTrials,
        operator: Operator,
        columns: Columns,
        nearest: Real,
        scale: jax.Array,
    ) -> None:
        self.gathers, self.aperture, self.windows = gathers, aperture, Windows.of(gathers)
        self.nearest, self.first_multiple = nearest, space.first_multiple
        self.classes = ClassStacker(gathers, self.windows, aperture, operator, scale)
        self.grid = ResidualGrid(gathers, aperture, space, trials, operator)
        self.near, self.own = self.classes.near.displacement, columns.displacement(gathers.spacing)
        same = (columns.steps[:, None] == self.classes.near.steps[None]).all(-1)
        # Where each of the column's own bins is in its supergather, and whether it is there at all.
        self.place, self.within = same.argmax(1), same.any(1).astype(np.float32)

    def _times(self, bin: jax.Array, attributes: Attributes, *, own: bool) -> jax.Array:
        """(bins, nodes): the zero-offset times of a column's events, at its ``own`` bins or across its supergather."""
        away = take(self.own if own else self.near, np.s_[:, None])
        times = zero_offset(take(attributes, None), self.windows.nodes.values[None], away)
        if self.gathers.relief is None:
            return times
        others, inside = self.classes.near.around(bin)
        bend = datum_bend(attributes, self.gathers, bin, others, self.near) * inside[:, None]
        return times + (bend[self.place] * self.within[:, None] if own else bend)

    def _laid(self, wavelets: jax.Array, times: jax.Array) -> jax.Array:
        """(bins, samples): (nodes, width) wavelets, or some for each bin, added up at their (bins, nodes) times."""
        each = jnp.broadcast_to(wavelets, (*times.shape, wavelets.shape[-1]))
        return self.windows.add(each, np.arange(len(times), dtype=np.int32)[:, None], times, len(times))

    def _read(self, traces: jax.Array, times: jax.Array) -> jax.Array:
        """(bins, nodes, width): the windows of (bins, samples) traces at these times."""
        return self.windows.read(self.windows.spline(traces), np.arange(len(times), dtype=np.int32)[:, None], times)

    def _own_stacks(self, stacks: BinStacks) -> tuple[jax.Array, jax.Array]:
        """The mean of each of the column's own bins alone, and whether it has any traces."""
        fold = stacks.fold[self.place] * self.within[:, None]
        inverse = stored(reciprocal(fold, 1e-6))
        return stored(stacks.total[self.place] * inverse[..., None]), (fold > 1e-6).astype(jnp.float32)

    def _later(self, residual: Residual, given: tuple[Attributes, jax.Array], more: int) -> LaterEvent:
        """The given later events, and then ``more`` from a search, along a first axis."""

        def stack_given(samples: jax.Array, event: tuple[Attributes, jax.Array]) -> tuple[jax.Array, LaterEvent]:
            stacked = residual.next_event(samples, event)
            return residual.without(samples, stacked), stacked

        def search(carry: tuple[jax.Array, jax.Array], _: None) -> tuple[tuple[jax.Array, jax.Array], LaterEvent]:
            samples, hopeful = carry
            event = when(hopeful, lambda: residual.next_event(samples), nothing)
            hopeful = (event.significance * event.weight).max() > SEARCH_ON * self.grid.level
            return (when(hopeful, lambda: residual.without(samples, event), samples), hopeful), event

        zero = jnp.zeros(self.windows.nodes.count)
        nothing = LaterEvent(residual.first, zero, jnp.zeros((len(zero), len(self.windows.taper))), zero, zero)
        samples, events = residual.samples, []
        if len(given[1]):
            samples, stacked = scan(stack_given, samples, given)
            events.append(stacked)
        if more:
            events.append(scan(search, (samples, jnp.array(True)), length=more)[1])
        return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *events)

    def _later_traces(self, bin: jax.Array, event: LaterEvent) -> ColumnTraces:
        """A later event's part of the column's traces, with its attributes and diagnostics at every sample."""
        times = self._times(bin, event.attributes, own=True)
        # Between two nodes that hold different events, the attributes are those of the clearer one.
        trust = event.weight * jnp.minimum(event.significance / self.grid.level, 1e3) ** 2
        trusted = jax.tree.map(lambda leaf: trust * leaf, (event.attributes, event.significance, event.fold))
        values = self._interpolated({"weight": event.weight, "trust": trust, "trusted": trusted}, times)
        return {"values": values, "samples": self._laid(event.wavelet, times)}

    def _interpolated(self, values: RealTree, times: jax.Array) -> Channels:
        """A pytree of (nodes,) values, at every sample of the column's bins."""
        leaves, tree = jax.tree.flatten(values)
        return Channels(self.windows.interpolate(jnp.stack(leaves, -1), times), tree)

    def __call__(
        self, bin: jax.Array, events: Events, half_width: jax.Array, *, more: int, adapt: str, denoise: bool
    ) -> ColumnTraces:
        """The column's traces and diagnostics, from its (events, nodes) events and (nodes,) midpoint half-widths."""
        windows, first, ranks = self.windows, events.first, offset_ranks(self.gathers, self.classes.operator)
        sums, away = self.classes(bin, first), take(self.near, np.s_[:, None])
        midpoint_weight = self.aperture.midpoint_weight(away, half_width[None], self.gathers.spacing)
        means = ClassMeans.of(sums, midpoint_weight, windows)
        weight, change = means.evenly(), None
        if adapt in ("both", "offset") and self.aperture.trend:
            moveout = mean(first.nip_curvature)[None] * means.over_bins(
                sums, midpoint_weight, length(sums.half_offset) ** 2
            )
            change = towards_intercept(means, moveout * reciprocal(windows.nodes.values[None] ** 2 + moveout), windows)
        elif adapt in ("both", "offset"):
            weight = offset_weights(means, ranks, windows)
        if self.first_multiple is not None:
            before = ramp((self.first_multiple - windows.nodes.values) / (WIDENING * self.gathers.period))
            weight = means.evenly() + before[None] * (weight - means.evenly())
            change = None if change is None else before[:, None] * change
        wavelet, times, traces = means.stacked(weight), self._times(bin, first, own=True), {}
        wavelet = wavelet if change is None else wavelet + change

        later = None
        if more or len(events.weight) > 1:
            residual = Residual(self.grid, sums, means, first, midpoint_weight, bin)
            later = self._later(residual, take((events.attributes, events.weight), np.s_[1:]), more)
            traces["later"] = jax.lax.map(lambda event: self._later_traces(bin, event), later)

        # Near offsets hold every crossing event with little moveout, so they are what the stack is compared with.
        near = offset_taper(ranks, max(NEAR_OFFSETS * (ranks.max() + 1), 1.5))[:, None] * weight
        near *= reciprocal((near * means.fold).sum(0), 1e-6)[None]
        nearest, live = self._own_stacks(by_bin := BinStacks.of(sums, near))
        choice = None
        if adapt in ("both", "midpoint"):
            distance = length(away) / (half_width[None] + min(self.gathers.spacing) / 2)
            choice = midpoint_choice(
                sums, means, by_bin, midpoint_weight, distance, self._crossing(bin, first, later), windows
            )
            wavelet += choice.correction

        unwanted = means.variance(weight) + (choice.leak if choice else 0)
        excess = windows.power(wavelet) * reciprocal(unwanted + ENERGY_FLOOR) - 1
        least = 0.0 if denoise else NOISE_KEPT
        gain = least + (1 - least) * ramp(excess / (NOISE_FREE - 1))
        fold = means.fold.sum(0)
        kept = fade(fold) * events.weight[0] * self._reaching_zero_offset(sums, first)
        cmp = fade(fold)[None, :, None] * self._own_stacks(BinStacks.of(sums, jnp.ones_like(weight)))[0]
        wavelets = jnp.stack(jnp.broadcast_arrays(((kept * gain)[:, None] * wavelet)[None], cmp, jnp.ones_like(cmp)))
        traces["first"], cmp, coverage = jax.lax.map(lambda one: self._laid(one, times), wavelets)
        coverage = jnp.maximum(coverage, LEAST_COVERAGE)

        predicted = self._read(traces["first"] + (traces["later"]["samples"].sum(0) if later else 0), times)
        unexplained = live[..., None] * (nearest - predicted)
        if choice:
            own_gain = choice.bin_gain[self.place] * self.within[:, None] * (gain[None] if denoise else 1)
            detail = own_gain[..., None] * (kept[None, :, None] * nearest - predicted)
            traces["first"] += self._laid(detail, times) / coverage
            unexplained -= detail
        traces |= {"left_out": self._laid(unexplained, times) / coverage, "cmp": cmp / coverage}

        energy = (means.energy * means.fold).sum(0) * reciprocal(fold, 1e-3)
        diagnostics = {
            "count": jnp.ones_like(fold),
            "coherence": windows.power(means.stacked(means.evenly())) / (energy + ENERGY_FLOOR),
            "fold": fold,
            "reliability": jax.lax.stop_gradient(agreement_of_halves(sums, midpoint_weight, windows, self.grid.level)),
            "half_width": half_width * (choice.share if choice else 1),
            "half_offset": jnp.minimum(equivalent_half_offset(sums, weight), self.aperture.reach(windows.nodes.values)),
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
        return ramp(2 - 2 * extrapolation / MOST_EXTRAPOLATION)

    def _crossing(self, bin: jax.Array, first: Attributes, later: LaterEvent | None) -> jax.Array:
        """(bins, nodes, width): the later events, as the first event's windows see them across the supergather."""
        times = self._times(bin, first, own=False)
        if later is None:
            return jnp.zeros((*times.shape, len(self.windows.taper)))
        laid = jax.lax.map(
            lambda event: self._laid(event.wavelet, self._times(bin, event.attributes, own=False)), later
        )
        return self._read(laid.sum(0), times)
