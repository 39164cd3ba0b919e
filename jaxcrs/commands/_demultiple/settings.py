"""The settings of `demultiple`."""

from dataclasses import dataclass

from jaxcrs.commands._shared.declaration import Declaration
from jaxcrs.core.options import Options, option
from jaxcrs.core.parsers import integer, switch


@dataclass(frozen=True, kw_only=True)
class DemultipleSettings(Options):
    """The settings of surface-related multiple elimination."""

    iterations: int | None = option(
        None, integer(1, 10), "N", "Rounds of prediction; by default 2, or up to 4 for strong multiples."
    )
    force: bool = option(False, switch, "", "Subtract the prediction even if the traces hardly resemble it.")


DEMULTIPLE = Declaration((DemultipleSettings,), distributed=True)
