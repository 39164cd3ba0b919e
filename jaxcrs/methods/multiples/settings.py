"""The settings of `demultiple`."""

from dataclasses import dataclass

from jaxcrs.jobs.declaration import Declaration
from jaxcrs.settings.options import Options, option
from jaxcrs.settings.parsers import integer, switch


@dataclass(frozen=True, kw_only=True)
class DemultipleSettings(Options):
    """The settings of surface-related multiple elimination."""

    iterations: int = option(2, integer(1, 6), "N", "Rounds of prediction, each from the last round's primaries.")
    force: bool = option(False, switch, "", "Subtract the prediction even if the traces hardly resemble it.")


DEMULTIPLE = Declaration((DemultipleSettings,), distributed=True)
