"""Surface-consistent residual statics of a whole line."""

import logging
import tempfile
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
from jaxcrs.imaging.statics import pilot_correlations, stack_power
from jaxcrs.imaging.surface import SurfaceModel
from jaxcrs.io.atomic import write_text
from jaxcrs.io.headers import fields_of, scale_factor, set_fields
from jaxcrs.io.labels import SurveyLabels
from jaxcrs.io.writer import writing
from jaxcrs.nouns.aperture import Aperture
from jaxcrs.nouns.gathers import Gathers
from jaxcrs.nouns.vectors import reciprocal, root, take
from jaxcrs.pipeline.crs import rebinned, stack_job, trace_bytes
from jaxcrs.pipeline.devices import Kernel, map_blocks
from jaxcrs.pipeline.encoding import Encoding, read_events
from jaxcrs.pipeline.plan import operator_of, stack_aperture
from jaxcrs.pipeline.product import Product
from jaxcrs.pipeline.run import Run
from jaxcrs.pipeline.runner import make_run
from jaxcrs.pipeline.settings import StaticsSettings
from jaxcrs.pipeline.tiling import Tiling
from jaxcrs.pipeline.traces import copy_traces, input_paths
from jaxcrs.pipeline.views import section_panels
from jaxcrs.plot.panels import Curves, Panel
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.conditioning import Shifted
from jaxcrs.survey.survey import Survey, stations
from jaxcrs.traveltime.crs import Operator

log = logging.getLogger("jaxcrs")


@dataclass(frozen=True)
class Measure:
    """The two measurements on a block of gathers and a run's sections."""

    encoding: Encoding
    aperture: Aperture
    operator: Operator
    level: float
    region: tuple[range, ...]

    def _pilot(self, gathers: Gathers, sections: dict[str, Any]) -> tuple[Any, jax.Array, jax.Array]:
        """The first event's attributes and stack, and the weight that makes the stack's power its coherence."""
        coherence, stack = sections["coherence"][0], sections["event"][0]
        unit, scale = normalised(stack)
        power = convolve(unit**2, hann(6 * gathers.period, gathers.time.step))
        trust = coherence * presence(coherence * sections["fold"][0], 0.8 * self.level)
        balance = root(trust * reciprocal(power + 1e-3 * power.max(-1, keepdims=True))) / scale
        return (
            take(self.encoding.decode(sections), 0),
            stack,
            convolve(balance, hann(2 * gathers.period, gathers.time.step)),
        )

    def correlate(self, block: tuple[Gathers, dict[str, Any]], lags: int) -> jax.Array:
        """Each of the block's own traces' correlation with its pilot."""
        attributes, stack, weight = self._pilot(*block)
        pilot = stack * weight * normalised(weight)[0]
        return pilot_correlations(
            block[0], attributes, pilot, self.aperture, self.operator, lags=lags, region=self.region
        )

    def climb(self, block: tuple[Gathers, dict[str, Any]]) -> tuple[jax.Array, jax.Array]:
        """The block's stack power, and its gradient in each trace's shift."""
        attributes, _, weight = self._pilot(*block)
        power = jax.value_and_grad(stack_power)
        return power(
            jnp.zeros_like(block[0].live),
            block[0],
            attributes,
            weight,
            self.aperture,
            self.operator,
            region=self.region,
        )


class Solver:
    """Finds the delay of each station of a run's input."""

    def __init__(self, run: Run, survey: Survey, settings: StaticsSettings) -> None:
        self.survey = survey
        self.settings = settings
        self.binned = rebinned(run, survey)
        binning, size = self.binned.binning, run._grid.spacing[0]
        self.used = np.flatnonzero(binning.bin >= 0)
        self.largest = settings.max_shift or 0.5 / self.binned.frequency
        tolerance = size / 2 if settings.station_tolerance is None else settings.station_tolerance
        shot, group = (stations(end[self.used], tolerance) for end in (survey.source, survey.receiver))
        self.sources = int(shot.max()) + 1
        self.stations = np.column_stack([shot, shot.max() + 1 + group])
        aperture = stack_aperture(run._settings)
        self.tiling = Tiling.covering(run._grid, aperture.radius, trace_bytes(self.binned))
        self.measure = Measure(
            Encoding.of(run), aperture, operator_of(run._settings), run._measured["noise_level"], self.tiling.region
        )
        self.knots = binning.bin[self.used] * size / max(aperture.radius, 4 * size)
        self.delay = np.zeros(self.stations.max() + 1)

    def of_traces(self, delay: np.ndarray) -> np.ndarray:
        """(traces, 2): each trace's source and receiver delay."""
        both = np.zeros((len(self.survey), 2))
        both[self.used] = delay[self.stations]
        return both

    def corrected(self, survey: Survey, delay: np.ndarray) -> Survey:
        """A survey with these delays taken out."""
        return replace(survey, traces=Shifted(survey.traces, survey.time, -self.of_traces(delay).sum(1)))

    def _pass(self, kernel: Kernel, run: Run, delay: np.ndarray, label: str) -> Any:
        binned: Binned = replace(self.binned, survey=self.corrected(self.binned.survey, delay))
        tiling = self.tiling

        def load(tile: tuple[int, ...]) -> Any:
            return binned.gathers(tiling.with_halo(tile)), read_events(
                run, tiling.own(tile), "event", "coherence", "fold"
            )

        return map_blocks(kernel, load, tiling.tiles, label)

    def correlate(self, run: Run) -> None:
        """Update the delays from each trace's correlation with the stack of ``run``."""
        binning, step = self.binned.binning, run.time.step
        lags = min(int(np.ceil(2 * self.largest / step)) + 2, run.time.count // 2)
        correlations = np.zeros((len(self.survey), 2 * lags + 1), np.float32)
        for tile, values in self._pass(Kernel(self.measure.correlate, (lags,)), run, self.delay, "Correlating"):
            slots = binning.slots(self.tiling.own(tile))
            correlations[slots[slots >= 0]] = values[slots >= 0]
        correlations = correlations[self.used]
        self.model = SurfaceModel(
            self.stations, self.knots, binning.half_offset[self.used], correlations.any(1).astype(float)
        )
        lag = self.model.pick(correlations, step, min(self.largest, (lags - 1) * step), self.binned.frequency)
        self.delay = np.clip(self.model.fit(lag + self.model.of_traces(self.delay)), -self.largest, self.largest)

    def _power(self, run: Run, delay: np.ndarray) -> tuple[float, np.ndarray]:
        power, gradient = 0.0, np.zeros(len(self.survey))
        for tile, (part, slopes) in self._pass(Kernel(self.measure.climb), run, delay, "Stack power"):
            slots = self.binned.binning.slots(self.tiling.with_halo(tile))
            power = power + float(part)
            gradient[slots[slots >= 0]] = gradient[slots[slots >= 0]] + slopes[slots >= 0]
        return power, self.model.to_stations(gradient[self.used])

    def climb(self, run: Run) -> None:
        """Refine the delays by raising the power of the stack along the attributes of ``run``."""
        power, gradient = self._power(run, self.delay)
        if not power:
            return
        curvature = 2 * (2 * np.pi * self.binned.frequency) ** 2 * power / max(self.model.weight.sum(), 1)
        optimizer = optax.chain(
            self.model.preconditioner(curvature), optax.clip(0.1 / self.binned.frequency), optax.sgd(0.7)
        )
        state = optimizer.init(self.delay)
        for _ in range(self.settings.power_steps):
            update, state = optimizer.update(-gradient, state)
            trial = np.clip(self.delay + np.asarray(update), -self.largest, self.largest)
            higher, gradient = self._power(run, trial)
            if higher <= power:
                break
            self.delay, power = trial, higher

    def solve(self, run: Run, scratch: Path) -> Run:
        """Alternate between delays and attributes. Returns the last run that was searched."""
        for number in range(self.settings.iterations):
            if number:
                job = stack_job(
                    self.corrected(self.survey, self.delay),
                    replace(run._settings, dips=1, denoise=False, errors=False, all_angles=False),
                )
                run = make_run(job, scratch, overwrite=True, quiet=True)
            before = self.delay
            self.correlate(run)
            log.info("Round %d moved the stations by %.2f ms RMS.", number + 1, 1e3 * np.std(self.delay - before))
        if self.settings.power_steps:
            self.climb(run)
        return run


def _stations_table(solver: Solver, run: Run) -> tuple[str, list[Curves]]:
    """The statics as CSV, and as curves along the line."""
    survey, number = solver.survey, solver.stations.T.ravel()
    count = np.bincount(number)
    ends = np.concatenate([survey.source[solver.used], survey.receiver[solver.used]])
    position = (np.bincount(number, ends.real) + 1j * np.bincount(number, ends.imag)) / count
    kinds = np.where(np.arange(len(count)) < solver.sources, "source", "receiver")
    statics = -1e3 * solver.delay
    rows = zip(kinds, survey.frame.from_metres(position), count, statics, strict=True)
    table = "kind,x,y,traces,static_ms\n" + "".join(
        f"{k},{p.real:.10g},{p.imag:.10g},{n},{s:.3f}\n" for k, p, n, s in rows
    )
    first, last = run.centres[0], run.centres[-1]
    along = ((position - first) * np.exp(-1j * np.angle(last - first))).real
    curves = {kind: {kind: (along[kinds == kind], statics[kinds == kind])} for kind in ("source", "receiver")}
    return table, [
        Curves(f"{kind.capitalize()} statics", points, "Distance along the line (m)", "Static (ms)")
        for kind, points in curves.items()
    ]


def write_statics(run: Run, survey: Survey, output: Path, settings: StaticsSettings, overwrite: bool) -> None:
    """Write the input's traces with residual statics applied, a table of the statics, and a picture."""
    product = Product(run, output, "Traces with residual statics", settings, overwrite, (".csv",), input_paths(survey))
    solver = Solver(run, survey, settings)
    with tempfile.TemporaryDirectory(prefix="jaxcrs-") as scratch:
        last = solver.solve(run, Path(scratch))
        stacks = (("Stack before", run), ("Stack in the last round", last))
        panels: list[Panel | Curves] = [
            section_panels(title, one._file("stack"), run._grid, run.time)[0] for title, one in stacks
        ]
    labels = SurveyLabels(survey, solver.binned.binning)
    statics = -1e3 * solver.of_traces(solver.delay)

    def labelled(index: np.ndarray) -> np.ndarray:
        header = labels(index)
        old = fields_of(header)
        source, receiver = statics[index].T / float(scale_factor(writer.timing["time_scalar"]))
        added = {"source_static": source, "receiver_static": receiver, "total_static": source + receiver}
        return set_fields(header, {name: old[name] + value for name, value in added.items()})

    with writing(output, run.time, run._frame, product.description, ensemble=0, sorting=0) as writer:
        copy_traces(writer, labelled, solver.corrected(survey, solver.delay).traces, np.arange(len(survey)))
    table, curves = _stations_table(solver, run)
    if path := product.beside(".csv"):
        write_text(path, table)
    log.info(
        "Statics are %.1f ms RMS at %d sources and %d receivers.",
        1e3 * np.std(solver.delay),
        solver.sources,
        len(solver.delay) - solver.sources,
    )
    product.draw([*panels, *curves], columns=2)
