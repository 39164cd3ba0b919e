"""The loop of the grid search: the best curvatures at every node, for each trial slope."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.indexing import pick
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.batching import map_points
from jaxcrs.core.loops import fold_in, when
from jaxcrs.core.shapes import Array, Real
from jaxcrs.core.storing import stored
from jaxcrs.inversion.crs.cube import Cube, TrialSums
from jaxcrs.inversion.crs.schedule import LAG, POOLING, Piece, Schedule
from jaxcrs.inversion.peaks import highest
from jaxcrs.inversion.trial_sums import TRIAL_SAMPLES, TrialWindow

HALF_TRIAL_STEP = 0.51  # half a grid step, plus a little so that rounding cannot exclude a trial on the boundary
NO_TRIAL = np.array([-1, 0, 0, 0], np.float32)  # the score, semblance, B and C where no trial is allowed


def pool(coherence: jax.Array, ceiling: jax.Array) -> jax.Array:
    """Add to each trial's semblance a share of its semblance at the nodes above and below, along the first axis.

    Neighbouring beds tend to be parallel, so this finds reflections too faint for one window. A neighbour's semblance
    is capped at ``ceiling``, the noise level, so that a strong event cannot impose its attributes on a weaker one
    nearby. The result lacks the :data:`LAG` nodes at each end.
    """
    capped, count = jnp.minimum(coherence, ceiling), len(coherence) - 2 * LAG
    return sum((tap * capped[k : k + count] for k, tap in enumerate(POOLING) if tap), coherence[LAG:-LAG])


def _part(values: Array, first: jax.Array, count: int) -> jax.Array:
    return jax.lax.dynamic_slice_in_dim(values, first, count)


class Scanner:
    """Works through the pieces of a schedule. ``level`` is the noise level of its trials.

    A piece sums the trials of one segment of nodes. It scores a segment that starts :data:`LAG` nodes earlier, with the
    semblance that the piece above it left, since a score needs the nodes on both sides.
    """

    def __init__(self, cube: Cube, schedule: Schedule, level: Real, nodes: TimeAxis) -> None:
        self.cube, self.schedule, self.level, self.nodes = cube, jax.tree.map(jnp.asarray, schedule), level, nodes
        self.space, length = cube.space, cube.aperture.window * cube.gathers.period
        self.whole = TrialWindow(replace(nodes, count=schedule.scanned(nodes.count)), length)
        self.window = replace(self.whole, nodes=replace(nodes, count=schedule.segment))
        self.scored = (self.whole.nodes.values - LAG * nodes.step).clip(nodes.start)

    def _allowed(self, share: Array, slopes: jax.Array, t0: jax.Array) -> jax.Array:
        """(nodes, slopes, Cs): which trials may be chosen. C must be in its range, and for CDS, B must match it."""
        schedule, t0, nip = self.schedule, t0[:, None, None], self.schedule.nip[None, None]
        low, high = self.space.least_nip(t0, (slopes**2).sum(1)[None, :, None]), self.space.nip_range(t0)[1]
        margin = HALF_TRIAL_STEP * schedule.nip_step
        allowed = (nip >= low - margin) & (nip <= high + margin)
        if schedule.cds:  # the grids of B and C differ, so each trial C is paired with the nearest trial B
            allowed &= jnp.abs(jnp.minimum(nip / high, 1) - share) <= HALF_TRIAL_STEP * schedule.normal_step
        return allowed

    def _column(
        self, around: tuple[jax.Array, jax.Array], fold: jax.Array, ceiling: jax.Array, own_high: jax.Array | None
    ) -> jax.Array:
        """(4, scored nodes, grouped slopes): the best trials of one column."""
        schedule, size, count = self.schedule, self.schedule.segment, len(self.window.times)
        groups = stored(schedule.slopes.values)

        def scan(state: tuple[jax.Array, jax.Array], piece: Piece) -> tuple[jax.Array, jax.Array]:
            """The best trials so far, and the semblance of each pair's last nodes, after one more piece."""
            best, above = state
            first, slopes = piece.segment * size, stored(groups[piece.group])
            times, part = stored(tuple(_part(one, first * TRIAL_SAMPLES, count) for one in (self.whole.times, fold)))
            sums = TrialSums(self.cube, self.window, times, piece.share, slopes, schedule.slopes.room)
            coherence = stored(jnp.concatenate([above[piece.pair], sums.semblance(around, part)]))
            allowed = self._allowed(piece.share, slopes, _part(self.scored, first, size))
            if own_high is not None:
                high, nip = _part(own_high, first, size)[:, None, None], schedule.nip[None, None]
                allowed &= nip - schedule.nip_step <= high
                if width := self.space.local_slowest and self.space.local_slowest.width:
                    low = self.space.steepened(high / width**2, (slopes**2).sum(1)[None, :, None])
                    allowed &= nip + schedule.nip_step >= low
            score = pool(coherence, _part(ceiling, first, size + 2 * LAG)[:, None, None])
            score, trial = highest(jnp.where(allowed, score, -1))
            chosen = jnp.take_along_axis(coherence[LAG:-LAG], trial[..., None], -1, mode="promise_in_bounds")
            found = jnp.stack([score, chosen[..., 0], 0 * score + piece.share, pick(schedule.nip, trial)])
            corner = (0 * first, first, piece.group * len(slopes))
            before = jax.lax.dynamic_slice(best, corner, found.shape)
            better = stored(jnp.where(found[:1] > before[:1], found, before).astype(best.dtype))
            above = above.at[piece.pair].set(coherence[size:].astype(above.dtype), mode="promise_in_bounds")
            return jax.lax.dynamic_update_slice(best, better, corner), above

        best = jnp.broadcast_to(NO_TRIAL[:, None, None], (4, len(self.scored), schedule.slopes.numbers.size))
        above = jnp.zeros((schedule.pairs, 2 * LAG, groups.shape[1], len(schedule.nip)))
        has_traces = fold.any()
        return when(has_traces, lambda: fold_in(scan, (best, above), schedule.pieces, schedule.count)[0], best)

    def __call__(self, columns: np.ndarray) -> tuple[jax.Array, jax.Array]:
        """The best trial of each slope of the schedule's lattice, at the bins numbered ``columns``.

        Returns:
            Its (4, slopes, columns, nodes) score, semblance, share of B and C; and the (columns, nodes) fold.
        """
        cube, schedule, count = self.cube, self.schedule, self.nodes.count
        fold, own_high = cube.fold(columns, self.whole.times), None
        node_fold = stored(self.whole(fold.T).T)
        ceiling = jnp.pad(self.level / jnp.maximum(node_fold, 1), [(0, 0), (2 * LAG, 0)])
        if local := self.space.local_slowest:
            own_high = 4 / local.at(cube.gathers.flat(cube.gathers.places)[columns], self.scored) ** 2
        best = map_points(self._column, (cube.around(columns), fold, ceiling, own_high), columns.shape)
        numbers = schedule.slopes.numbers.ravel()
        place = jnp.full(len(schedule.slopes.room.lattice), numbers.size).at[numbers].min(jnp.arange(numbers.size))
        best = best[:, :, LAG : LAG + count].transpose(1, 3, 0, 2)[:, jnp.minimum(place, numbers.size - 1)]
        tried = (place < numbers.size)[None, :, None, None]
        return jnp.where(tried, best, NO_TRIAL[:, None, None, None]), node_fold[:, :count]
