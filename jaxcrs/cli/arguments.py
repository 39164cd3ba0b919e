"""The command's arguments, made from the functions of :mod:`jaxcrs.commands` and their settings."""

import inspect
import logging
from dataclasses import Field, fields
from typing import Any

import click

from jaxcrs import commands
from jaxcrs._version import __version__
from jaxcrs.io.options import Reading
from jaxcrs.nouns.options import Options, flag_name
from jaxcrs.survey.binning import BinningOptions
from jaxcrs.survey.conditioning import Conditioning

log = logging.getLogger("jaxcrs")
HEADINGS: dict[str, type[Options]] = {"Binning": BinningOptions, "Preconditioning": Conditioning, "Reading": Reading}
CLUSTER = ("distributed", "coordinator", "processes", "process_id")
FOLDERS = {"stack": "RUN", "restack": "RUN", "oct": "RUN", "flow": "DIR", "demo": "DIR"}
READS = (
    "Reads the trace header's CDP (byte 21), code (29), offset (37), "
    "elevations (41, 45), coordinates (71-90), delay (109), "
    "and CDP X/Y, inline and crossline (181-196). "
    "An INPUT is a SEG-Y or SU file, a folder of them, or - for standard input."
)
WRITES = "A .su name writes SU, and - writes SU to standard output."


class _Command(click.Command):
    """Lists its options under headings."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        members = {heading: group.names() for heading, group in HEADINGS.items()} | {"Several processes": list(CLUSTER)}
        sections: dict[str, list[tuple[str, str]]] = {heading: [] for heading in ("Options", *members)}
        for parameter in self.get_params(ctx):
            if row := parameter.get_help_record(ctx):
                sections[
                    next((heading for heading, names in members.items() if parameter.name in names), "Options")
                ].append(row)
        for heading, rows in sections.items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)


class _Group(click.Group):
    """Lists its commands in the order of the work."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


def _setting(item: Field[Any], others: list[str]) -> click.Option:
    text, flags = item.metadata["help"], [flag_name(item.name)]
    if item.default is False:
        return click.Option(flags, is_flag=True, default=None, help=text)
    if item.default:
        default = item.default[0] if isinstance(item.default, tuple) else item.default
        text += f"  [default: {default:g}]" if isinstance(default, float) else f"  [default: {default}]"
    flags += ["--velocity"] * (item.name == "migration_velocity" and "velocity" not in others)
    return click.Option(
        [*flags, item.name], metavar=item.metadata["metavar"], help=text, multiple=item.name == "header"
    )


def _parameters(name: str) -> list[click.Parameter]:
    taken = inspect.signature(getattr(commands, name)).parameters
    takes = commands._TAKES[name]
    first, parameters = next(iter(taken)), list[click.Parameter]()
    if first != "output":
        metavar = {"inputs": "INPUT...", "run": "RUN", "source": "FILE_OR_RUN"}[first]
        parameters.append(click.Argument([first], nargs=-1 if first == "inputs" else 1, required=True, metavar=metavar))
    if "output" in taken:
        required = taken["output"].default is inspect.Parameter.empty
        text = (
            "The folder to write."
            if name in FOLDERS
            else "The picture to write."
            if name in ("plot", "spectrum")
            else f"The file to write. {WRITES}"
        )
        parameters.append(
            click.Option(["-o", "--output"], required=required, metavar=FOLDERS.get(name, "FILE"), help=text)
        )
    settings = [item for group in takes.groups for item in fields(group) if item.name not in takes.without]
    parameters += [_setting(item, takes.names()) for item in settings]
    if "inputs" in taken and first != "inputs":
        parameters.append(
            click.Option(
                ["--input", "inputs"],
                multiple=True,
                metavar="PATH",
                help="Where the run's input is now, if it has moved: a file or a folder. Repeat it for several.",
            )
        )
    if "config" in taken:
        parameters.append(
            click.Option(["--config"], metavar="FILE", help="A TOML file of these settings. Options override it.")
        )
    if "overwrite" in taken:
        parameters.append(click.Option(["--overwrite"], is_flag=True, help="Replace an earlier output."))
    parameters.append(click.Option(["-q", "--quiet"], is_flag=True, help="Print warnings and errors only."))
    if name in ("stack", "oct"):
        parameters += [
            click.Option(
                ["--distributed"], is_flag=True, help="Share the blocks among the tasks of a Slurm or Open MPI job."
            ),
            click.Option(["--coordinator"], metavar="HOST:PORT", help="Or join by hand: the address of process 0."),
            click.Option(
                ["--processes"], type=click.IntRange(1), metavar="N", help="With --coordinator: how many there are."
            ),
            click.Option(
                ["--process-id"], type=click.IntRange(0), metavar="K", help="With --coordinator: which this is, from 0."
            ),
        ]
    return parameters


def _join(distributed: bool | None, coordinator: str | None, processes: int | None, process_id: int | None) -> None:
    by_hand = [value is not None for value in (coordinator, processes, process_id)]
    if any(by_hand) and not (all(by_hand) and (process_id or 0) < (processes or 0)):
        raise click.UsageError(
            "--coordinator, --processes and --process-id go together, and the id is below the count."
        )
    if distributed or coordinator:
        from jaxcrs.pipeline.cluster import join

        join(coordinator, processes, process_id)


def _command(name: str) -> click.Command:
    function, parameters = getattr(commands, name), _parameters(name)

    def call(quiet: bool, **given: Any) -> None:
        log.setLevel(logging.WARNING if quiet else logging.INFO)
        _join(*(given.pop(key, None) for key in CLUSTER))
        result = function(**{key: value for key, value in given.items() if value not in (None, ())})
        if name == "info":
            click.echo(result)
        elif name in FOLDERS:
            log.info(
                "Done. Open %s", click.format_filename(f"{getattr(result, 'folder', given['output'])}/report.html")
            )
        elif name in ("plot", "spectrum", "model", "precondition"):
            log.info("Wrote %s", result if name == "plot" else given["output"])

    summary = inspect.getdoc(function) or ""
    return _Command(
        name,
        callback=call,
        params=parameters,
        help=summary,
        short_help=summary.split(". ")[0].rstrip("."),
        epilog=READS if parameters[0].name == "inputs" else None,
    )


jaxcrs = _Group(
    "jaxcrs",
    commands=[_command(name) for name in commands._TAKES],
    help=(
        "Common-Reflection-Surface seismic processing, with no velocity picking. "
        "Try `jaxcrs demo`.\n\nUnits are metres, seconds and m/s; a length or a velocity may be typed with ft."
    ),
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
click.version_option(__version__, prog_name="jaxcrs")(jaxcrs)
