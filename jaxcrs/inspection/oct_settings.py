"""The settings of an OCT stack."""

from dataclasses import dataclass

from jaxcrs.core.options import option
from jaxcrs.core.parsers import distance, integer, number, series
from jaxcrs.inspection.settings import SearchSettings, azimuths_option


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
