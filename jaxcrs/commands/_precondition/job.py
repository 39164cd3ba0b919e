"""Writing a preconditioned survey."""

import logging
from contextlib import suppress
from pathlib import Path

from jaxcrs.errors import InputError
from jaxcrs.inspection.preconditioning import condition
from jaxcrs.io.atomic import check_outputs
from jaxcrs.io.sources import input_paths, is_placed
from jaxcrs.io.trace_output import write_survey
from jaxcrs.survey.binning import BinningOptions, bin_survey
from jaxcrs.survey.conditioning import Conditioning
from jaxcrs.survey.survey import Survey

log = logging.getLogger("jaxcrs")


def write_conditioned(
    survey: Survey, output: Path, conditioning: Conditioning, bins: BinningOptions, overwrite: bool
) -> None:
    """Write a survey's traces preconditioned."""
    check_outputs([output], input_paths(survey), overwrite=overwrite)
    conditioned = condition(survey, conditioning)
    for note in conditioned.notes:
        log.info("%s", note)
    for warning in conditioned.warnings:
        log.warning("%s", warning)
    binning = None
    if is_placed(survey):
        with suppress(InputError):  # traces that cannot be binned are still worth writing
            binning = bin_survey(survey, bins)
    write_survey(conditioned, output, binning=binning)
