"""The `tomography` command."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from jaxcrs.io.atomic import Place
from jaxcrs.jobs.byte_order import takes_byte_order
from jaxcrs.jobs.invocation import open_run


@takes_byte_order
def tomography(run: Place, output: Place, *, overwrite: bool = False, **settings: Any) -> None:
    """Invert a line's attributes for interval velocity in depth. The picks and a report are written beside it."""
    from jaxcrs.methods.tomography.job import write_tomography
    from jaxcrs.methods.tomography.settings import TOMOGRAPHY

    (parsed,) = TOMOGRAPHY.parse(settings)
    write_tomography(open_run(run), Path(output), parsed, overwrite)
