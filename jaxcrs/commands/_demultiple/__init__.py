"""The `demultiple` command."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from jaxcrs.commands._shared.byte_order import takes_byte_order
from jaxcrs.commands._shared.client import takes_client
from jaxcrs.commands._shared.invocation import open_prestack_run
from jaxcrs.io.atomic import Place

if TYPE_CHECKING:
    from jaxcrs.commands._shared.invocation import Input


@takes_client
@takes_byte_order
def demultiple(
    run: Place, output: Place, *, inputs: Input | None = None, overwrite: bool = False, **settings: object
) -> None:
    """Write the input's traces without their surface multiples.

    The multiples are predicted from the traces themselves, matched to them and subtracted. They are written beside
    the output, in a file whose name ends in -multiples. A line that has none is written unchanged.
    """
    from jaxcrs.commands._demultiple.job import write_primaries
    from jaxcrs.commands._demultiple.settings import DEMULTIPLE

    (parsed,) = DEMULTIPLE.parse(settings)
    write_primaries(*open_prestack_run(run, inputs, "Multiple elimination", line=True), Path(output), parsed, overwrite)
