"""The settings of `enhance`."""

from dataclasses import dataclass

from jaxcrs.core.axes import Profile
from jaxcrs.jobs.declaration import Declaration
from jaxcrs.settings.options import Options, option
from jaxcrs.settings.parsers import distance, profile, series
from jaxcrs.settings.shared import offset_aperture_option


@dataclass(frozen=True, kw_only=True)
class EnhanceSettings(Options):
    """The settings of partial stacks."""

    offsets: tuple[float, ...] | None = option(
        None, series(distance), "FIRST:LAST:STEP", "Write these offsets at every CMP instead of the input's traces."
    )
    offset_aperture: float | None = offset_aperture_option()
    midpoint_aperture: Profile | None = option(
        None, profile(distance), "M|S:M,...", "Half-width of the partial stacks; by default the run's."
    )


ENHANCE = Declaration((EnhanceSettings,), distributed=True)
