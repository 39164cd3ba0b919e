"""The `migrate` command."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from jaxcrs.commands._shared.byte_order import takes_byte_order
from jaxcrs.commands._shared.client import takes_client
from jaxcrs.commands._shared.invocation import open_run
from jaxcrs.io.atomic import Place

if TYPE_CHECKING:
    from jaxcrs.commands._shared.invocation import Input


@takes_client
@takes_byte_order
def migrate(
    run: Place, output: Place, *, overwrite: bool = False, inputs: Input | None = None, **settings: object
) -> None:
    """Migrate a run in time or to depth, after or before stack. In time, the velocities come from its attributes."""
    from jaxcrs.commands._migrate.settings import MIGRATE, MigrateSettings

    (parsed,) = MIGRATE.parse(settings)
    if parsed.depth:
        from jaxcrs.commands._migrate.depth_job import write_depth_migration

        write_depth_migration(open_run(run), Path(output), parsed, overwrite, inputs)
    elif parsed.prestack:
        from jaxcrs.commands._migrate.prestack_job import write_prestack_migration

        write_prestack_migration(open_run(run), Path(output), parsed, overwrite, inputs)
    else:
        from jaxcrs.commands._migrate.job import write_migration

        write_migration(open_run(run), Path(output), MigrateSettings.among(vars(parsed)), overwrite)
