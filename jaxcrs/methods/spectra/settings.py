"""The settings of `spectrum`."""

from jaxcrs.inspection.settings import SearchSettings
from jaxcrs.io.options import Reading
from jaxcrs.jobs.declaration import Declaration
from jaxcrs.settings.shared import GatherChoice

SPECTRUM = Declaration(
    (GatherChoice, SearchSettings, Reading),
    without=("strict_velocity", "max_angle", "denoise", "steps", "node_stride"),
    writes="picture",
)
