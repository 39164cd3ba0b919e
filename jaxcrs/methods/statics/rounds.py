"""The rounds of residual statics, which alternate between the stack and the delays. They run on the host."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import optax

from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.verdict import Verdict
from jaxcrs.methods.statics.surface_consistent import Correlations, StationLayout, SurfaceModel
from jaxcrs.methods.statics.validation import cross_validate

log = logging.getLogger("jaxcrs")

UNSETTLED = 0.06  # warn if the last round changes the delays by more than this many periods RMS
LONGEST_POWER_STEP = 0.1  # periods: the limit on a station's Newton step on stack power (empirical)
POWER_STEP_SHARE = 0.7  # the share of that step that is taken (empirical)

Correlate = Callable[[np.ndarray], Correlations]
Power = Callable[[np.ndarray], tuple[float, np.ndarray]]


class Solution(NamedTuple):
    """The stations' delays, s; the verdict on those of the first round; and how far each round moved them, s RMS."""

    delay: np.ndarray
    verdict: Verdict
    moved: list[float]


@dataclass(frozen=True)
class Rounds:
    """Finds the delay of each station, from traces that the caller correlates: in memory, or block by block.

    Attributes:
        layout: the traces.
        time: their time axis.
        frequency: their dominant frequency, Hz.
        max_shift: the largest delay of a station, s, or None for half a period.
    """

    layout: StationLayout
    time: TimeAxis
    frequency: float
    max_shift: float | None = None

    @property
    def largest(self) -> float:
        """The largest delay of a station, s."""
        return self.max_shift or 0.5 / self.frequency

    @property
    def lags(self) -> int:
        """The largest lag of the correlations, in samples. A trace's lag is its source's plus its receiver's."""
        return min(math.ceil(2 * self.largest / self.time.step) + 2, self.time.count // 2)

    def measured(self, correlations: Correlations) -> np.ndarray:
        """(traces,): which traces have a correlation."""
        return np.concatenate([correlations[part].any(1) for part in self.layout.chunks])

    def _fit(self, correlations: Correlations, delay: np.ndarray, chosen: np.ndarray | None = None) -> np.ndarray:
        """The delays that some traces, or all, lead to, from their correlations once ``delay`` was taken out."""
        model = SurfaceModel(self.layout, self.measured(correlations) if chosen is None else chosen)
        step = self.time.step
        lag = model.pick(correlations, step, min(self.largest, (self.lags - 1) * step), self.frequency)
        for part in self.layout.chunks:
            lag[part] += self.layout.of_traces(delay, part)
        return np.clip(model.fit(lag), -self.largest, self.largest)

    def judge(self, correlations: Correlations) -> Verdict:
        """The verdict on the delays that the correlations of uncorrected traces lead to."""
        solve = partial(self._fit, correlations, np.zeros(len(self.layout.position)))
        return cross_validate(self.layout, correlations, self.measured(correlations), self.time.step, solve)

    def _climbed(self, delay: np.ndarray, model: SurfaceModel, stack_power: Power, steps: int) -> np.ndarray:
        """The delays, refined by raising the power of the stack along the pilot's attributes."""
        power, gradient = stack_power(delay)
        if not power:
            return delay
        # Shifting one of N traces by s lowers the stack power P by about (2 pi f s)^2 P / N.
        curvature = 2 * (2 * np.pi * self.frequency) ** 2 * power / max(model.measured.sum(), 1)
        longest = LONGEST_POWER_STEP / self.frequency
        optimizer = optax.chain(model.preconditioner(curvature), optax.clip(longest), optax.sgd(POWER_STEP_SHARE))
        state = optimizer.init(delay)
        for _ in range(steps):
            update, state = optimizer.update(-gradient, state)
            trial = np.clip(delay + np.asarray(update), -self.largest, self.largest)
            higher, gradient = stack_power(trial)
            if higher <= power:
                break
            delay, power = trial, higher
        return delay

    def solve(self, correlate: Correlate, power: Power, iterations: int, power_steps: int, force: bool) -> Solution:
        """Make the rounds, and then the steps on stack power.

        Args:
            correlate: takes the stations' delays out of the traces, stacks them, and correlates them with that stack.
            power: takes delays, and gives the power of the stack, and its gradient.
            iterations: how many rounds to make.
            power_steps: the most steps on stack power.
            force: go on even if the verdict is against the first round's delays. Otherwise they then stay zero. Later
                rounds cannot be judged, as their pilots are fitted to the delays.
        """
        delay, moved = np.zeros(len(self.layout.position)), list[float]()
        verdict = self.judge(correlations := correlate(delay))
        for number in range(iterations if verdict.helps or force else 0):
            if number:
                correlations = correlate(delay)
            fitted = self._fit(correlations, delay)
            # Only the first round was tested on held-out traces. A later one must converge to be believed.
            if moved and np.std(fitted - delay) > max(moved[-1], UNSETTLED / self.frequency):
                log.info("Round %d would move the stations more than the last one did, and was dropped.", number + 1)
                break
            delay, moved = fitted, [*moved, float(np.std(fitted - delay))]
            log.info("Round %d moved the stations by %.2f ms RMS.", number + 1, 1e3 * moved[-1])
        if len(moved) == iterations > 1 and moved[-1] * self.frequency > UNSETTLED:
            log.info("The statics are still converging, so more --iterations may improve them.")
        if moved and power_steps:
            delay = self._climbed(delay, SurfaceModel(self.layout, self.measured(correlations)), power, power_steps)
        return Solution(delay, verdict, moved)
