"""The `tomography` command."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from jaxcrs.commands._shared.byte_order import takes_byte_order
from jaxcrs.commands._shared.client import takes_client
from jaxcrs.commands._shared.invocation import open_run
from jaxcrs.io.atomic import Place

if TYPE_CHECKING:
    from jaxcrs.commands._shared.invocation import Input


@takes_client
@takes_byte_order
def tomography(
    run: Place, output: Place, *, overwrite: bool = False, inputs: Input | None = None, **settings: object
) -> None:
    """Invert a run's attributes for interval velocity in depth. The picks and a report are written beside it."""
    from jaxcrs.commands._tomography.job import write_tomography
    from jaxcrs.commands._tomography.settings import TOMOGRAPHY

    (parsed,) = TOMOGRAPHY.parse(settings)
    write_tomography(open_run(run), Path(output), parsed, overwrite, inputs)
