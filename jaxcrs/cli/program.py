"""The list of commands. Their options are built only on a call, because building them imports NumPy."""

import inspect

import click

from jaxcrs import commands
from jaxcrs._version import __version__

UNITS = "Units are metres, seconds and m/s; a length or a velocity may be typed with ft."


class _Program(click.Group):
    """Lists the commands in workflow order, and builds the options only of the one that is called."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, listed, rest = super().resolve_command(ctx, args)
        from jaxcrs.cli.arguments import command

        return name, command(name) if name else listed, rest


def _listed(name: str) -> click.Command:
    summary = inspect.getdoc(getattr(commands, name)) or ""
    return click.Command(name, short_help=summary.partition(".")[0])


program = _Program(
    "jaxcrs",
    commands=[_listed(name) for name in commands.__all__],
    help=f"Common-Reflection-Surface seismic processing, with no velocity picking. Try `jaxcrs demo`.\n\n{UNITS}",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
click.version_option(__version__, prog_name="jaxcrs")(program)
