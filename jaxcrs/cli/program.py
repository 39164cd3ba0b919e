"""The list of commands. A command's options are built only when it is called, as they need NumPy."""

import inspect

import click

from jaxcrs import commands
from jaxcrs._version import __version__

UNITS = "Units are metres, seconds and m/s; a length or a velocity may be typed with ft."


class _Program(click.Group):
    """Lists its commands in the order of the work, and gives the one that is called its options."""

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
