"""A command's declaration of its settings and its output, and parsing those settings from arguments and TOML."""

from collections.abc import Callable, Mapping
from dataclasses import Field, dataclass, fields
from importlib import import_module
from pathlib import Path
from typing import Any, Literal

from jaxcrs.core.options import Options, option, parsed
from jaxcrs.core.parsers import is_typed_function
from jaxcrs.errors import InputError, unknown
from jaxcrs.inspection.operators import opened, own_operator
from jaxcrs.io.atomic import Place
from jaxcrs.io.tables.text import read_settings
from jaxcrs.io.tables.velocities import open_guide

VOLUME_ONLY = ("inline_spacing", "inline_azimuth")
"""The settings that a command for lines leaves out."""


@dataclass(frozen=True, kw_only=True)
class _RunsOperator(Options):
    operator: str | None = option(None, str, "FILE.py:NAME", "The run's operator, if it was one of your own.")


@dataclass(frozen=True)
class Declaration:
    """What the command line needs to know of a command.

    Each is a constant in its method's `settings` module, named after the command in capitals, such as ``STACK``.

    Attributes:
        groups: the groups of settings that the command takes.
        without: the settings of those groups that do not apply to it.
        writes: what its output is: a file of traces, a picture, a run folder, another folder, text to print, or a
            page in the browser.
        distributed: whether several processes can share its work.
        accelerated: whether it has work for a GPU or a TPU. If not, the command leaves them and their memory alone.
        follows_operator: whether it follows a run's operator, so that one from a user's file must be named again.
    """

    groups: tuple[type[Options], ...]
    without: tuple[str, ...] = ()
    writes: Literal["traces", "picture", "run", "folder", "text", "page"] = "traces"
    distributed: bool = False
    accelerated: bool = True
    follows_operator: bool = False

    def options(self) -> list[Field[object]]:
        """The dataclass field of each setting."""
        groups = (*self.groups, *[_RunsOperator] * self.follows_operator)
        return [item for group in groups for item in fields(group) if item.name not in self.without]

    def parse(self, given: Mapping[str, object], config: Place | None = None) -> list[Any]:
        """One object for each group, from the arguments and a TOML file. The arguments override the file."""
        saved = read_settings(Path(config)) if config else {}
        known = {item.name: item for item in self.options()}
        for name in [*saved, *given]:
            if name not in known:
                raise unknown(name, known, f"setting in {config}:" if name in saved else "setting")
        for name, value in saved.items():
            # A file that is named in a TOML file is looked for beside that file.
            if config and known[name].metadata["metavar"].startswith("FILE") and not is_typed_function(value):
                saved[name] = Path(config).parent / value
        values = saved | {name: value for name, value in given.items() if value is not None}
        if (guide := values.get("velocity_guide")) is not None and not is_typed_function(guide):
            values["velocity_guide"] = parsed("velocity_guide", open_guide, guide)
        if "operator" in values:
            values["operator"] = parsed("operator", opened, values["operator"])
            if self.follows_operator and not own_operator(str(values["operator"])):
                raise InputError("--operator names the file of a run's own operator here. To change it, use restack.")
        return [group.among(values) for group in self.groups]


def declaration_of(command: Callable[..., object]) -> Declaration:
    """The declaration of a function of :mod:`jaxcrs.commands`, from the `settings` module beside it."""
    declaration: Declaration = getattr(import_module(f"{command.__module__}.settings"), command.__name__.upper())
    return declaration
