"""The settings of `diffractions`."""

from dataclasses import dataclass

from jaxcrs.commands._enhance.settings import EnhanceSettings
from jaxcrs.commands._shared.declaration import Declaration
from jaxcrs.commands._shared.options import threshold_option
from jaxcrs.core.options import option
from jaxcrs.core.parsers import choice, switch
from jaxcrs.errors import InputError


@dataclass(frozen=True, kw_only=True)
class DiffractionSettings(EnhanceSettings):
    """The settings of diffraction separation."""

    threshold: float = threshold_option()
    keep: str = option(
        "diffractions",
        choice("diffractions", "reflections", "weight"),
        "diffractions|reflections|weight",
        "What to write.",
    )
    prestack: bool = option(False, switch, "", "Write gathers, by partial CDS stacking.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.prestack and self.keep == "weight":
            raise InputError("--keep weight is a section, and --prestack writes gathers. Give one of them.")
        if not self.prestack and (self.offsets or self.offset_aperture or self.midpoint_aperture):
            raise InputError("--offsets and the apertures shape partial stacks. Add --prestack, or leave them out.")


DIFFRACTIONS = Declaration((DiffractionSettings,), distributed=True, follows_operator=True)
