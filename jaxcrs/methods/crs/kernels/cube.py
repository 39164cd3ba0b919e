"""The cube of NMO stacks from which the grid search sums its trials.

The hyperbolic operator factors: ``t^2 = F(d) + C h^2``. Each bin is NMO-stacked once for each trial C. A CRS trial
then sums one value for each neighbouring bin from that cube, at time ``sqrt(F(d))``, so the fold drops out of the
cost. That time is the same for every bin and every C, so each read is a whole row of the cube.
"""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.batching import map_points, reshaped, stored
from jaxcrs.coherence.panels import nearest, sum_rows
from jaxcrs.coherence.windows import band_limited, normalised
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.gathers import Gathers, as_position
from jaxcrs.core.numerics import matmul, root
from jaxcrs.core.pytrees import take
from jaxcrs.core.vectors import isotropic
from jaxcrs.search.chords import Chords
from jaxcrs.search.space import SearchSpace
from jaxcrs.search.trial_sums import CUBE_STEP, TrialWindow, offset_panels
from jaxcrs.search.trials import Slopes, Trials
from jaxcrs.traveltime.crs import zero_offset

CUBE_BINS = 16  # bins that are NMO-stacked together: enough for vector arithmetic, and few enough to stay in cache


def nmo_cube(
    gathers: Gathers, aperture: Aperture, nip: Any, time: TimeAxis, window: TrialWindow
) -> tuple[jax.Array, jax.Array]:
    """NMO-stack every bin with each trial C in ``nip``.

    Returns:
        The (groups, 2, times, CUBE_BINS, trials) sums of ``w u``, and of ``w u^2`` in the running ``window``; and the
        (bins, times) sums of w. The bins are in row-major order, and the last one is repeated to fill up its group.
    """
    flat, t0 = gathers.flat(band_limited(gathers)), np.maximum(time.values, 0)[None]
    scale = normalised(flat.samples)[1]

    def one_group(first: jax.Array) -> tuple[jax.Array, jax.Array]:
        group = take(flat, jnp.minimum(first + np.arange(CUBE_BINS), flat.shape[0] - 1))
        panels = offset_panels(replace(group, samples=group.samples * (1 / scale)), aperture, nip)
        classes, samples = panels.sums.shape[:2]
        half_offset = panels.half_offset[:, None]
        # Offsets are measured from the first class, so that the mute never removes every class.
        weight = aperture.offset_weight(half_offset - half_offset[:1], t0)
        arrival = root(jnp.asarray(t0**2)[..., None] + (nip[None] * half_offset**2)[:, None])
        rows = nearest(panels.time, arrival) + samples * jnp.arange(classes)[:, None, None]
        cube = sum_rows(reshaped(panels.sums, -1, 2 * CUBE_BINS), rows, weight[..., None])
        total, energy = stored(reshaped(cube, time.count, -1, 2, CUBE_BINS).transpose(2, 0, 3, 1))
        return jnp.stack([total, stored(window.running(energy))]), matmul(panels.count.T, weight)

    groups = jnp.arange(0, flat.shape[0], CUBE_BINS)
    cube, traces = map_points(one_group, (groups,), groups.shape, 8 * CUBE_BINS * len(nip) * time.count)
    return cube, traces.reshape(-1, time.count)


class Cube:
    """The :func:`nmo_cube` of some gathers, as a ``table`` with a row of trial Cs for each bin and time."""

    def __init__(
        self, gathers: Gathers, aperture: Aperture, space: SearchSpace, trials: Trials, window: TrialWindow
    ) -> None:
        self.gathers, self.aperture, self.space, self.trials = gathers, aperture, space, trials
        self.near = aperture.neighbourhood(gathers.shape, gathers.spacing)
        time = gathers.time.resampled(CUBE_STEP * gathers.period)
        # It goes on past the record until the windowed energy is zero too, which is what later times read.
        self.time = replace(time, count=time.count + 2 + round(window.length / 2 / time.step))
        cube, self.fold = nmo_cube(gathers, aperture, trials.nip, self.time, window)
        self.table = reshaped(cube, -1, cube.shape[-1])
        self.to_energy = self.time.count * CUBE_BINS  # rows from a sum of amplitudes to its energy

    def first_rows(self, bins: jax.Array) -> jax.Array:
        """The row of each bin's first time."""
        return bins // CUBE_BINS * 2 * self.to_energy + bins % CUBE_BINS

    def rows(self, share: jax.Array, times: np.ndarray, slopes: jax.Array) -> jax.Array:
        """(neighbours, times, slopes): the rows that trials read, from each bin's first, with B this share of C."""
        t0, away = times[None, :, None], take(self.near.displacement, np.s_[:, None, None])
        normal = isotropic(share * self.space.nip_range(t0)[1], len(self.gathers.shape))
        arrival = zero_offset(Attributes(as_position(slopes[None, None]), normal, normal), t0, away)
        return CUBE_BINS * nearest(self.time, arrival)

    def taper(self, times: np.ndarray) -> jax.Array:
        """(neighbours, times, 1): the midpoint weights."""
        away, half_width = take(self.near.displacement, np.s_[:, None]), self.aperture.half_width(times[None])
        return self.aperture.midpoint_weight(away, half_width, self.gathers.spacing)[..., None]


class TrialSums:
    """Sums a cube over a column's aperture along every trial, for the nodes of a ``window``."""

    def __init__(self, cube: Cube, window: TrialWindow) -> None:
        self.cube, self.window, self.at_nodes = cube, window, np.maximum(window.nodes.values, 0)
        # The times and slopes at which amplitudes are read from the cube. A volume sums its chords first.
        self.times, self.slopes, self.chords = window.times, jnp.asarray(cube.trials.slope), None
        if len(cube.gathers.shape) == 2:
            self.chords = chords = Chords.of(cube.near, cube.trials.slopes)
            latest = window.times[-1] + (cube.trials.slopes.steps + 0.5) * Slopes.edge_step(cube.gathers)
            fine = replace(cube.time, count=min(int(cube.time.index(latest)) + 2, cube.time.count))
            self.times, self.slopes = np.maximum(fine.values, 0), jnp.stack([0 * chords.along, chords.along], -1)
            chord, slope = np.divmod(chords.stack[:, None], len(chords.along))
            sample = nearest(fine, window.times[None, :, None] + chords.delay[:, None])
            self.across = (chord * fine.count + sample) * len(chords.along) + slope

    def rows(self, share: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Where the trials with one B read amplitudes, and where they read energy. Every column shares these."""
        energy = self.cube.rows(share, self.at_nodes, jnp.asarray(self.cube.trials.slope)) + self.cube.to_energy
        return self.cube.rows(share, self.times, self.slopes), energy

    def fold(self, bin: jax.Array) -> jax.Array:
        """(times, 1, 1): the sum of the traces' weights around a bin, at the window's times."""
        bins, inside = self.cube.near.around(bin)
        counts = stored(self.cube.fold[bins][:, nearest(self.cube.time, self.window.times), None])
        return stored((self.cube.taper(self.window.times) * inside[:, None, None] * counts).sum(0)[..., None])

    def semblance(self, bin: jax.Array, rows: tuple[jax.Array, jax.Array], fold: jax.Array) -> jax.Array:
        """(nodes, slopes, C trials): the semblance around a bin, given :meth:`rows` and :meth:`fold`."""
        cube, chords = self.cube, self.chords
        bins, inside = take(cube.near.around(bin), np.s_[:, None, None])
        first, weight = stored(cube.first_rows(bins)), cube.taper(self.times) * inside
        # Slopes are innermost, so that the rows read for each time stay in cache.
        energy = sum_rows(cube.table, first + rows[1], cube.taper(self.at_nodes) * inside)
        if chords:
            weight = weight[chords.bins] * chords.used[..., None, None]
            stacks = sum_rows(cube.table, (first + rows[0])[chords.bins], weight)
            total = sum_rows(reshaped(stacks, -1, stacks.shape[-1]), self.across, jnp.ones((len(self.across), 1, 1)))
        else:
            total = sum_rows(cube.table, first + rows[0], weight)
        # The energy is rounded to its own samples, so a clean event's semblance can come out a little above one.
        return stored(jnp.minimum(self.window.semblance(total, energy, fold), 1))
