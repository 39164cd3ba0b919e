"""The steps with which a flow may end: prestack time migration, tomography, and depth migration."""

from dataclasses import replace
from pathlib import Path

from jaxcrs.commands._flow.steps import Steps
from jaxcrs.commands._migrate.depth_job import write_depth_migration
from jaxcrs.commands._migrate.image_gathers import GATHERS
from jaxcrs.commands._migrate.prestack_job import write_prestack_migration
from jaxcrs.commands._migrate.settings import DepthSettings, MigrateSettings
from jaxcrs.commands._migrate.velocity_files import VELOCITY_FILES
from jaxcrs.commands._tomography.job import BESIDE, write_tomography
from jaxcrs.commands._tomography.settings import TomographySettings
from jaxcrs.runs.stored import StoredRun


def prestack_step(steps: Steps, run: StoredRun, settings: MigrateSettings) -> Path:
    """Migrate a run's input in time."""
    given = settings.migration_velocity
    own = DepthSettings(prestack=True, migration_velocity=given, migration_aperture=settings.migration_aperture)
    files = [f"migrated-prestack{ending}" for ending in (".sgy", ".png", GATHERS, *VELOCITY_FILES * (not given))]
    key = [own.plain(), Path(given).stat().st_mtime_ns if given and Path(given).is_file() else None]
    return steps(files, key, lambda path: write_prestack_migration(run, path, own, True))


def depth_steps(steps: Steps, run: StoredRun, section: Path, aperture: float | None) -> dict[str, Path]:
    """Find a run's velocities, and migrate a ``section`` and the run's input. Returns the three files by title.

    The run should be of traces that were not enhanced. Enhanced ones follow the attributes, and so cannot test them.
    """

    def files(name: str, *beside: str) -> list[str]:
        return [name + ending for ending in (".sgy", ".png", *beside)]

    model = steps(
        files("model", *BESIDE), run.folder.name, lambda path: write_tomography(run, path, TomographySettings(), True)
    )
    common = DepthSettings(depth=str(model), migration_aperture=aperture)
    after, before = replace(common, section=str(section)), replace(common, prestack=True)
    return {
        "Interval velocity": model,
        "Depth migration": steps(files("depth"), aperture, lambda path: write_depth_migration(run, path, after, True)),
        "Prestack depth migration": steps(
            files("depth-prestack", GATHERS), aperture, lambda path: write_depth_migration(run, path, before, True)
        ),
    }
