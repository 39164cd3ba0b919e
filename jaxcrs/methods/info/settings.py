"""The settings of `info`."""

from jaxcrs.io.options import Reading
from jaxcrs.jobs.declaration import Declaration
from jaxcrs.survey.binning import BinningOptions

INFO = Declaration((BinningOptions, Reading), writes="text", accelerated=False)
