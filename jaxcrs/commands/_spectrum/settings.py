"""The settings of `spectrum`."""

from jaxcrs.commands._shared.declaration import Declaration
from jaxcrs.commands._shared.options import GatherChoice
from jaxcrs.inspection.settings import SearchSettings
from jaxcrs.io.options import Reading

SPECTRUM = Declaration(
    (GatherChoice, SearchSettings, Reading),
    without=("strict_velocity", "max_angle", "denoise", "steps", "node_stride"),
    writes="picture",
)
