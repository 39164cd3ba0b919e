"""The `enhance` command."""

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
def enhance(
    run: Place, output: Place, *, inputs: Input | None = None, overwrite: bool = False, **settings: object
) -> None:
    """Write cleaner gathers by partial CRS stacking. They are the input's traces, or regular offsets at every CMP."""
    from jaxcrs.commands._enhance.job import write_partial_stacks
    from jaxcrs.commands._enhance.settings import ENHANCE

    (parsed,) = ENHANCE.parse(settings)
    write_partial_stacks(*open_prestack_run(run, inputs, "Prestack enhancement"), Path(output), parsed, overwrite)
