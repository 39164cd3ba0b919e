"""The surface multiples of a line, from rounds of prediction and matching."""

import logging
from dataclasses import replace

import jax
import numpy as np

from jaxcrs.core.checks import checked
from jaxcrs.core.gathers import Gathers
from jaxcrs.errors import InputError
from jaxcrs.methods.multiples.elimination import Elimination
from jaxcrs.methods.stacked_line import StackedLine
from jaxcrs.methods.workspace import Workspace
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.grid import Binning, Grid
from jaxcrs.survey.survey import Survey, processing_steps

log = logging.getLogger("jaxcrs")
# A prediction that explains less of the traces' energy than this may do so by chance. The second share holds if the
# stack has seen the sea bed's multiple.
LEAST_EXPLAINED, LEAST_IF_SEEN = 0.02, 0.002
# Strong multiples have more orders that matter. So each such share of the energy adds a round to the usual two.
SHARE_FOR_A_ROUND, MOST_ROUNDS = 0.25, 4


def _rounds(elimination: Elimination, iterations: int | None, force: bool, seen: bool) -> float:
    """Find the multiples. Returns their share of the energy, or zero if they are left as zeros."""
    elimination.predict(again=False)
    share = max(elimination.line_filter().explained, 0)
    if share < (LEAST_IF_SEEN if seen else LEAST_EXPLAINED) and not force:
        log.info(
            "The predicted multiples explain %.1f%% of the traces' energy, which may be chance, "
            "so the traces are left unchanged. --force subtracts them.",
            100 * share,
        )
        return 0.0
    rounds = iterations or min(2 + int(share / SHARE_FOR_A_ROUND), MOST_ROUNDS)
    # Each round predicts one more order with the right strength, and the later ones would weaken the filter.
    for orders in range(1, rounds):
        elimination.match(elimination.line_filter(orders))
        elimination.predict(again=True)
    elimination.match(last := elimination.line_filter())
    share = max(share, last.explained)
    log.info("Surface multiples held %.1f%% of the energy from the first of them on, and were subtracted.", 100 * share)
    return share


class Multiples:
    """The surface multiples of a binned line, whose traces have their true amplitudes and times. Making one finds them.

    Attributes:
        binned: the traces.
        share: the multiples' share of the energy, or zero if none were found.
    """

    def __init__(
        self, line: StackedLine, binned: Binned, workspace: Workspace, iterations: int | None, force: bool
    ) -> None:
        if iterations is not None and iterations < 1:
            raise InputError(f"iterations must be at least 1; got {iterations}.")
        self.binned, self._passes = binned, Elimination(line, binned, workspace)
        self.share = _rounds(self._passes, iterations, force, seen=bool(line.space.first_multiple))

    def __getitem__(self, index: np.ndarray) -> np.ndarray:
        return np.asarray(self._passes.multiples[index] * self._passes.scale)

    def within(self, index: np.ndarray, recorded: np.ndarray) -> np.ndarray:
        """The multiples in these ``recorded`` traces: zero in a top mute, and without what cleaning scaled them by."""
        steps = processing_steps(self.binned.survey.traces)
        scale = np.prod([np.ones(len(index)), *(step.scale[index] for step in steps if hasattr(step, "scale"))], 0)
        begun = np.logical_or.accumulate(recorded != 0, 1)
        return np.asarray(self[index] / scale[:, None].astype(np.float32) * begun)


@checked
def surface_multiples(
    gathers: Gathers, line: StackedLine, *, iterations: int | None = None, force: bool = False
) -> Gathers:
    """The surface multiples in a line's gathers, as ``jaxcrs demultiple`` finds them. Subtract them for the primaries.

    They are predicted from the traces themselves, and matched to them. It runs on the host.

    Args:
        gathers: the traces, with their true amplitudes and times: no gain, and no statics.
        line: their stack, whose attributes move the traces to regular stations.
        iterations: rounds of prediction; by default 2, or up to 4 for strong multiples.
        force: keep the prediction even if the traces hardly resemble it. Otherwise the multiples are then zero.

    Returns:
        The gathers with the multiples for their (bins, fold, samples) amplitudes, in the input's units.
    """
    if len(gathers.shape) != 1:
        raise InputError("surface_multiples: these gathers are a volume, and it takes a line.")
    if gathers.shape != (line.bins,):
        raise InputError(f"surface_multiples: the gathers have {gathers.shape} bins, and the line has {line.bins}.")
    gathers, time = jax.device_get(gathers), gathers.time
    live, centres = np.nonzero(gathers.live > 0), line.size * np.arange(line.bins)
    displacement, half_offset, recorded = (
        gathers.displacement[live],
        gathers.half_offset[live],
        np.asarray(gathers.samples[live]),
    )
    ends = (centres[live[0]] + displacement + side * half_offset for side in (-1, 1))
    survey = Survey.from_arrays(recorded, next(ends), next(ends), time.step, delay=time.start)
    binning = Binning(
        Grid(gathers.spacing, centres + 0j, (range(line.bins),), ()), live[0], displacement, half_offset, ()
    )
    binned = Binned(survey, binning, gathers.frequency, gathers.bandwidth)
    samples = np.zeros_like(gathers.samples)
    samples[live] = Multiples(line, binned, Workspace(), iterations, force).within(np.arange(len(survey)), recorded)
    return replace(gathers, samples=samples)
