"""The `oct` and `crp` commands."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from jaxcrs.commands._shared.byte_order import takes_byte_order
from jaxcrs.commands._shared.client import takes_client
from jaxcrs.commands._shared.invocation import finished_run, named_files, open_prestack_run, read_survey
from jaxcrs.io.atomic import Place
from jaxcrs.runs.folder import RECORD, check_folder

if TYPE_CHECKING:
    from jaxcrs.commands._shared.invocation import Input
    from jaxcrs.runs.run import Run


@takes_client
def oct(
    inputs: Input, output: Place, *, config: Place | None = None, overwrite: bool = False, **settings: object
) -> Run:
    """Make a common-offset section or volume by OCT stacking.

    It stacks along offset-continuation trajectories, and writes a run folder.

    Returns:
        The finished run. For each offset it has (*bins, samples) sections of the stack, the coherence, the fold, the
        slope in s/m and the velocity in m/s; and in a volume the slope's azimuth, in degrees from north.
    """
    from jaxcrs.commands._oct.settings import OCT

    parsed, reading = OCT.parse(settings, config)
    check_folder(Path(output), RECORD)
    survey = read_survey(inputs, reading, parsed)
    from jaxcrs.commands._oct.job import oct_job

    return finished_run(oct_job(survey, parsed), output, overwrite, named_files(settings, config))


@takes_client
@takes_byte_order
def crp(run: Place, output: Place, *, inputs: Input | None = None, overwrite: bool = False, **settings: object) -> None:
    """Write the common-reflection-point gathers of an OCT run. They follow its trajectories, with moveout removed."""
    from jaxcrs.commands._oct.crp_job import write_crp_gathers
    from jaxcrs.commands._oct.settings import CRP

    (parsed,) = CRP.parse(settings)
    write_crp_gathers(*open_prestack_run(run, inputs, "A CRP gather", kind="oct"), Path(output), parsed, overwrite)
