"""Solving for surface-consistent residual statics: the delay of each source and receiver of a line."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxcrs.coherence.significance import presence
from jaxcrs.coherence.spline import convolve
from jaxcrs.coherence.windows import hann, normalised
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.gathers import Gathers
from jaxcrs.core.numerics import reciprocal, root
from jaxcrs.core.verdict import Verdict
from jaxcrs.jobs.blocks.cluster import on_first
from jaxcrs.jobs.blocks.devices import Kernel
from jaxcrs.jobs.blocks.memory import trace_bytes
from jaxcrs.jobs.blocks.sharing import share_blocks
from jaxcrs.jobs.blocks.tiling import Tile, Tiling
from jaxcrs.jobs.planning import encoding_of, rebinned
from jaxcrs.jobs.runner import make_run
from jaxcrs.jobs.runs.encoding import Encoding
from jaxcrs.jobs.runs.stored import StoredRun
from jaxcrs.methods.crs.job import search_job
from jaxcrs.methods.crs.planning import operator_of, stack_aperture
from jaxcrs.methods.statics.kernels.correlation import pilot_correlations, stack_power
from jaxcrs.methods.statics.kernels.surface_consistent import SurfaceModel
from jaxcrs.methods.statics.kernels.validation import cross_validate
from jaxcrs.methods.statics.settings import StaticsSettings
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.conditioning import Shifted
from jaxcrs.survey.survey import Survey, stations

log = logging.getLogger("jaxcrs")
UNSETTLED = 0.06  # warn if the last round changes the delays by more than this many periods RMS
Block = tuple[Gathers, dict[str, Any]]
PILOT_POWER_PERIODS = 6  # periods over which the pilot's power is averaged (empirical)
PILOT_WEIGHT_PERIODS = 2  # periods over which the pilot's weight is smoothed (empirical)
PILOT_NOISE_SHARE = 0.8  # events enter the pilot from this share of the noise level upwards (empirical)
PILOT_WATER_LEVEL = 1e-3  # share of a trace's peak power that is added before dividing by the power
LONGEST_POWER_STEP = 0.1  # periods: the limit on a station's Newton step on stack power (empirical)
POWER_STEP_SHARE = 0.7  # the share of that step that is taken (empirical)


@dataclass(frozen=True)
class Pilot:
    """Reads the pilot, the stack that traces are correlated with, from a block's sections."""

    encoding: Encoding
    noise_level: float

    def __call__(self, gathers: Gathers, sections: dict[str, Any]) -> tuple[Attributes, jax.Array, jax.Array]:
        """The first event's attributes, its stack, and a weight for each sample.

        The weight balances the stack so that its local power is about its coherence. Events then count by how coherent
        they are, and not by how strong.
        """
        coherence, stack = sections["coherence"][0], sections["event"][0]
        unit, scale = normalised(stack)
        power = convolve(unit**2, hann(PILOT_POWER_PERIODS * gathers.period, gathers.time.step))
        trust = coherence * presence(coherence * sections["fold"][0], PILOT_NOISE_SHARE * self.noise_level)
        balance = root(trust * reciprocal(power + PILOT_WATER_LEVEL * power.max(-1, keepdims=True))) / scale
        weight = convolve(balance, hann(PILOT_WEIGHT_PERIODS * gathers.period, gathers.time.step))
        return self.encoding.events(sections).first, stack, weight


def _correlations(block: Block, pilot: Pilot, **options: Any) -> jax.Array:
    """The cross-correlation of each trace in a block, without its halo, with the pilot."""
    attributes, stack, weight = pilot(*block)
    return pilot_correlations(block[0], attributes, stack * weight * normalised(weight)[0], **options)


def _power_and_gradient(block: Block, pilot: Pilot, **options: Any) -> tuple[jax.Array, jax.Array]:
    """The block's stack power, and its gradient in each trace's shift."""
    attributes, _, weight = pilot(*block)
    return jax.value_and_grad(stack_power)(jnp.zeros_like(block[0].live), block[0], attributes, weight, **options)


class Solver:
    """Finds the delay of each station of a run's input."""

    def __init__(self, run: StoredRun, survey: Survey, settings: StaticsSettings) -> None:
        self.survey = survey
        self.settings = settings
        self.binned = rebinned(run, survey)
        self.searched = rebinned(run, survey, searched=True) if run.datum and run.datum.flat else self.binned
        binning, size = self.binned.binning, run.grid.spacing[0]
        self.used = np.flatnonzero(binning.bin >= 0)
        self.largest = settings.max_shift or 0.5 / self.binned.frequency
        tolerance = size / 2 if settings.station_tolerance is None else settings.station_tolerance
        shot, group = (stations(end[self.used], tolerance) for end in (survey.source, survey.receiver))
        self.sources = int(shot.max()) + 1
        self.stations = np.column_stack([shot, shot.max() + 1 + group])
        aperture = stack_aperture(run.settings)
        self.tiling = Tiling.covering(run.grid, aperture.radius, trace_bytes(self.binned))
        self.pilot = Pilot(encoding_of(run), run.noise_level)
        self.options: dict[str, Any] = {
            "aperture": aperture,
            "operator": operator_of(run.settings),
            "region": self.tiling.region,
        }
        # Each trace's midpoint, in knot intervals of the smooth structure and residual-moveout terms.
        self.knots = binning.bin[self.used] * size / max(aperture.radius, 4 * size)
        self.half_offset = binning.half_offset[self.used]
        self.delay = np.zeros(self.stations.max() + 1)
        number, (first, last) = self.stations.T.ravel(), run.grid.centres[[0, -1]]
        ends = np.concatenate([survey.source[self.used], survey.receiver[self.used]])
        self.position = (np.bincount(number, ends.real) + 1j * np.bincount(number, ends.imag)) / np.bincount(number)
        self.along = ((self.position - first) * np.exp(-1j * np.angle(last - first))).real

    def of_traces(self, delay: np.ndarray) -> np.ndarray:
        """(traces, 2): each trace's source and receiver delay."""
        both = np.zeros((len(self.survey), 2))
        both[self.used] = delay[self.stations]
        return both

    def corrected(self, survey: Survey, delay: np.ndarray) -> Survey:
        """A survey with these delays taken out."""
        return replace(survey, traces=Shifted(survey.traces, survey.time, -self.of_traces(delay).sum(1)))

    def _without(self, delay: np.ndarray, binned: Binned) -> Binned:
        return replace(binned, survey=self.corrected(binned.survey, delay))

    def _pass(
        self, label: str, function: Callable[..., Any], run: StoredRun, delay: np.ndarray, **more: Any
    ) -> Iterator[tuple[Tile, Any]]:
        """Run ``function`` on each block, with these delays removed from the traces and ``run`` as the pilot."""
        binned, tiling = self._without(delay, self.binned), self.tiling

        def load(tile: Tile) -> Block:
            sections = run.read_events(tiling.own(tile), "event", "coherence", "fold")
            return binned.gathers(tiling.with_halo(tile)), sections

        return share_blocks(Kernel.of(function, pilot=self.pilot, **self.options, **more), load, tiling.tiles, label)

    def correlate(self, run: StoredRun) -> np.ndarray:
        """(used traces, lags): each trace's correlation with the stack of ``run``, once the delays are taken out."""
        # A trace's lag is its source's plus its receiver's, so it can be twice the largest shift.
        lags = min(int(np.ceil(2 * self.largest / run.time.step)) + 2, run.time.count // 2)
        correlations = np.zeros((len(self.survey), 2 * lags + 1), np.float32)
        for tile, values in self._pass("Correlating", _correlations, run, self.delay, lags=lags):
            slots = self.binned.binning.slots(self.tiling.with_halo(tile))
            correlations[slots[slots >= 0]] += values[slots >= 0]
        return correlations[self.used]

    def _fit(self, correlations: np.ndarray) -> tuple[SurfaceModel, np.ndarray]:
        """The model of the traces that have correlations, and the delays that those correlations lead to."""
        step, measured = self.binned.survey.time.step, correlations.any(1).astype(float)
        model = SurfaceModel(self.stations, self.knots, self.half_offset, measured, self.along)
        largest = min(self.largest, (correlations.shape[1] // 2 - 1) * step)
        lag = model.pick(correlations, step, largest, self.binned.frequency)
        return model, np.clip(model.fit(lag + model.of_traces(self.delay)), -self.largest, self.largest)

    def _judge(self, correlations: np.ndarray) -> Verdict:
        def shifts(others: np.ndarray) -> np.ndarray:
            return np.asarray(self._fit(others)[1][self.stations].sum(1))

        return cross_validate(correlations, self.binned.survey.time.step, self.half_offset, self.knots, shifts)

    def _power(self, run: StoredRun, delay: np.ndarray) -> tuple[float, np.ndarray]:
        power, gradient = 0.0, np.zeros(len(self.survey))
        for tile, (part, slopes) in self._pass("Stack power", _power_and_gradient, run, delay, fuse_sums=True):
            slots = self.binned.binning.slots(self.tiling.with_halo(tile))
            power += float(part)
            gradient[slots[slots >= 0]] += slopes[slots >= 0]
        return power, self.model.to_stations(gradient[self.used])

    def climb(self, run: StoredRun) -> None:
        """Refine the delays by raising the power of the stack along the attributes of ``run``."""
        power, gradient = self._power(run, self.delay)
        if not power:
            return
        # Shifting one of N traces by s lowers the stack power P by about (2 pi f s)^2 P / N.
        curvature = 2 * (2 * np.pi * self.binned.frequency) ** 2 * power / max(self.model.weight.sum(), 1)
        longest = LONGEST_POWER_STEP / self.binned.frequency
        optimizer = optax.chain(self.model.preconditioner(curvature), optax.clip(longest), optax.sgd(POWER_STEP_SHARE))
        state = optimizer.init(self.delay)
        for _ in range(self.settings.power_steps):
            update, state = optimizer.update(-gradient, state)
            trial = np.clip(self.delay + np.asarray(update), -self.largest, self.largest)
            higher, gradient = self._power(run, trial)
            if higher <= power:
                break
            self.delay, power = trial, higher

    def solve(self, run: StoredRun, scratch: Path) -> tuple[StoredRun, Verdict]:
        """Alternate between delays and attributes. Returns the last run that was searched, and the verdict.

        The verdict is on the first round, as later pilots are fitted to the delays. If it is against them, they stay
        zero, unless the settings force them.
        """
        correlations = self.correlate(run)
        verdict = on_first(lambda: self._judge(correlations))  # rounding must not let processes decide differently
        if not (verdict.helps or self.settings.force):
            return run, verdict
        # An aperture that followed the data would shrink to fit the statics, and leave nothing to measure them against.
        plain = replace(run.settings, dips=1, adapt="none", denoise=False, errors=False, all_angles=False)
        for number in range(self.settings.iterations):
            if number:
                job = search_job(self.survey, self._without(self.delay, self.searched), plain)
                run = make_run(job, scratch, overwrite=True, quiet=True, report=False)
                correlations = self.correlate(run)
            before = self.delay
            self.model, self.delay = self._fit(correlations)
            moved = np.std(self.delay - before)
            log.info("Round %d moved the stations by %.2f ms RMS.", number + 1, 1e3 * moved)
        if self.settings.iterations > 1 and moved * self.binned.frequency > UNSETTLED:
            log.warning(
                "The statics have not settled, so compare the stacks in the picture before you use them. "
                "Try more --iterations, a smaller --max-shift, or a run with a --bandpass."
            )
        if self.settings.power_steps:
            self.climb(run)
        return run, verdict
