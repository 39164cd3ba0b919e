"""The settings of `plot`."""

from jaxcrs.commands._shared.declaration import Declaration
from jaxcrs.commands._shared.options import GatherChoice
from jaxcrs.io.options import Reading
from jaxcrs.survey.binning import BinningOptions

PLOT = Declaration((GatherChoice, BinningOptions, Reading), writes="picture", accelerated=False)
