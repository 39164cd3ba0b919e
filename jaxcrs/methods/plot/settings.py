"""The settings of `plot`."""

from jaxcrs.io.options import Reading
from jaxcrs.jobs.declaration import Declaration
from jaxcrs.settings.shared import GatherChoice
from jaxcrs.survey.binning import BinningOptions

PLOT = Declaration((GatherChoice, BinningOptions, Reading), writes="picture", accelerated=False)
