"""The rounds of residual statics, which alternate between the stack and the delays. They run on the host."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.verdict import Verdict
from jaxcrs.methods.statics.surface_consistent import Correlations, Layout, SurfaceModel
from jaxcrs.methods.statics.validation import cross_validate

log = logging.getLogger("jaxcrs")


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

    layout: Layout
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

    def solve(
        self,
        correlate: Callable[[np.ndarray, int], Correlations],
        iterations: int,
        force: bool,
        share: Callable[[Callable[[], Any]], Any] = lambda work: work(),
    ) -> Solution:
        """Make the rounds.

        Args:
            correlate: takes the stations' delays and the round's number, from zero. It takes the delays out of the
                traces, stacks them, and correlates them with that stack.
            iterations: how many rounds to make.
            force: go on even if the verdict is against the first round's delays. Otherwise they then stay zero. Later
                rounds cannot be judged, as their pilots are fitted to the delays.
            share: calls a function of the correlations, and gives its result to every process of a job.
        """
        delay, moved = np.zeros(len(self.layout.position)), []
        correlations = correlate(delay, 0)
        verdict = share(partial(self.judge, correlations))
        for number in range(iterations if verdict.helps or force else 0):
            if number:
                correlations = correlate(delay, number)
            before, delay = delay, share(partial(self._fit, correlations, delay))
            moved.append(float(np.std(delay - before)))
            log.info("Round %d moved the stations by %.2f ms RMS.", number + 1, 1e3 * moved[-1])
        return Solution(delay, verdict, moved)
