"""The `statics` command."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import TYPE_CHECKING

from jaxcrs.commands._shared.byte_order import takes_byte_order
from jaxcrs.commands._shared.client import takes_client
from jaxcrs.commands._shared.invocation import open_prestack_run
from jaxcrs.io.atomic import Place

if TYPE_CHECKING:
    from jaxcrs.commands._shared.invocation import Input

log = logging.getLogger("jaxcrs")


@takes_client
@takes_byte_order
def statics(
    run: Place, output: Place, *, inputs: Input | None = None, overwrite: bool = False, **settings: object
) -> None:
    """Find and remove surface-consistent residual statics. It writes the input's traces corrected, and a table.

    It takes a line or a volume. The statics are zero unless they also align traces that they were not fitted to.
    """
    from jaxcrs.commands._statics.job import write_statics
    from jaxcrs.commands._statics.settings import STATICS

    (parsed,) = STATICS.parse(settings)
    verdict = write_statics(*open_prestack_run(run, inputs, "Residual statics"), Path(output), parsed, overwrite)
    if verdict is None:
        return
    if verdict.helps:
        log.info("With the first round's statics, %s.", verdict)
    elif parsed.force:
        log.warning("The statics were applied only by --force: %s.", verdict)
    else:
        log.warning("No statics were applied, as they do not help: %s. --force applies them.", verdict)
