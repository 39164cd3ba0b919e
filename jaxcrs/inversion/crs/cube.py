"""The cube of NMO stacks from which the grid search sums its trials.

The hyperbolic operator factors: ``t^2 = F(d) + C h^2``. Each bin is NMO-stacked once for each trial C. A CRS trial
then sums one value for each neighbouring bin from that cube, at time ``sqrt(F(d))``, so the fold drops out of the
cost. That time is the same for every bin and every C, so each read is a whole row of the cube.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.indexing import pick
from jaxcrs.coherence.panels import nearest, sum_rows
from jaxcrs.coherence.wavelets import NODE_STEP
from jaxcrs.coherence.windows import band_limited, normalised
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.batching import map_points
from jaxcrs.core.gathers import Gathers, as_position
from jaxcrs.core.loops import fold_in
from jaxcrs.core.numerics import matmul, root
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import Array, Real
from jaxcrs.core.storing import reshaped, stored
from jaxcrs.core.tracing import compiled
from jaxcrs.core.vectors import isotropic
from jaxcrs.inversion.chords import Chords
from jaxcrs.inversion.space import SearchSpace
from jaxcrs.inversion.trial_sums import CUBE_STEP, TrialWindow, offset_panels
from jaxcrs.inversion.trials import Slopes
from jaxcrs.traveltime.crs import zero_offset

CUBE_BINS = 16  # bins that are NMO-stacked together: enough for vector arithmetic, and few enough to stay in cache


class NmoStacks(NamedTuple):
    """Every bin, NMO-stacked with each trial C. The bins are in row-major order, and the last fills up its group.

    Attributes:
        amplitude: (groups * times * CUBE_BINS, trials): the sums of ``w u``.
        energy: the same shape: the sums of ``w u^2``, in a running semblance window.
        traces: (bins, times): the sums of w.
    """

    amplitude: jax.Array
    energy: jax.Array
    traces: jax.Array


def _cube_time(gathers: Gathers, aperture: Aperture) -> TimeAxis:
    """The cube's times. They go on past the record until the windowed energy is zero, which later times then read."""
    time = gathers.time.resampled(CUBE_STEP * gathers.period)
    return replace(time, count=time.count + 2 + round(aperture.window * gathers.period / 2 / time.step))


@compiled("aperture", many_steps=True)
def nmo_stacks(gathers: Gathers, *, aperture: Aperture, nip: Array, nip_count: Array) -> NmoStacks:
    """NMO-stack every bin with each trial C in ``nip``, of which the first ``nip_count`` are distinct."""
    time, flat = _cube_time(gathers, aperture), gathers.flat(band_limited(gathers))
    window = TrialWindow(gathers.time.resampled(NODE_STEP * gathers.period), aperture.window * gathers.period)
    scale, t0 = normalised(flat.samples)[1], np.maximum(time.values, 0)[None]

    def one_group(first: jax.Array) -> tuple[jax.Array, ...]:
        group = take(flat, jnp.minimum(first + np.arange(CUBE_BINS), flat.shape[0] - 1))
        panels = offset_panels(replace(group, samples=group.samples * (1 / scale)), aperture, nip, nip_count)
        classes, samples = panels.sums.shape[:2]
        half_offset = panels.half_offset[:, None]
        # Offsets are measured from the first class, so that the mute never removes every class.
        weight = aperture.offset_weight(half_offset - half_offset[:1], t0)
        arrival = root(jnp.asarray(t0**2)[..., None] + (nip[None] * half_offset**2)[:, None])
        rows = nearest(panels.time, arrival) + samples * jnp.arange(classes)[:, None, None]
        cube = sum_rows(reshaped(panels.sums, -1, 2 * CUBE_BINS), rows, weight[..., None])
        total, energy = stored(reshaped(cube, time.count, -1, 2, CUBE_BINS).transpose(2, 0, 3, 1))
        return total, stored(window.running(energy)), matmul(panels.count.T, weight)

    groups = jnp.arange(0, flat.shape[0], CUBE_BINS)
    stacks = map_points(one_group, (groups,), groups.shape)
    return NmoStacks(*(one.reshape(-1, one.shape[-1]) for one in stacks))


class Cube:
    """The :func:`nmo_stacks` of some gathers, and which of their rows a trial reads."""

    def __init__(self, gathers: Gathers, stacks: NmoStacks, aperture: Aperture, space: SearchSpace) -> None:
        self.gathers, self.stacks, self.aperture, self.space = gathers, stacks, aperture, space
        self.near, self.time = aperture.neighbourhood(gathers.shape, gathers.spacing), _cube_time(gathers, aperture)

    def around(self, columns: Real) -> tuple[jax.Array, jax.Array]:
        """(columns, neighbours): the row of each neighbour's first time, and whether it is on the grid."""
        bins, inside = self.near.around(columns)
        return bins // CUBE_BINS * CUBE_BINS * self.time.count + bins % CUBE_BINS, inside.astype(jnp.float32)

    def rows(self, share: Array, times: jax.Array, slopes: jax.Array) -> jax.Array:
        """(neighbours, times, slopes): the rows that trials read, from each bin's first, with B this share of C."""
        t0, away = times[None, :, None], take(self.near.displacement, np.s_[:, None, None])
        normal = isotropic(share * self.space.nip_range(t0)[1], len(self.gathers.shape))
        arrival = zero_offset(Attributes(as_position(slopes[None, None]), normal, normal), t0, away)
        return CUBE_BINS * nearest(self.time, arrival)

    def taper(self, times: Array) -> jax.Array:
        """(neighbours, times, 1): the midpoint weights."""
        away, half_width = take(self.near.displacement, np.s_[:, None]), self.aperture.half_width(times[None])
        return self.aperture.midpoint_weight(away, half_width, self.gathers.spacing)[..., None]

    def fold(self, columns: Real, times: np.ndarray) -> jax.Array:
        """(columns, times): the sum of the weights of the traces around each column."""
        bins, inside = self.near.around(columns)
        counts = self.stacks.traces[:, nearest(self.time, times)]

        def add(total: jax.Array, neighbour: tuple[jax.Array, ...]) -> jax.Array:
            bins, inside, taper = neighbour
            return total + inside[:, None] * taper.T * pick(counts, bins)

        return fold_in(add, jnp.zeros((len(bins), len(times))), (bins.T, inside.T, self.taper(times)))


class TrialSums:
    """Sums a cube over any column's aperture, along the trials with one B and some slopes.

    Args:
        cube: the NMO stacks.
        window: the semblance window, with as many nodes as are wanted.
        times: the times at which the window's trials are stacked, s.
        share: B, as a share of the largest C.
        slopes: (slopes, bin axes), s/m.
        lattice: the lattice of those slopes. In a volume they are all of it.
    """

    def __init__(
        self, cube: Cube, window: TrialWindow, times: jax.Array, share: Array, slopes: jax.Array, lattice: Slopes
    ) -> None:
        self.stacks, self.window, self.chords = cube.stacks, window, None
        both = times, window.at_nodes(times)  # where the amplitude is summed, and where the energy is
        if lattice.axes == 1:
            self.rows = stored([(cube.rows(share, one, slopes), cube.taper(one)) for one in both])
            return
        # A volume's chords are stacked first, at all the cube's times that the slopes can reach.
        self.chords = chords = Chords.of(cube.near, lattice)
        margin = (lattice.steps + 0.5) * Slopes.edge_step(cube.gathers)
        count = math.ceil((window.duration + 2 * margin) / cube.time.step) + 2
        first = nearest(cube.time, times[0] - margin)
        chord, slope = np.divmod(chords.stack[:, None], len(chords.along))
        samples = (nearest(cube.time, one[None, :, None] + chords.delay[:, None]) - first for one in both)
        self.across = stored([(chord * count + one.clip(0, count - 1)) * len(chords.along) + slope for one in samples])
        times = jnp.maximum(cube.time.start + cube.time.step * (first + np.arange(count, dtype=np.float32)), 0)
        slopes = jnp.stack([0 * chords.along, chords.along], -1)
        self.rows = stored([(cube.rows(share, times, slopes), cube.taper(times))])

    def _sums(self, first: jax.Array, inside: jax.Array) -> list[jax.Array]:
        """The (times, slopes, Cs) sums of the amplitude, and the (nodes, slopes, Cs) sums of the energy."""
        reads = [(first + rows, inside * taper) for rows, taper in self.rows]
        if not (chords := self.chords):
            return [sum_rows(table, *read) for table, read in zip(self.stacks[:2], reads, strict=True)]
        rows, weight = stored(take(reads[0], chords.bins))
        stacks = (sum_rows(table, rows, weight * chords.used[..., None, None]) for table in self.stacks[:2])
        return [
            sum_rows(reshaped(one, -1, one.shape[-1]), across, jnp.ones((len(across), 1, 1)))
            for one, across in zip(stacks, self.across, strict=True)
        ]

    def semblance(self, around: tuple[jax.Array, jax.Array], fold: jax.Array) -> jax.Array:
        """(nodes, slopes, Cs): the semblance of a column, given its :meth:`Cube.around` and :meth:`Cube.fold`."""
        total, energy = self._sums(*take(around, np.s_[:, None, None]))
        # The energy is rounded to its own samples, so a clean event's semblance can come out a little above one.
        return stored(jnp.minimum(self.window.semblance(total, energy, fold[:, None, None]), 1))
