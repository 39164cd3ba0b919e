"""The settings of `flow`."""

from dataclasses import dataclass

from jaxcrs.commands._migrate.settings import MigrateSettings
from jaxcrs.commands._shared.declaration import Declaration
from jaxcrs.commands._shared.options import offset_aperture_option
from jaxcrs.commands._statics.settings import StaticsSettings
from jaxcrs.core.options import Options, option
from jaxcrs.core.parsers import choice, switch
from jaxcrs.inspection.stack_settings import StackSettings
from jaxcrs.io.options import Reading

FLOW_STEPS = ("demultiple", "statics", "enhance", "spread", "migrate")


def _steps(value: object) -> tuple[str, ...]:
    words = value if isinstance(value, list | tuple) else str(value).split(",")
    return tuple(sorted({choice(*FLOW_STEPS)(str(word).strip()) for word in words}))


@dataclass(frozen=True, kw_only=True)
class FlowSettings(Options):
    """What the whole workflow adds to the settings of its steps."""

    skip: tuple[str, ...] = option((), _steps, "STEP,...", f"Steps to leave out: {', '.join(FLOW_STEPS)}.")
    offset_aperture: float | None = offset_aperture_option()
    depth: bool = option(False, switch, "", "End with tomography, and depth migration after and before stack.")
    prestack: bool = option(False, switch, "", "Migrate the traces in time too, and write their image gathers.")


FLOW = Declaration(
    (FlowSettings, StackSettings, StaticsSettings, MigrateSettings, Reading),
    without=("section", "all_angles"),
    writes="folder",
    distributed=True,
)
