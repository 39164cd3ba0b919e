"""Write jaxcrs/commands/__init__.pyi from the commands' declarations. A test checks that it is up to date.

The stub spells out each command's keywords for editors and type checkers, and `jaxcrs.commands` adds its lists of them
to the docstrings.
"""

import inspect
import re
import textwrap
from collections.abc import Callable
from dataclasses import Field
from pathlib import Path
from typing import Any, get_args, get_origin

from jaxcrs import commands
from jaxcrs.commands._shared.declaration import declaration_of
from jaxcrs.commands._shared.keywords import HEADING, PYTHON_ONLY
from jaxcrs.core.axes import Profile

STUB = Path(commands.__file__).with_suffix(".pyi")
IMPORTS = """# Written by scripts/command_stubs.py. Do not edit.
# ruff: noqa
# fmt: off
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxcrs.core.axes import Profile
from jaxcrs.io.atomic import Place
from jaxcrs.io.sources import Paths
from jaxcrs.commands._shared.invocation import Input
from jaxcrs.runs.run import Run
"""
BYTE_ORDER = "byte_order: str | None = None", """byte_order (big|little): Of an SU output; by default an SU input's."""
CLIENT = (
    "client: object = None",
    "client: A dask.distributed.Client whose workers compute the blocks, or a scheduler's address or file.",
)


def _accepted(item: Field[Any]) -> str:
    """The types that a setting's parser takes: what it gives, or the text that would be typed."""
    if item.type is bool:
        return "bool"
    kinds = [
        get_origin(kind) or kind for kind in ((item.type,) if get_origin(item.type) is tuple else get_args(item.type))
    ]
    words = {
        int: "int",
        float: "float",
        tuple: "Sequence[object] | float",
        Profile: "Profile | Sequence[object] | float",
    }
    text = "Place" if re.search("FILE|PATH|MODEL", item.metadata["metavar"]) else "str"
    names = [name for kind in kinds or [item.type] for name in words.get(kind, text).split(" | ")]
    return " | ".join(dict.fromkeys([*names, text, "None"]))


def _keyword(item: Field[Any]) -> tuple[str, str]:
    """A setting as a parameter, and as an entry of the docstring."""
    default = repr(item.default) if isinstance(item.default, bool | int | float | str | None) else "..."
    form = f" ({item.metadata['metavar']})" if item.metadata["metavar"] else ""
    words = re.sub(r"--([a-z][\w-]*)", lambda flag: flag[1].replace("-", "_"), item.metadata["help"])
    words += f" By default {item.default}." if item.default else ""
    return f"{item.name}: {_accepted(item)} = {default}", f"{item.name}{form}: {words}"


def _function(function: Callable[..., Any]) -> str:
    declared, signature = declaration_of(function), inspect.signature(function)
    keywords = [*map(_keyword, declared.options()), *[BYTE_ORDER] * (declared.writes == "traces")]
    keywords += [CLIENT] * declared.distributed
    parameters = []
    for one in signature.parameters.values():
        if one.kind in (one.KEYWORD_ONLY, one.VAR_KEYWORD) and "*" not in parameters:
            parameters.append("*")
        if one.kind is not one.VAR_KEYWORD:
            parameters.append(f"{one.name}: {one.annotation}" + f" = {one.default!r}" * (one.default is not one.empty))
    text = (inspect.getdoc(function) or "").partition(PYTHON_ONLY)[0]
    if keywords and "*" in parameters:
        parameters += [parameter for parameter, _ in keywords]
        entries = (
            textwrap.fill(entry, 112, initial_indent=" " * 4, subsequent_indent=" " * 8) for _, entry in keywords
        )
        text += f"\n\n{HEADING}\n" + "\n".join(entries)
    listed = "".join(f"    {parameter},\n" for parameter in parameters)
    docstring = textwrap.indent(f'"""{text}\n"""', " " * 4)
    return f"\ndef {function.__name__}(\n{listed}) -> {signature.return_annotation}:\n{docstring}\n"


def stub() -> str:
    """The text of the stub."""
    functions = "".join(_function(getattr(commands, name)) for name in commands.__all__)
    return f"{IMPORTS}\n__all__ = {commands.__all__!r}\n{functions}"


if __name__ == "__main__":
    STUB.write_text(stub())
