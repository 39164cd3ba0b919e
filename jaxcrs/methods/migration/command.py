"""The `migrate` command."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from jaxcrs.io.atomic import Place
from jaxcrs.jobs.byte_order import takes_byte_order
from jaxcrs.jobs.invocation import open_run


@takes_byte_order
def migrate(run: Place, output: Place, *, overwrite: bool = False, **settings: Any) -> None:
    """Time-migrate a run's stack. The velocities come from its attributes."""
    from jaxcrs.methods.migration.job import write_migration
    from jaxcrs.methods.migration.settings import MIGRATE

    (parsed,) = MIGRATE.parse(settings)
    write_migration(open_run(run), Path(output), parsed, overwrite)
