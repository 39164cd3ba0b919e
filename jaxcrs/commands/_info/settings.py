"""The settings of `info`."""

from jaxcrs.commands._shared.declaration import Declaration
from jaxcrs.io.options import Reading
from jaxcrs.survey.binning import BinningOptions

INFO = Declaration((BinningOptions, Reading), writes="text", accelerated=False)
