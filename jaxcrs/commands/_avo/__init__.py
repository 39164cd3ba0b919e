"""The `avo` command."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from jaxcrs.commands._shared.client import takes_client
from jaxcrs.commands._shared.invocation import open_prestack_run, open_run
from jaxcrs.io.atomic import Place

if TYPE_CHECKING:
    from jaxcrs.commands._shared.invocation import Input


@takes_client
def avo(run: Place, output: Place, *, inputs: Input | None = None, overwrite: bool = False, **settings: object) -> None:
    """Fit amplitude against angle, along a CRS run's operators or in an OCT run's CRP gathers.

    The folder holds the intercept and the gradient, their errors, three angle stacks and a report.
    """
    from jaxcrs.commands._avo.job import write_avo
    from jaxcrs.commands._avo.settings import AVO

    (parsed,) = AVO.parse(settings)
    write_avo(*open_prestack_run(run, inputs, "AVO", kind=open_run(run).kind), Path(output), parsed, overwrite)
