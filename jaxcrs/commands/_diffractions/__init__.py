"""The `diffractions` command."""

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
def diffractions(
    run: Place, output: Place, *, inputs: Input | None = None, overwrite: bool = False, **settings: object
) -> None:
    """Separate diffractions from reflections. It works on a run's stack, or on its gathers."""
    from jaxcrs.commands._diffractions.job import write_diffractions
    from jaxcrs.commands._diffractions.settings import DIFFRACTIONS

    (parsed,) = DIFFRACTIONS.parse(settings)
    write_diffractions(open_run(run), inputs, Path(output), parsed, overwrite)
