"""Solving for surface-consistent residual statics, block by block: the delay of each source and receiver."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxcrs.commands._stack.job import search_job
from jaxcrs.commands._statics.settings import StaticsSettings
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.compiling import Kernel
from jaxcrs.core.gathers import Gathers
from jaxcrs.core.verdict import Verdict
from jaxcrs.inspection.stack_plan import operator_of, stack_aperture
from jaxcrs.methods.statics.correlation import (
    pilot_correlations,
    pilot_stride,
    pilot_weight,
    stack_power,
    weighted_pilot,
)
from jaxcrs.methods.statics.rounds import Rounds
from jaxcrs.methods.statics.surface_consistent import Layout, SurfaceModel
from jaxcrs.runs.blocks.cluster import on_first
from jaxcrs.runs.blocks.memory import trace_bytes
from jaxcrs.runs.blocks.room import blocks_covering
from jaxcrs.runs.blocks.sharing import Blocks, collect, share_blocks
from jaxcrs.runs.disk_array import DiskArray
from jaxcrs.runs.encoding import Encoding
from jaxcrs.runs.reopening import encoding_of, rebinned
from jaxcrs.runs.runner import make_run
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.conditioning import Shifted
from jaxcrs.survey.grid import Grid
from jaxcrs.survey.spilling import spilled
from jaxcrs.survey.survey import Survey, stations
from jaxcrs.survey.tiling import Tile

log = logging.getLogger("jaxcrs")
UNSETTLED = 0.06  # warn if the last round changes the delays by more than this many periods RMS
LONGEST_POWER_STEP = 0.1  # periods: the limit on a station's Newton step on stack power (empirical)
POWER_STEP_SHARE = 0.7  # the share of that step that is taken (empirical)
Block = tuple[Gathers, dict[str, Any]]


@dataclass(frozen=True)
class Pilot:
    """Reads the pilot, the stack that traces are correlated with, from a block's sections."""

    encoding: Encoding
    noise_level: float

    def __call__(self, gathers: Gathers, sections: dict[str, Any]) -> tuple[Attributes, jax.Array, jax.Array]:
        """The first event's attributes, its stack, and a weight for each sample."""
        stack, coherence, fold = (sections[name][0] for name in ("event", "coherence", "fold"))
        weight = pilot_weight(gathers, stack, coherence, fold, self.noise_level)
        return self.encoding.events(sections).first, stack, weight


def _correlations(block: Block, pilot: Pilot, **options: Any) -> jax.Array:
    """The cross-correlation of each trace in a block with the pilots of the block's own bins."""
    attributes, stack, weight = pilot(*block)
    return pilot_correlations(block[0], attributes, weighted_pilot(stack, weight), **options)


def _power_and_gradient(block: Block, pilot: Pilot, **options: Any) -> tuple[jax.Array, jax.Array]:
    """The block's stack power, and its gradient in each trace's shift."""
    attributes, _, weight = pilot(*block)
    return jax.value_and_grad(stack_power)(jnp.zeros_like(block[0].live), block[0], attributes, weight, **options)


def _along_axes(position: np.ndarray, grid: Grid) -> np.ndarray:
    """(positions, bin axes): distances from the first bin along each axis, m. A line's axis joins its ends."""
    first, last = grid.centres.flat[0], grid.centres.flat[-1]
    axes = np.array(grid.axes or [np.exp(1j * np.angle(last - first))])
    return np.asarray(((position - first)[:, None] * axes.conj()).real)


class Solver:
    """Finds the delay of each station of a run's input.

    Attributes:
        run: the run whose stack is the pilot: the input's own at first, and then that of the last round.
        used: the numbers of the traces that have a bin, in the order of the ``layout``.
        position: each station's easting + i northing, m.
        delay: each station's delay, s.
    """

    def __init__(self, run: StoredRun, survey: Survey, settings: StaticsSettings) -> None:
        self.run, self.survey, self.settings = run, survey, settings
        self.binned = rebinned(run, survey)
        self.searched = rebinned(run, survey, searched=True) if run.datum and run.datum.flat else self.binned
        binning, grid, aperture = self.binned.binning, run.grid, stack_aperture(run.settings)
        self.used = used = spilled(np.argsort(binning.bin, kind="stable")[(binning.bin < 0).sum() :].astype(np.int32))
        self.row = spilled(np.zeros(len(survey), np.int32))  # the inverse of `used`
        self.row[used] = np.arange(len(used))

        tolerance = min(grid.spacing) / 2 if settings.station_tolerance is None else settings.station_tolerance
        numbers, positions = np.zeros((len(used), 2), np.int32, order="F"), list[np.ndarray]()
        for side, end in enumerate((survey.source, survey.receiver)):
            number = stations(at := end[used], tolerance)
            numbers[:, side] = number + sum(map(len, positions))
            positions.append((np.bincount(number, at.real) + 1j * np.bincount(number, at.imag)) / np.bincount(number))
        self.position = np.concatenate(positions)
        self.delay = np.zeros(len(self.position))
        traces = spilled(numbers.T).T, spilled(binning.bin[used]), spilled(binning.half_offset[used])
        self.layout = Layout(*traces, _along_axes(self.position, grid), grid.shape, grid.spacing, aperture.radius)
        self.rounds = Rounds(self.layout, run.time, self.binned.frequency, settings.max_shift)

        self.stride = pilot_stride(aperture, grid.spacing)
        self.tiling = blocks_covering(grid, aperture.radius, trace_bytes(self.binned), stride=self.stride)
        self.options: dict[str, Any] = {
            "pilot": Pilot(encoding_of(run), run.noise_level),
            "aperture": aperture,
            "operator": operator_of(run.settings),
            "region": tuple(axis[:: self.stride] for axis in self.tiling.region),
        }

    def of_traces(self, delay: np.ndarray) -> np.ndarray:
        """(traces, 2): each trace's source and receiver delay, in the order of the input."""
        both = np.zeros((len(self.survey), 2))
        both[self.used] = delay[self.layout.stations]
        return both

    def _without(self, delay: np.ndarray, binned: Binned) -> Binned:
        """Gathers with these delays taken out."""
        if not delay.any():
            return binned
        survey, shift = binned.survey, np.zeros(len(self.survey))
        shift[self.used] = -self.layout.of_traces(delay)
        return replace(binned, survey=replace(survey, traces=Shifted(survey.traces, survey.time, spilled(shift))))

    def _pass(
        self, label: str, function: Callable[..., Any], delay: np.ndarray, first_only: bool, **more: Any
    ) -> Blocks:
        """Run ``function`` on each block, with these delays removed from the traces."""
        binned, tiling = self._without(delay, self.binned), self.tiling

        def load(tile: Tile) -> Block:
            pilots = tiling.own(tile)[(slice(None, None, self.stride),) * len(tile)]
            return binned.gathers(tiling.with_halo(tile)), self.run.read_events(pilots, "event", "coherence", "fold")

        kernel = Kernel.of(function, **self.options, **more)
        return share_blocks(kernel, load, tiling, label, first_only=first_only)

    def _rows(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        """Which slots of a block's gathers hold traces, and the places of those traces in the layout."""
        slots = self.binned.binning.slots(self.tiling.with_halo(tile))
        return slots >= 0, self.row[slots[slots >= 0]]

    def _correlate(self, delay: np.ndarray, path: Path) -> DiskArray:
        """Each trace's correlation with the pilot once these delays are taken out, in a file at ``path``."""
        correlations = DiskArray.zeros(path, (len(self.used), 2 * self.rounds.lags + 1))

        def write(blocks: Blocks) -> None:
            for tile, values in blocks:
                live, rows = self._rows(tile)
                correlations[rows] += values[live]

        collect(self._pass("Correlating", _correlations, delay, True, lags=self.rounds.lags), write)
        return correlations

    def _power(self, delay: np.ndarray) -> tuple[float, np.ndarray]:
        """The power of the stack once these delays are taken out, and its gradient in them."""
        power, gradient = 0.0, np.zeros(len(delay))
        for tile, (part, slopes) in self._pass("Stack power", _power_and_gradient, delay, False, fuse_sums=True):
            live, rows = self._rows(tile)
            power += float(part)
            gradient += self.layout.to_stations(slopes[live], rows)
        return power, gradient

    def _climb(self, model: SurfaceModel) -> None:
        """Refine the delays by raising the power of the stack along the pilot's attributes."""
        power, gradient = self._power(self.delay)
        if not power:
            return
        # Shifting one of N traces by s lowers the stack power P by about (2 pi f s)^2 P / N.
        curvature = 2 * (2 * np.pi * self.binned.frequency) ** 2 * power / max(model.measured.sum(), 1)
        longest, largest = LONGEST_POWER_STEP / self.binned.frequency, self.rounds.largest
        optimizer = optax.chain(model.preconditioner(curvature), optax.clip(longest), optax.sgd(POWER_STEP_SHARE))
        state = optimizer.init(self.delay)
        for _ in range(self.settings.power_steps):
            update, state = optimizer.update(-gradient, state)
            trial = np.clip(self.delay + np.asarray(update), -largest, largest)
            higher, gradient = self._power(trial)
            if higher <= power:
                break
            self.delay, power = trial, higher

    def solve(self, scratch: Path) -> tuple[StoredRun, Verdict]:
        """Find the delays. Returns the last run that was searched, and the verdict.

        Each round's run is kept in ``scratch``, so that a job that was killed does not search again.
        """
        # An aperture that followed the data would shrink to fit the statics, and leave nothing to measure them against.
        plain = replace(self.run.settings, dips=1, adapt="none", denoise=False, errors=False, all_angles=False)
        if self.stride > 1:  # only the pilots' bins need to be searched
            plain = replace(plain, node_stride=self.stride)
        path = scratch / "correlations.npy"

        def correlate(delay: np.ndarray, number: int) -> DiskArray:
            if number:
                job = search_job(self.survey, self._without(delay, self.searched), plain)
                self.run = make_run(job, scratch / f"round-{number + 1}", quiet=True)
            return self._correlate(delay, path)

        self.delay, verdict, moved = self.rounds.solve(
            correlate, self.settings.iterations, self.settings.force, on_first
        )
        if len(moved) > 1 and moved[-1] * self.binned.frequency > UNSETTLED:
            log.warning(
                "The statics have not settled, so compare the stacks in the picture before you use them. "
                "Try more --iterations, a smaller --max-shift, or a run with a --bandpass."
            )
        if moved and self.settings.power_steps:
            self._climb(SurfaceModel(self.layout, self.rounds.measured(DiskArray(path))))
        return self.run, verdict
