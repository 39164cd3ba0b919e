"""The `stack` and `restack` commands."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from jaxcrs.commands._shared.client import takes_client
from jaxcrs.commands._shared.invocation import finished_run, named_files, open_prestack_run, read_survey
from jaxcrs.io.atomic import Place
from jaxcrs.runs.folder import RECORD, check_folder

if TYPE_CHECKING:
    from jaxcrs.commands._shared.invocation import Input
    from jaxcrs.runs.run import Run


@takes_client
def stack(
    inputs: Input, output: Place, *, config: Place | None = None, overwrite: bool = False, **settings: object
) -> Run:
    """Find the CRS attributes of a line or a volume, and stack it.

    The run folder holds the stack, the attributes and a report.

    Returns:
        The finished run. Its sections are (*bins, samples) arrays, in the units that :meth:`Run.section` lists.
    """
    from jaxcrs.commands._stack.settings import STACK

    parsed, reading = STACK.parse(settings, config)
    check_folder(Path(output), RECORD)
    survey = read_survey(inputs, reading, parsed)
    from jaxcrs.commands._stack.job import stack_job

    return finished_run(stack_job(survey, parsed), output, overwrite, named_files(settings, config))


@takes_client
def restack(
    run: Place, output: Place, *, inputs: Input | None = None, overwrite: bool = False, **settings: object
) -> Run:
    """Stack again with a run's attributes, with no new search. They can be smoothed, or used in another aperture.

    Returns:
        The new run. Its sections are (*bins, samples) arrays, in the units that :meth:`Run.section` lists.
    """
    from jaxcrs.commands._stack.job import restack_job
    from jaxcrs.commands._stack.settings import RESTACK

    (parsed,) = RESTACK.parse(settings)
    stored, survey = open_prestack_run(run, inputs, "A restack", offsets=False)
    check_folder(Path(output), RECORD, stored.paths)
    return finished_run(restack_job(stored, survey, parsed), output, overwrite)
