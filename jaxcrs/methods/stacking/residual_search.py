"""Finding further events in what a column's first events leave unexplained.

A faint diffraction under strong bedding is weaker than the bedding's side lobes in a search of the data themselves.
Here the first events are taken out of each offset class, whatever their amplitude and moveout there, and the small
supergather that remains is searched again. Each event that is found is taken out in turn, so none counts twice.
"""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.indexing import pick
from jaxcrs.coherence.panels import nearest, sum_rows
from jaxcrs.coherence.semblance import Coherence
from jaxcrs.coherence.significance import presence
from jaxcrs.coherence.spline import convolve
from jaxcrs.coherence.windows import ENERGY_FLOOR, hann
from jaxcrs.core.aperture import Supergather
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.batching import map_where
from jaxcrs.core.derivatives import settled
from jaxcrs.core.gathers import Points, as_position
from jaxcrs.core.loops import fold_in
from jaxcrs.core.numerics import matmul, ramp, reciprocal, root
from jaxcrs.core.pytrees import broadcast, take
from jaxcrs.core.shapes import Real, RealTree
from jaxcrs.core.storing import reshaped, stored
from jaxcrs.core.vectors import dot, length, mean
from jaxcrs.inversion.aperture_coverage import support
from jaxcrs.inversion.objective import Objective
from jaxcrs.inversion.on_relief import tilted
from jaxcrs.inversion.peaks import DISTINCT, highest
from jaxcrs.inversion.refine import WORTH_REFINING, refine_points
from jaxcrs.inversion.strategy import STEPS
from jaxcrs.methods.stacking.aperture_choice import ClassMeans
from jaxcrs.methods.stacking.offset_classes import ClassSums
from jaxcrs.methods.stacking.residual_grid import NIP_SHARES, ResidualGrid
from jaxcrs.traveltime.crs import Diffraction, tied, zero_offset
from jaxcrs.traveltime.relief import on_ground, ray_cosine

MOST_MOVEOUT = 4.0  # periods of NMO at which offsets have faded out, so that the trial Cs are close enough together
REFERENCE_NODES = 8  # the first event's a^2 + C is smoothed over this many nodes
# Where this share of so many nodes holds a sure event, the others need that much less significance.
TRAIN_SHARE, TRAIN_NODES, LENIENCE = 0.15, 40, 0.5
OVER_USUAL = 2.5  # in coherent noise, an event needs this many times the median significance
LIKELY = 0.8  # the most weight of an event that needs that lenience, as much of its stack is noise
SPACING_RANGE = (0.4, 1.1)  # of windows on a trace, in node steps; beyond it, the operator has jumped


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LaterEvent:
    """One more event at each node of a column.

    Attributes:
        attributes: (nodes,) arrays.
        weight: (nodes,): from 0 where there is no such event, to 1.
        wavelet: (nodes, width): its stack, times the weight.
        significance: (nodes,): its semblance in the residual, times the number of residual traces.
        fold: (nodes,): the number of input traces in those.
    """

    attributes: Attributes
    weight: jax.Array
    wavelet: jax.Array
    significance: jax.Array
    fold: jax.Array


class Residual:
    """The traces that remain of a column's supergather: one for each bin and near offset class.

    Args:
        grid: the trials.
        sums: the supergather.
        means: its class means, which are taken out.
        first: the (nodes,) attributes of the first events.
        midpoint_weight: (bins, nodes).
        bin: the column's bin number.
    """

    def __init__(
        self,
        grid: ResidualGrid,
        sums: ClassSums,
        means: ClassMeans,
        first: Attributes,
        midpoint_weight: jax.Array,
        bin: jax.Array,
    ) -> None:
        self.grid, self.first, self.t0, self.bin = grid, first, grid.windows.nodes.values, bin
        self.sums = sums = take(sums, np.s_[:, : grid.classes])
        self.trace = np.arange(sums.fold[..., 0].size, dtype=np.int32).reshape(-1, grid.classes, 1)
        windows, times = grid.windows, stored(self._times(first))
        # NMO crowds the windows together at far offsets, where they would sum to more than one.
        later, earlier = (np.clip(np.arange(len(self.t0)) + step, 0, len(self.t0) - 1) for step in (1, -1))
        spacing = (times[..., later] - times[..., earlier]) * (1 / (self.t0[later] - self.t0[earlier]))[None, None]
        share = jnp.minimum(sums.fold, 1) * jnp.clip(spacing, *SPACING_RANGE)
        share, per_trace = stored((share[..., None], (share * reciprocal(sums.fold, 1e-3))[..., None]))
        left = sums.total * per_trace - means.wavelet[None, : grid.classes] * share
        self.samples = windows.add(left, self.trace, times, self.trace.size)

        flat = jax.lax.stop_gradient(
            mean(first.nip_curvature) + dot(first.slope, first.slope) / len(grid.gathers.shape)
        )
        taper = hann(REFERENCE_NODES, 1)
        smooth = convolve(flat, taper) / convolve(jnp.ones_like(flat), taper)
        self.reference = jnp.clip(smooth, *grid.space.nip_range(self.t0))
        size = length(sums.half_offset)[..., None]
        moveout = root(self.t0[None, None] ** 2 + self.reference[None, None] * size**2) - self.t0[None, None]
        self.offset_weight = ramp(2 - 2 * moveout / (MOST_MOVEOUT * grid.gathers.period)) * jnp.minimum(sums.fold, 1)
        self.weight = self.offset_weight * midpoint_weight[:, None]

    def _times(self, attributes: Attributes) -> jax.Array:
        """(bins, classes, nodes): the operator's time on each trace."""
        d, h, ground = take((self.sums.displacement, self.sums.half_offset, self.sums.ground), np.s_[..., None])
        return on_ground(self.grid.operator, ground)(take(attributes, np.s_[None, None]), self.t0[None, None], d, h)

    def _objective(self, samples: jax.Array) -> Objective:
        """Semblance in these traces. A point's bin number is its node's number."""
        grid, by_node = self.grid, self.weight.reshape(self.trace.size, -1).T
        sums = self.sums
        trace, d, h, ground = jax.tree.map(jnp.ravel, (self.trace, sums.displacement, sums.half_offset, sums.ground))
        coherence = Coherence.of(replace(grid.gathers, samples=samples), grid.aperture.window)
        angular_frequency = 2 * jnp.pi * grid.gathers.frequency

        def select(node: jax.Array, *_: object) -> Supergather:
            return Supergather(trace, d, h, by_node[node], ground)

        return Objective(coherence, select, grid.operator, angular_frequency, True)

    def _starts(self) -> jax.Array:
        """(groups, bins, slopes): where each slope's traces start. On relief, it allows for each bin's height."""
        grid, ground = self.grid, self.sums.ground
        if ground is None:
            return grid.first
        weight, velocity = self.offset_weight.sum(-1), ground.velocity[0, 0]
        above = ground.static * (-velocity / 2)  # the mean height of a trace's ends above its own datum
        height = (weight * above).sum(1) * reciprocal(weight.sum(1))
        lost = 1 - ray_cosine(as_position(grid.slope) * 0.5, velocity)
        sooner = jnp.rint(2 * height[None, :, None] * lost[:, None] / velocity / grid.slant.time.step).astype(jnp.int32)
        earliest = grid.slant.earliest[None]
        return jnp.clip(grid.first - sooner, earliest, earliest + 2 * grid.slant.margin)

    def _strongest(self, traces: jax.Array) -> tuple[jax.Array, tuple[jax.Array, ...]]:
        """The highest stack power at each node of (Bs, bins, times, Cs) traces, and its B, group, slope and C."""
        grid, t0 = self.grid, self.t0[None, None]
        low = grid.space.least_nip(t0, (grid.slope**2).sum(-1)[..., None])[..., None]
        high = grid.space.nip_range(t0)[1][..., None]
        nip = self.reference[None, None, :, None] * NIP_SHARES[None, None, None]
        step = nip[..., 1:2] - nip[..., :1]
        distinct = self._distinct(as_position(grid.slope[:, :, None]), take(self.first.slope, np.s_[None, None]), t0)
        allowed = stored((nip > low - step) & (nip < high + step) & (distinct > 0)[..., None])
        traces, starts = jax.lax.stop_gradient(traces), self._starts()
        shape = len(traces), *grid.slope.shape[:2], len(NIP_SHARES)
        piece = shape[2] * shape[3]

        def attempt(
            best: tuple[jax.Array, jax.Array], both: tuple[jax.Array, jax.Array]
        ) -> tuple[jax.Array, jax.Array]:
            group, normal = both
            power = grid.window(grid.slant(traces[normal], stored(starts[group])) ** 2, 1)
            power, trial = highest(reshaped(stored(jnp.where(allowed[group], power, 0)).swapaxes(0, 1), t0.size, piece))
            trial += piece * (normal * shape[1] + group)
            return jnp.maximum(power, best[0]), jnp.where(power > best[0], trial, best[1])

        nothing = jnp.zeros(t0.size), jnp.zeros(t0.size, jnp.int32)
        pieces = np.divmod(np.arange(shape[0] * shape[1], dtype=np.int32), shape[0])
        power, trial = fold_in(attempt, nothing, pieces, grid.groups * len(traces))
        return power, jnp.unravel_index(trial, shape)

    def _scan(self, samples: jax.Array) -> tuple[Attributes, jax.Array]:
        """The trial of the highest stack power at each node, and about its significance."""
        grid, bins, count = self.grid, len(self.trace), len(NIP_SHARES)
        time, t0 = grid.gathers.time, jnp.asarray(np.maximum(grid.slant.time.values, 0))
        live = (self.sums.fold.max(-1) > 0).astype(jnp.float32)
        inverse = reciprocal(live.sum(0))
        half_offset = (length(self.sums.half_offset) * live).sum(0) * inverse
        weight = (self.offset_weight.sum(0) * inverse[:, None])[:, nearest(grid.windows.nodes, t0)]
        before, fraction = np.divmod(np.interp(grid.slant.time.values.clip(0), self.t0, np.arange(len(self.t0))), 1)
        below, above = (self.reference[np.minimum(before.astype(int) + k, len(self.t0) - 1)] for k in (0, 1))
        nip = stored(below + (above - below) * fraction.astype(np.float32))[:, None] * NIP_SHARES[None]
        arrival = root(t0[None, :, None] ** 2 + nip[None] * half_offset[:, None, None] ** 2)
        rows = nearest(time, arrival) + time.count * jnp.arange(grid.classes)[:, None, None]
        table = stored(reshaped(samples, bins, -1).T)
        cube = reshaped(sum_rows(table, rows, weight[..., None]).transpose(2, 0, 1), -1, count)
        away = take(grid.near.displacement, np.s_[:, None])
        taper = grid.aperture.midpoint_weight(away, grid.aperture.half_width(t0[None]), grid.gathers.spacing)

        def flattened(share: jax.Array) -> jax.Array:
            """(bins, times, C trials): the cube with one B taken out, so that each slope shifts whole traces."""
            level = grid.attributes(jnp.zeros(grid.slope.shape[-1]), share, 0.0, t0[None])
            rows = nearest(grid.slant.time, zero_offset(level, t0[None], away)) + grid.slant.earliest
            return pick(cube, stored(rows)) * stored(taper)[..., None]

        best, (normal, group, slope, share) = self._strongest(jax.lax.map(flattened, jnp.asarray(grid.normal)))

        # The residual's energy hardly depends on the trial, so that of one flat trial serves for all.
        squares = (sum_rows(table**2, rows[..., -2], weight) * taper.T).sum(1)
        noise = grid.window(squares[grid.slant.margin :][: grid.slant.span])
        nip = self.reference * jnp.asarray(NIP_SHARES)[share]
        found = grid.attributes(grid.slope[group, slope], jnp.asarray(grid.normal)[normal], nip, self.t0)
        return replace(found, own=self.first.own), best / (noise + ENERGY_FLOOR)

    def _distinct(self, slope: RealTree, other: RealTree, t0: Real) -> jax.Array:
        """From 0 to 1: whether two slopes part enough at the aperture's edge to be two events."""
        parting = length(slope - other) * self.grid.aperture.half_width(t0) * self.grid.gathers.frequency
        return ramp(4 * (parting / DISTINCT - 1))

    def _level(self, significance: jax.Array, level: jax.Array) -> jax.Array:
        """(nodes,): the noise level, lowered near sure events. Diffractions come in trains, as down a fault."""
        taper, sure = hann(TRAIN_NODES, 1), presence(significance, level)
        share = convolve(sure, taper) / convolve(jnp.ones_like(sure), taper)
        return jax.lax.stop_gradient(level * (1 - LENIENCE * ramp(share / TRAIN_SHARE)))

    def next_event(self, samples: jax.Array, given: tuple[Attributes, jax.Array] | None = None) -> LaterEvent:
        """The best event at each node of some residual traces; or the ``given`` one, with at most its weight."""
        grid, nodes = self.grid, Points(np.arange(len(self.t0), dtype=np.int32), self.t0)
        objective = self._objective(jax.lax.stop_gradient(samples))
        if given is None:
            start, significance = self._scan(jax.lax.stop_gradient(samples))
            # If most nodes seem to hold an event, the noise itself is coherent, as that of enhanced gathers is.
            usual = jnp.median(significance)
            level = jnp.maximum(grid.level, OVER_USUAL * usual * ramp(4 * (usual / grid.level - 1)))
            wanted, steps, most = (
                significance > WORTH_REFINING * self._level(significance, level),
                STEPS,
                jnp.ones(()),
            )
        else:
            (start, most), steps, level = given, 0, grid.level * (1 - LENIENCE)
            wanted = most > 0
        bounds = tilted(grid.space.bounds(self.t0, start.slope), grid.gathers, self.bin)
        # These offsets are too short to measure an operator's own parameters, so those stay as they start.
        (bounds, _), _ = broadcast((bounds.holding(start), self.t0))
        picks = settled(
            lambda: refine_points(objective, nodes, start, bounds, None, steps, wanted, differentiable=False)
        )
        attributes = picks.attributes if given is None else start
        attributes = tied(attributes) if isinstance(grid.operator, Diffraction) else attributes
        sure, likely = (presence(picks.significance, one) for one in (level, self._level(picks.significance, level)))
        weight = jnp.maximum(sure, LIKELY * likely) * self._distinct(attributes.slope, self.first.slope, self.t0)
        weight = jnp.minimum(settled(lambda: weight * support(objective, picks, weight > 0)), most)

        traces, width = grid.windows.spline(samples), len(grid.windows.taper)

        by_node = [stored(one.reshape(self.trace.size, -1).T) for one in (self.weight, self._times(attributes))]

        def stacked(node: jax.Array) -> jax.Array:
            share, times = take(by_node, node)
            return matmul(share, grid.windows.read(traces, self.trace.ravel(), times)) * reciprocal(share.sum())

        wavelet = map_where(stacked, (nodes.bin,), weight > 0, jnp.zeros(width))
        wavelet *= weight[:, None]
        return LaterEvent(attributes, weight, wavelet, picks.significance, (self.weight * self.sums.fold).sum((0, 1)))

    def without(self, samples: jax.Array, event: LaterEvent) -> jax.Array:
        """Residual traces with an event taken out."""
        wavelets = event.wavelet[None, None] * jnp.minimum(self.sums.fold, 1)[..., None]
        return samples - self.grid.windows.add(wavelets, self.trace, self._times(event.attributes), self.trace.size)
