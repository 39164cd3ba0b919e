"""Building each subcommand's arguments and help from its function in :mod:`jaxcrs.commands` and its settings."""

import inspect
import logging
import os
import re
from collections.abc import Callable
from dataclasses import Field
from pathlib import Path
from typing import Any

import click

from jaxcrs import commands
from jaxcrs.cli.help import HEADINGS, READS, WRITES, Command
from jaxcrs.cli.processes import JOB_OPTIONS, call_in_job
from jaxcrs.commands._shared.declaration import Declaration, declaration_of
from jaxcrs.core.device import typed_memory
from jaxcrs.core.options import flag_name
from jaxcrs.runs.folder import REPORT

log = logging.getLogger("jaxcrs")
ARGUMENTS = {"inputs": "INPUT...", "run": "RUN", "path": "FILE_OR_RUN", "paths": "FILE_OR_RUN..."}
OUTPUTS = {  # for each kind of output, its placeholder and its help
    "traces": ("FILE", f"The file to write. {WRITES}"),
    "picture": ("FILE", "The picture to write."),
    "run": ("RUN", "The folder to write."),
    "folder": ("DIR", "The folder to write."),
}
MOVED = "Where the run's input is now, if it has moved: a file or a folder. Repeat it for several."
COMMON = {
    "inputs": click.Option(["--input", "inputs"], multiple=True, metavar="PATH", help=MOVED),
    "config": click.Option(["--config"], metavar="FILE", help="A TOML file of these settings. Options override it."),
    "overwrite": click.Option(["--overwrite"], is_flag=True, help="Replace an earlier output."),
}
BYTE_ORDER = click.Option(
    ["--byte-order"],
    metavar="big|little",
    help="Of an SU output: by default an SU input's, or else little. Seismic Unix built with XDR reads big.",
)
QUIET = click.Option(["-q", "--quiet"], is_flag=True, help="Print warnings and errors only.")


def _setting(item: Field[object]) -> click.Option:
    """The command-line option for one field of a settings class."""
    text, flags = item.metadata["help"], [flag_name(item.name)]
    if item.default is False:
        return click.Option(flags, is_flag=True, default=None, help=text)
    if item.default:
        default = item.default[0] if isinstance(item.default, tuple) else item.default
        text += f"  [default: {default:g}]" if isinstance(default, float) else f"  [default: {default}]"
    return click.Option(flags, metavar=item.metadata["metavar"], help=text, multiple=item.name == "header")


def _output(kind: str, default: object) -> click.Option:
    placeholder, text = OUTPUTS[kind]
    text += f"  [default: {default}]" if isinstance(default, str) else ""
    required = default is inspect.Parameter.empty
    return click.Option(["-o", "--output"], required=required, metavar=placeholder, help=text)


def _parameters(function: Callable[..., object], declared: Declaration) -> list[click.Parameter]:
    taken = inspect.signature(function).parameters
    first, *others = taken
    parameters: list[click.Parameter] = []
    if first in ARGUMENTS:
        count = -1 if ARGUMENTS[first].endswith("...") else 1
        parameters.append(click.Argument([first], nargs=count, required=True, metavar=ARGUMENTS[first]))
    if "output" in taken:
        parameters.append(_output(declared.writes, taken["output"].default))
    parameters += map(_setting, declared.options())
    parameters += [BYTE_ORDER] * (declared.writes == "traces")
    parameters += [option for key, option in COMMON.items() if key in others]
    return [*parameters, QUIET, *(JOB_OPTIONS if declared.distributed else ())]


def _help(function: Callable[..., object]) -> str:
    """A function's docstring without its "Returns:" section, which is only for callers in Python."""
    return re.sub(r"\n\nReturns:(\n+ +.*)+", "", inspect.getdoc(function) or "")


def command(name: str) -> click.Command:
    """The command that calls the function of this name."""
    function = getattr(commands, name)
    declared = declaration_of(function)
    parameters = _parameters(function, declared)

    def call(quiet: bool, **given: Any) -> None:
        log.setLevel(logging.WARNING if quiet else logging.INFO)
        if declared.accelerated:
            typed_memory()  # a wrong size is refused before the input is read
        else:
            os.environ["JAX_PLATFORMS"] = "cpu"
        job = {key: given.pop(key, None) for key in HEADINGS["Several processes"]}
        given = {key: value for key, value in given.items() if value not in (None, ())}
        result = call_in_job(function, given, **job)
        if declared.writes == "text":
            click.echo(result)
        elif declared.writes in ("run", "folder"):
            log.info("Done. Open %s", click.format_filename(Path(result or given["output"]) / REPORT))

    epilog = READS if parameters[0].name == "inputs" else None
    return Command(name, callback=call, params=parameters, help=_help(function), epilog=epilog)
