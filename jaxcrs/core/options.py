"""Declaring settings, and converting them to and from the text that users type.

A setting is a dataclass field made by :func:`option`. That one declaration gives the Python argument, the command's
flag, the TOML key and the entry in a run folder. Each parser takes typed text or the value itself.
"""

import os
import re
from collections.abc import Mapping
from dataclasses import Field, dataclass, field, fields
from typing import Any, Self

from jaxcrs.core.axes import Profile
from jaxcrs.core.document import Document
from jaxcrs.core.parsers import Parser
from jaxcrs.errors import InputError

SHOWN_ROWS = 24  # of a setting, such as a guide's picks, in messages and reports


def option(default: object, parse: Parser, metavar: str, help: str) -> Any:
    """A dataclass field that users can set."""
    return field(default=default, metadata={"parse": parse, "metavar": metavar, "help": help})


def flag_name(name: str) -> str:
    """A setting's name on the command line."""
    return "--" + name.replace("_", "-")


def _shown(value: object) -> str:
    """A value as a user would type it, whatever its class."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_shown, value))}]"
    return repr(os.fspath(value)) if isinstance(value, str | os.PathLike) else str(value)


def parsed(name: str, parse: Parser, value: object) -> Any:
    """``parse(value)``, with the setting named in any error."""
    try:
        return parse(value)
    except InputError as error:
        raise InputError(f"{flag_name(name)} {_shown(value)}: {error}") from None


@dataclass(frozen=True, kw_only=True)
class Options:
    """A group of settings, each parsed and checked on creation."""

    def __post_init__(self) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            if value is not None or item.default is not None:
                object.__setattr__(self, item.name, parsed(item.name, item.metadata["parse"], value))

    @classmethod
    def names(cls) -> list[str]:
        """The names of the settings."""
        return [item.name for item in fields(cls)]

    @classmethod
    def among(cls, values: Mapping[str, object]) -> Self:
        """Make this group from the entries of a mapping that belong to it. Other entries are ignored."""
        return cls(**{name: values[name] for name in cls.names() if values.get(name) is not None})

    def plain(self) -> Document:
        """The settings as text, numbers and lists, which parse back to the same values."""

        def simple(value: object) -> object:
            if isinstance(value, Profile):
                pairs = ",".join(f"{t!r}:{v!r}" for t, v in zip(value.times, value.values, strict=True))
                return pairs if len(value.times) > 1 else value.values[0]
            return list(value) if isinstance(value, tuple) else value

        return {name: simple(getattr(self, name)) for name in self.names()}

    def typed(self) -> dict[str, str]:
        """The settings in use, as a mapping from flag to the text that would be typed. A switch has empty text."""

        def text(item: Field[object]) -> str:
            value = getattr(self, item.name)
            if isinstance(value, Profile):
                pairs = ",".join(f"{t:g}:{v:g}" for t, v in zip(value.times, value.values, strict=True))
                return pairs if len(value.times) > 1 else f"{value.values[0]:g}"
            if value and isinstance(value, tuple) and isinstance(value[0], tuple):
                more = f",... ({len(value):,} in all)" * (len(value) > SHOWN_ROWS)
                return ",".join(":".join(f"{cell:g}" for cell in row) for row in value[:SHOWN_ROWS]) + more
            between = ":" if re.fullmatch(r"\w+:\w+(\|\w+)?", item.metadata["metavar"]) else ","
            parts = value if isinstance(value, tuple) else [value]
            return between.join(
                f"{part:g}" if isinstance(part, float) else str(part) for part in parts if part is not True
            )

        def is_on(item: Field[object]) -> bool:
            value = getattr(self, item.name)
            return value is not None and bool(value or value != item.default)

        return {flag_name(item.name): text(item) for item in fields(self) if is_on(item)}
