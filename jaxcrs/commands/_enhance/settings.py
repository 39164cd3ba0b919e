"""The settings of `enhance`."""

from dataclasses import dataclass

from jaxcrs.commands._shared.declaration import Declaration
from jaxcrs.commands._shared.options import offset_aperture_option
from jaxcrs.core.axes import Profile
from jaxcrs.core.options import Options, option
from jaxcrs.core.parsers import distance, profile, series
from jaxcrs.errors import InputError
from jaxcrs.inspection.settings import azimuths_option


@dataclass(frozen=True, kw_only=True)
class EnhanceSettings(Options):
    """The settings of partial stacks."""

    offsets: tuple[float, ...] | None = option(
        None, series(distance), "FIRST:LAST:STEP", "Write these offsets at every CMP instead of the input's traces."
    )
    azimuths: tuple[float, ...] | None = azimuths_option("0:135:45, or a narrow-azimuth survey's own")
    offset_aperture: float | None = offset_aperture_option()
    midpoint_aperture: Profile | None = option(
        None, profile(distance), "M|S:M,...", "Half-width of the partial stacks; by default the run's."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.azimuths and not self.offsets:
            raise InputError("--azimuths gives the directions of regular offsets. Add --offsets, or leave it out.")


ENHANCE = Declaration((EnhanceSettings,), distributed=True, follows_operator=True)
