"""Multiple elimination, from a run to a survey."""

from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from jaxcrs.commands._demultiple.settings import DemultipleSettings
from jaxcrs.commands._shared.invocation import open_prestack_run
from jaxcrs.io.atomic import Place
from jaxcrs.io.sources import Paths
from jaxcrs.methods.multiples.elimination import Elimination
from jaxcrs.methods.multiples.subtraction import eliminate, multiples_in, ungained
from jaxcrs.survey.survey import Survey, root_mean_square


@dataclass(frozen=True, eq=False)
class _Primaries:
    """Samples in place of those of a ``survey``, whose headers they keep."""

    survey: Survey
    samples: np.ndarray

    def __getitem__(self, index: np.ndarray) -> np.ndarray:
        return np.asarray(self.samples[index])


def remove_multiples(
    run: Place, inputs: Paths | Survey | None = None, *, iterations: int | None = None, force: bool = False
) -> Survey:
    """A line's traces without their surface multiples, as ``jaxcrs demultiple`` gives them. It runs on the host.

    Args:
        run: a run of the line. Its attributes move the traces to regular stations.
        inputs: where the run's input is now, if it has moved, or the survey if it was made from arrays.
        iterations: rounds of prediction; by default 2, or up to 4 for strong multiples.
        force: subtract the prediction even if the traces hardly resemble it.

    Returns:
        A survey with the input's traces, order and headers, whose (traces, samples) amplitudes are held in memory.
    """
    settings = DemultipleSettings(iterations=iterations, force=force)
    stored, survey = open_prestack_run(run, inputs, "Multiple elimination", line=True)
    every = np.arange(len(survey))
    with TemporaryDirectory(prefix="jaxcrs-") as scratch:
        elimination = Elimination(stored, ungained(stored, survey, stored.settings), Path(scratch))
        eliminate(elimination, settings, seen=bool(stored.settings.multiples_begin))
        recorded = survey.traces[every]
        samples = recorded - multiples_in(elimination, every, recorded)
    return replace(survey, traces=_Primaries(survey, samples), rms=root_mean_square(samples))
