"""The settings of `stack` and `restack`."""

from dataclasses import dataclass

from jaxcrs.commands._shared.declaration import Declaration
from jaxcrs.core.axes import Profile
from jaxcrs.core.options import Options, option
from jaxcrs.core.parsers import distance
from jaxcrs.inspection.operators import operator_option
from jaxcrs.inspection.settings import aperture_option, max_offset_option
from jaxcrs.inspection.stack_settings import StackSettings, adapt_option
from jaxcrs.io.options import Reading


@dataclass(frozen=True, kw_only=True)
class RestackSettings(Options):
    """What a restack changes. A setting left as None stays as in the run."""

    smooth: float = option(0.0, distance, "M", "Smooth the attributes along their events over this distance each way.")
    midpoint_aperture: Profile | str | None = aperture_option("Half-width of the stack.")
    max_offset: Profile | None = max_offset_option()
    adapt: str | None = adapt_option()
    operator: str | None = operator_option("The operator, as in stack. One of your own must be named again.")


STACK = Declaration((StackSettings, Reading), writes="run", distributed=True)
RESTACK = Declaration((RestackSettings,), writes="run", distributed=True)
