"""The `flow` command."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from jaxcrs.commands._shared.client import takes_client
from jaxcrs.commands._shared.invocation import named_files, read_survey
from jaxcrs.io.atomic import Place
from jaxcrs.runs.folder import FLOW_RECORD, check_folder

if TYPE_CHECKING:
    from jaxcrs.commands._shared.invocation import Input


@takes_client
def flow(inputs: Input, output: Place, *, config: Place | None = None, **settings: object) -> None:
    """Do the whole workflow, from shots to a migrated section.

    It preconditions, stacks, subtracts any sea-bed multiples, solves statics, enhances, stacks again, spreads and
    migrates. Each step writes its files, but is built on only if it helps traces that it was not fitted to. A rerun
    redoes what changed.
    """
    from jaxcrs.commands._flow.job import Flow
    from jaxcrs.commands._flow.settings import FLOW

    steps = Flow(*FLOW.parse(settings, config))
    check_folder(Path(output), FLOW_RECORD)
    steps(read_survey(inputs, steps.reading, steps.stack), Path(output), named_files(settings, config))
