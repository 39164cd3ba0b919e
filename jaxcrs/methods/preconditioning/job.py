"""Writing a preconditioned survey."""

import logging
from pathlib import Path

from jaxcrs.io.atomic import check_outputs
from jaxcrs.io.sources import input_paths
from jaxcrs.jobs.trace_output import write_survey
from jaxcrs.survey.conditioning import Conditioning, condition
from jaxcrs.survey.survey import Survey

log = logging.getLogger("jaxcrs")


def write_conditioned(survey: Survey, output: Path, conditioning: Conditioning, overwrite: bool) -> None:
    """Write a survey's traces preconditioned."""
    check_outputs([output], input_paths(survey), overwrite=overwrite)
    conditioned = condition(survey, conditioning)
    for note in conditioned.notes:
        log.info("%s", note)
    write_survey(conditioned, output)
