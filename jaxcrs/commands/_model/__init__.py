"""The `demo` and `model` commands."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from jaxcrs.commands._shared.byte_order import takes_byte_order
from jaxcrs.commands._shared.invocation import say_written
from jaxcrs.commands._stack import stack
from jaxcrs.errors import InputError
from jaxcrs.io.atomic import Place, check_outputs
from jaxcrs.io.stamps import State, state_of
from jaxcrs.runs.folder import check_folder

if TYPE_CHECKING:
    from jaxcrs.runs.run import Run


def demo(output: Place = "jaxcrs-demo") -> Run:
    """Model a noisy line, stack it and write its report.

    Returns:
        The run of the modelled line. Its sections are (CMPs, samples) arrays, in the units that :meth:`Run.section`
        lists.
    """
    line = Path(output) / "demo-line.sgy"
    check_folder(line.parent, line.name)
    if state_of(line) in (State.MISSING, State.DAMAGED):
        model(line)
    try:
        return stack(line, line.parent / "run", velocity=(1400, 2600), max_angle=55)
    except InputError as error:  # the demo has no --overwrite
        raise InputError(str(error).replace(", or pass --overwrite to replace it", "")) from None


@takes_byte_order
def model(output: Place, *, overwrite: bool = False, **settings: object) -> None:
    """Write a synthetic line or volume. It has two planes, a dome and two diffractors, with noise.

    With --layout it is an orthogonal land survey or a multi-streamer marine one, of any size.
    """
    from jaxcrs.commands._model.job import write_model
    from jaxcrs.commands._model.settings import MODEL

    (parsed,) = MODEL.parse(settings)
    check_outputs([Path(output)], [], overwrite=overwrite)
    write_model(Path(output), parsed)
    say_written(output)
