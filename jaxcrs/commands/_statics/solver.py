"""Solving for surface-consistent residual statics, block by block: the delay of each source and receiver."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import jax
import numpy as np

from jaxcrs.commands._statics.settings import StaticsSettings
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.compiling import Kernel
from jaxcrs.core.gathers import Gathers, Region
from jaxcrs.core.pytrees import take
from jaxcrs.core.verdict import Verdict
from jaxcrs.inspection.planning import search_space
from jaxcrs.inspection.stack_plan import stack_aperture
from jaxcrs.methods.stacking.stack import stack
from jaxcrs.methods.statics.pilots import Pilots, pilot_stride
from jaxcrs.methods.statics.rounds import Rounds
from jaxcrs.methods.statics.surface_consistent import StationLayout
from jaxcrs.runs.blocks.memory import trace_bytes
from jaxcrs.runs.blocks.resuming import map_blocks
from jaxcrs.runs.blocks.room import blocks_covering
from jaxcrs.runs.disk_array import DiskArray
from jaxcrs.runs.encoding import Encoding
from jaxcrs.runs.reopening import encoding_of, in_turns, rebinned, run_operator
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.grid import Grid
from jaxcrs.survey.spilling import spilled
from jaxcrs.survey.survey import Survey, stations
from jaxcrs.survey.tiling import LONGEST_BLOCK, Blocks, Tile

log = logging.getLogger("jaxcrs")
Block = tuple[Gathers, dict[str, np.ndarray], np.ndarray]
"""Traces, the run's sections of the first event, and each trace's delay."""


def _at_pilots(block: Block, pilots: Pilots, encoding: Encoding) -> tuple[Gathers, Attributes, np.ndarray]:
    gathers, sections, shift = block
    return (
        gathers,
        take(encoding.decode(sections), (0, *(slice(None, None, axis.step) for axis in pilots.region))),
        shift,
    )


def _correlations(block: Block, pilots: Pilots, encoding: Encoding, lags: int, own: Region) -> tuple[jax.Array, ...]:
    """A block's correlations, and for the picture the stack of each of its ``own`` bins alone."""
    gathers, sections, shift = block
    attributes, alone = take(encoding.decode(sections), 0), replace(pilots.aperture, midpoint=0.0)
    section = stack(gathers, attributes, alone, pilots.operator, shift=shift, region=own).section
    return pilots.correlations(*_at_pilots(block, pilots, encoding), lags=lags), section.samples


def _power(block: Block, pilots: Pilots, encoding: Encoding) -> tuple[jax.Array, jax.Array]:
    return pilots.power(*_at_pilots(block, pilots, encoding))


def _along_axes(position: np.ndarray, grid: Grid) -> np.ndarray:
    """(positions, bin axes): distances from the first bin along each axis, m. A line's axis joins its ends."""
    first, last = grid.centres.flat[0], grid.centres.flat[-1]
    axes = np.array(grid.axes or [np.exp(1j * np.angle(last - first))])
    return np.asarray(((position - first)[:, None] * axes.conj()).real)


class Solver:
    """Finds the delay of each station of a run's input.

    Attributes:
        used: the numbers of the traces that have a bin, in the order of the ``layout``.
        position: each station's easting + i northing, m.
        delay: each station's delay, s.
        stacks: (bins, samples): the CMP stack in the first round, and in the last if that is another.
    """

    def __init__(self, run: StoredRun, survey: Survey, settings: StaticsSettings) -> None:
        self.run, self.survey, self.settings = run, survey, settings
        self.binned = rebinned(run, survey)
        self.correlated = in_turns(run, self.binned)[0]  # a crowded bin's other traces get the delays of their stations
        self.stacks: list[DiskArray] = []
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

        stride = pilot_stride(aperture, grid.spacing)
        self.tiling = blocks_covering(
            grid, aperture.radius, trace_bytes(self.correlated), stride=stride, largest=LONGEST_BLOCK
        )
        region = tuple(axis[::stride] for axis in self.tiling.region)
        self.pilots = Pilots(aperture, search_space(run.settings), run_operator(run), run.noise_level, region)

    def of_traces(self, delay: np.ndarray) -> np.ndarray:
        """(traces, 2): each trace's source and receiver delay, in the order of the input."""
        both = np.zeros((len(self.survey), 2))
        both[self.used] = delay[self.layout.stations]
        return both

    def _pass(self, label: str, measure: Callable[..., object], delay: np.ndarray, **more: object) -> Blocks:
        """Measure each block, with these delays removed from the traces."""
        binned, tiling, layout, row, run = self.correlated, self.tiling, self.layout, self.row, self.run

        def load(tile: Tile) -> Block:
            slots = binned.binning.slots(bins := tiling.with_halo(tile))
            shift = delay[layout.stations[row[slots]]].sum(-1) * (slots >= 0)
            return binned.gathers(bins), run.read_events(tiling.own(tile), only=0), shift.astype(np.float32)

        options = {"pilots": self.pilots, "encoding": encoding_of(run), **more}
        return map_blocks(Kernel.of(measure, fuse_sums=True, many_steps=True, **options), load, tiling, label)

    def _rows(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        """Which slots of a block's gathers hold traces, and the places of those traces in the layout."""
        slots = self.correlated.binning.slots(self.tiling.with_halo(tile))
        return slots >= 0, self.row[slots[slots >= 0]]

    def _correlate(self, scratch: Path, delay: np.ndarray) -> DiskArray:
        """Each trace's correlation with the pilot once these delays are taken out, in a file in ``scratch``."""
        lags, tiling, number = self.rounds.lags, self.tiling, min(len(self.stacks), 1)
        correlations = DiskArray.zeros(scratch / "correlations.npy", (len(self.used), 2 * lags + 1))
        stacked = DiskArray.zeros(scratch / f"stack-{number}.npy", (self.run.grid.size, self.run.time.count))
        self.stacks[number:] = [stacked]
        for tile, (values, section) in self._pass("Correlating", _correlations, delay, lags=lags, own=tiling.region):
            (live, rows), bins = self._rows(tile), tiling.own(tile)
            correlations[rows] += values[live]
            stacked[bins[bins >= 0]] = section[bins >= 0]
        return correlations

    def _power(self, delay: np.ndarray) -> tuple[float, np.ndarray]:
        """The power of the stack once these delays are taken out, and its gradient in them."""
        power, gradient = 0.0, np.zeros(len(delay))
        for tile, (part, slopes) in self._pass("Stack power", _power, delay):
            live, rows = self._rows(tile)
            power += float(part)
            gradient += self.layout.to_stations(slopes[live], rows)
        return power, gradient

    def solve(self, scratch: Path) -> Verdict:
        """Find the delays, with working files in ``scratch``."""
        correlate, settings = partial(self._correlate, scratch), self.settings
        found = self.rounds.solve(correlate, self._power, settings.iterations, settings.power_steps, settings.force)
        self.delay = found.delay
        return found.verdict
