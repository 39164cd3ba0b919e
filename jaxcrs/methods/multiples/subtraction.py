"""The rounds of multiple elimination, and what they take from the recorded traces."""

import logging
from dataclasses import replace

import numpy as np

from jaxcrs.commands._demultiple.settings import DemultipleSettings
from jaxcrs.errors import InputError
from jaxcrs.inspection.preconditioning import condition
from jaxcrs.methods.multiples.elimination import Elimination
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.binning import bin_survey
from jaxcrs.survey.conditioning import Conditioning
from jaxcrs.survey.spectrum import measure_spectrum
from jaxcrs.survey.survey import Survey

log = logging.getLogger("jaxcrs")
# A prediction that explains less of the traces' energy than this may do so by chance. The second share holds if the
# stack has seen the sea bed's multiple.
LEAST_EXPLAINED, LEAST_IF_SEEN = 0.02, 0.002
# Strong multiples have more orders that matter. So each such share of the energy adds a round to the usual two.
SHARE_FOR_A_ROUND, MOST_ROUNDS = 0.25, 4
# Multiples are predicted from true amplitudes and times, so of the run's preconditioning only these steps are done.
KEPT_STEPS = ("clean", "bandpass", "cone_mute", "top_mute")


def ungained(run: StoredRun, survey: Survey, conditioning: Conditioning) -> Binned:
    """The run's input on its bins, cleaned, filtered and muted."""
    survey = condition(survey, Conditioning.among({name: getattr(conditioning, name) for name in KEPT_STEPS}))
    binning = bin_survey(survey, replace(run.settings, dimensions=2))
    if binning.grid.shape != run.grid.shape:
        now, then = binning.grid.describe(), run.grid.describe()
        raise InputError(f"The input now bins to {now}, and {run.folder} has {then}. Stack it again.")
    return Binned(survey, binning, run.settings.frequency, measure_spectrum(survey, binning)[1])


def eliminate(elimination: Elimination, settings: DemultipleSettings, seen: bool) -> float:
    """Find the multiples. Returns their share of the energy, or zero if they are left as zeros."""
    elimination.predict(again=False)
    share = max(elimination.line_filter().explained, 0)
    if share < (LEAST_IF_SEEN if seen else LEAST_EXPLAINED) and not settings.force:
        log.info(
            "The predicted multiples explain %.1f%% of the traces' energy, which may be chance, "
            "so the traces are left unchanged. --force subtracts them.",
            100 * share,
        )
        return 0.0
    rounds = settings.iterations or min(2 + int(share / SHARE_FOR_A_ROUND), MOST_ROUNDS)
    # Each round predicts one more order with the right strength, and the later ones would weaken the filter.
    for orders in range(1, rounds):
        elimination.match(elimination.line_filter(orders))
        elimination.predict(again=True)
    elimination.match(last := elimination.line_filter())
    share = max(share, last.explained)
    log.info("Surface multiples held %.1f%% of the energy from the first of them on, and were subtracted.", 100 * share)
    return share


def multiples_in(elimination: Elimination, index: np.ndarray, recorded: np.ndarray) -> np.ndarray:
    """The multiples in these ``recorded`` traces: zero in a top mute, and reversed where cleaning reversed."""
    cleaned = elimination.binned.survey.traces[index] / elimination.scale
    sign = np.where((recorded / elimination.scale * cleaned).sum(1, keepdims=True) < 0, -1, 1).astype(np.float32)
    begun = np.logical_or.accumulate(recorded != 0, 1)
    return np.asarray(elimination.multiples[index] * (elimination.scale * sign) * begun)
