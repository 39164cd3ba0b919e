"""The settings of `precondition`."""

from jaxcrs.commands._shared.declaration import VOLUME_ONLY, Declaration
from jaxcrs.io.options import Reading
from jaxcrs.survey.binning import BinningOptions
from jaxcrs.survey.conditioning import Conditioning

PRECONDITION = Declaration((Conditioning, BinningOptions, Reading), without=(*VOLUME_ONLY, "dimensions"))
