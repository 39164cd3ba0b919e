"""The `byte_order` setting, which every command that writes a file of traces takes."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import TypeVar, cast

from jaxcrs.commands._shared.invocation import open_run
from jaxcrs.errors import InputError
from jaxcrs.io.atomic import Place

AnyCommand = TypeVar("AnyCommand", bound=Callable[..., object])
ORDERS = {"big": ">", "little": "<"}


def _order_of_input(run: Place) -> str | None:
    """The byte order of a run's input, if that is SU and can still be found."""
    from jaxcrs.io.segy.layout import detect

    for path in open_run(run).paths:
        with suppress(InputError, OSError):
            if (layout := detect(path, allow_truncated=True)).kind == "SU":
                return layout.order
    return None


def takes_byte_order(command: AnyCommand) -> AnyCommand:
    """Give a command the setting ``byte_order``, "big" or "little". By default its SU output follows an SU input."""

    @wraps(command)
    def ordered(*arguments: object, byte_order: str | None = None, **settings: object) -> object:
        from jaxcrs.core.options import parsed
        from jaxcrs.core.parsers import choice
        from jaxcrs.io.segy.su_output import su_byte_order
        from jaxcrs.io.segy.writer import is_su

        given = inspect.signature(command).bind(*arguments, **settings).arguments
        order, su = None, is_su(Path(given["output"]))
        if byte_order is not None:
            order = ORDERS[parsed("byte_order", choice(*ORDERS), byte_order)]
            if not su:
                raise InputError(
                    f"--byte-order is for SU, and {given['output']} would be SEG-Y, which is always big-endian. "
                    "Leave it out, or give a name that ends in .su."
                )
        elif su and "run" in given:
            order = _order_of_input(given["run"])
        with su_byte_order(order):
            return command(*arguments, **settings)

    return cast(AnyCommand, ordered)
