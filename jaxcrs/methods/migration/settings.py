"""The settings of `migrate`."""

import os
from dataclasses import dataclass
from typing import Any

from jaxcrs.jobs.declaration import Declaration
from jaxcrs.settings.options import Options, option
from jaxcrs.settings.parsers import choice, positive_distance


def _path(value: Any) -> str:
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)


@dataclass(frozen=True, kw_only=True)
class MigrateSettings(Options):
    """The settings of time migration."""

    method: str | None = option(
        None, choice("apex", "kirchhoff"), "apex|kirchhoff", "By default kirchhoff on a line and apex in a volume."
    )
    migration_velocity: str | None = option(
        None,
        _path,
        "FILE|V|S:V,...",
        "RMS velocity to use instead of the attributes': SEG-Y, a table, VFUNC, a sunmo file or numbers.",
    )
    migration_aperture: float | None = option(None, positive_distance, "M", "How far an event may move.")
    section: str | None = option(
        None, _path, "FILE", "Migrate this spread or diffraction-only section of the run instead of its stack."
    )


MIGRATE = Declaration((MigrateSettings,), distributed=True)
