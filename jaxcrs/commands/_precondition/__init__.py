"""The `precondition` command."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from jaxcrs.commands._shared.byte_order import takes_byte_order
from jaxcrs.commands._shared.invocation import read_survey, say_written
from jaxcrs.io.atomic import Place

if TYPE_CHECKING:
    from jaxcrs.commands._shared.invocation import Input


@takes_byte_order
def precondition(inputs: Input, output: Place, *, overwrite: bool = False, **settings: object) -> None:
    """Apply cleaning, gain, elevation statics, filters and mutes. The traces keep their order and their headers."""
    from jaxcrs.commands._precondition.job import write_conditioned
    from jaxcrs.commands._precondition.settings import PRECONDITION

    conditioning, binning, reading = PRECONDITION.parse(settings)
    write_conditioned(read_survey(inputs, reading, binning), Path(output), conditioning, binning, overwrite)
    say_written(output)
