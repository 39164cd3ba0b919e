"""Solving for surface-consistent residual statics, block by block: the delay of each source and receiver."""

import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxcrs.coherence.stacks import Stack
from jaxcrs.commands._stack.job import search_job
from jaxcrs.commands._statics.settings import StaticsSettings
from jaxcrs.core.compiling import Kernel
from jaxcrs.core.gathers import Gathers, Section
from jaxcrs.core.verdict import Verdict
from jaxcrs.inspection.stack_plan import operator_of, stack_aperture
from jaxcrs.methods.statics.correlation import Pilot, pilot_stride
from jaxcrs.methods.statics.rounds import Rounds
from jaxcrs.methods.statics.surface_consistent import StationLayout
from jaxcrs.runs.blocks.memory import trace_bytes
from jaxcrs.runs.blocks.resuming import map_blocks
from jaxcrs.runs.blocks.room import blocks_covering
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
from jaxcrs.survey.tiling import Blocks, Tile

log = logging.getLogger("jaxcrs")
Block = tuple[Gathers, dict[str, Any]]


def _measured(block: Block, measure: Callable[..., Any], encoding: Encoding, noise_level: float, **options: Any) -> Any:
    """What a method of :class:`Pilot` measures on a block, with the first event of its sections as the pilot."""
    gathers, sections = block
    samples, coherence, fold = (sections[name][0] for name in ("event", "coherence", "fold"))
    first = Stack(Section(samples, gathers.time, gathers.spacing), coherence, fold)
    return measure(Pilot.of(gathers, encoding.events(sections).first, first, noise_level), gathers, **options)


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
        self.layout = StationLayout(
            *traces, _along_axes(self.position, grid), grid.shape, grid.spacing, aperture.radius
        )
        self.rounds = Rounds(self.layout, run.time, self.binned.frequency, settings.max_shift)

        self.stride = pilot_stride(aperture, grid.spacing)
        self.tiling = blocks_covering(grid, aperture.radius, trace_bytes(self.binned), stride=self.stride)
        self.options: dict[str, Any] = {
            "encoding": encoding_of(run),
            "noise_level": run.noise_level,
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

    def _pass(self, label: str, measure: Callable[..., Any], delay: np.ndarray, **more: Any) -> Blocks:
        """Measure each block, with these delays removed from the traces."""
        binned, tiling = self._without(delay, self.binned), self.tiling

        def load(tile: Tile) -> Block:
            pilots = tiling.own(tile)[(slice(None, None, self.stride),) * len(tile)]
            return binned.gathers(tiling.with_halo(tile)), self.run.read_events(pilots, "event", "coherence", "fold")

        kernel = Kernel.of(_measured, measure=measure, **self.options, **more)
        return map_blocks(kernel, load, tiling, label)

    def _rows(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        """Which slots of a block's gathers hold traces, and the places of those traces in the layout."""
        slots = self.binned.binning.slots(self.tiling.with_halo(tile))
        return slots >= 0, self.row[slots[slots >= 0]]

    def _correlate(self, delay: np.ndarray, path: Path) -> DiskArray:
        """Each trace's correlation with the pilot once these delays are taken out, in a file at ``path``."""
        correlations = DiskArray.zeros(path, (len(self.used), 2 * self.rounds.lags + 1))

        for tile, values in self._pass("Correlating", Pilot.correlations, delay, lags=self.rounds.lags):
            live, rows = self._rows(tile)
            correlations[rows] += values[live]
        return correlations

    def _power(self, delay: np.ndarray) -> tuple[float, np.ndarray]:
        """The power of the stack once these delays are taken out, and its gradient in them."""
        power, gradient = 0.0, np.zeros(len(delay))
        for tile, (part, slopes) in self._pass("Stack power", Pilot.power, delay, fuse_sums=True):
            live, rows = self._rows(tile)
            power += float(part)
            gradient += self.layout.to_stations(slopes[live], rows)
        return power, gradient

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

        settings = self.settings
        found = self.rounds.solve(correlate, self._power, settings.iterations, settings.power_steps, settings.force)
        self.delay = found.delay
        return self.run, found.verdict
