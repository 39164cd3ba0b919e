"""The `spread` command."""

from __future__ import annotations

from pathlib import Path

from jaxcrs.commands._shared.byte_order import takes_byte_order
from jaxcrs.commands._shared.client import takes_client
from jaxcrs.commands._shared.invocation import open_run
from jaxcrs.io.atomic import Place


@takes_client
@takes_byte_order
def spread(run: Place, output: Place, *, overwrite: bool = False, **settings: object) -> None:
    """Clean a run's stack by spreading.

    Each sample is spread along its own operator, which cancels noise and restores crossings.
    """
    from jaxcrs.commands._spread.job import write_spread
    from jaxcrs.commands._spread.settings import SPREAD

    (parsed,) = SPREAD.parse(settings)
    write_spread(open_run(run), Path(output), parsed, overwrite)
