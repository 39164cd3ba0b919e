"""The settings of `oct` and `crp`."""

from dataclasses import dataclass

from jaxcrs.commands._shared.declaration import Declaration
from jaxcrs.commands._shared.options import GatherChoice, azimuths_option
from jaxcrs.core.options import option
from jaxcrs.core.parsers import distance, integer, number, series
from jaxcrs.inspection.settings import SearchSettings
from jaxcrs.io.options import Reading


@dataclass(frozen=True, kw_only=True)
class OctSettings(SearchSettings):
    """The settings of an OCT stack."""

    offset: tuple[float, ...] = option(
        (0.0,), series(distance), "M,...|FIRST:LAST:STEP", "Full offset of the section, or of several."
    )
    azimuths: tuple[float, ...] | None = azimuths_option("along the inlines, or a narrow-azimuth survey's own")
    dip_window: int = option(
        7,
        integer(1, 51),
        "TRACES",
        "Traces of each common-offset section around the trajectory (each way in 3D), an odd number.",
    )
    multipath: float | None = option(
        None, number(0, 100, above=True), "ALPHA", "2D: sum over all slopes, weighted by coherence; try 1."
    )


OCT = Declaration((OctSettings, Reading), without=("strict_velocity",), writes="run", distributed=True)
CRP = Declaration((GatherChoice,), distributed=True)
RUN_SETTINGS = OctSettings
"""The settings that a run folder of this method records."""
