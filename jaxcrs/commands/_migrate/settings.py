"""The settings of `migrate`."""

import os
from dataclasses import dataclass

from jaxcrs.commands._shared.declaration import Declaration
from jaxcrs.core.options import Options, option
from jaxcrs.core.parsers import choice, positive_distance, switch
from jaxcrs.errors import InputError

MODEL = "FILE|V|M:V,..."  # how an interval velocity in depth is given


def path_or_text(value: object) -> str:
    """The name of a file, or numbers as they were typed."""
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)


@dataclass(frozen=True, kw_only=True)
class MigrateSettings(Options):
    """The settings of time migration."""

    method: str | None = option(None, choice("apex", "kirchhoff"), "apex|kirchhoff", "By default kirchhoff.")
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


@dataclass(frozen=True, kw_only=True)
class DepthSettings(MigrateSettings):
    """The settings of `migrate`, with those of migration to depth and before stack."""

    depth: str | None = option(
        None,
        path_or_text,
        MODEL,
        "Migrate to depth in this interval velocity: SEG-Y as `tomography` writes it, a table or depth:velocity pairs.",
    )
    prestack: bool = option(False, switch, "", "Migrate the run's input, in time or to depth, and write image gathers.")
    gathers: str | None = option(
        None, path_or_text, "FILE", "With --prestack: migrate these traces as they are, such as `enhance` writes."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.prestack and self.method == "apex":
            raise InputError("--method apex migrates a stack. Leave it out with --prestack.")
        if self.depth and (self.migration_velocity or self.method == "apex"):
            raise InputError("--migration-velocity and --method apex are for time migration. Leave them out.")
        if self.gathers and not self.prestack:
            raise InputError("--gathers are migrated before stack. Add --prestack.")
        if self.section and self.prestack:
            raise InputError("--section is migrated after stack. With --prestack, give traces with --gathers.")


MIGRATE = Declaration((DepthSettings,), distributed=True)
