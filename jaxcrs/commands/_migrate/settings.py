"""The settings of `migrate`."""

import os
from dataclasses import dataclass
from typing import Any

from jaxcrs.commands._shared.declaration import Declaration
from jaxcrs.core.options import Options, option
from jaxcrs.core.parsers import choice, positive_distance, switch
from jaxcrs.errors import InputError

MODEL = "FILE|V|M:V,..."  # how an interval velocity in depth is given


def path_or_text(value: Any) -> str:
    """The name of a file, or numbers as they were typed."""
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)


@dataclass(frozen=True, kw_only=True)
class MigrateSettings(Options):
    """The settings of time migration."""

    method: str | None = option(
        None, choice("apex", "kirchhoff"), "apex|kirchhoff", "By default kirchhoff on a line and apex in a volume."
    )
    migration_velocity: str | None = option(
        None,
        path_or_text,
        "FILE|V|S:V,...",
        "RMS velocity to use instead of the attributes': SEG-Y, a table, VFUNC, a sunmo file or numbers.",
    )
    migration_aperture: float | None = option(None, positive_distance, "M", "How far an event may move.")
    section: str | None = option(
        None, path_or_text, "FILE", "Migrate this spread or diffraction-only section of the run instead of its stack."
    )

    def is_kirchhoff(self, volume: bool) -> bool:
        """Whether the method for a line or a ``volume`` is Kirchhoff's."""
        return self.method == "kirchhoff" if self.method else not volume


@dataclass(frozen=True, kw_only=True)
class DepthSettings(MigrateSettings):
    """The settings of `migrate`, with those of depth migration."""

    depth: str | None = option(
        None,
        path_or_text,
        MODEL,
        "Migrate to depth in this interval velocity: SEG-Y as `tomography` writes it, a table or depth:velocity pairs.",
    )
    prestack: bool = option(False, switch, "", "With --depth: migrate the run's input, and write image gathers too.")
    gathers: str | None = option(
        None, path_or_text, "FILE", "With --prestack: migrate these traces as they are, such as `enhance` writes."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.prestack and not self.depth:
            raise InputError("--prestack migrates to depth, and needs --depth MODEL. `jaxcrs tomography` makes one.")
        if self.depth and (self.migration_velocity or self.method == "apex"):
            raise InputError("--migration-velocity and --method apex are for time migration. Leave them out.")
        if self.gathers and not self.prestack:
            raise InputError("--gathers are migrated before stack. Add --prestack.")
        if self.section and self.prestack:
            raise InputError("--section is migrated after stack. With --prestack, give traces with --gathers.")


MIGRATE = Declaration((DepthSettings,), distributed=True)
