"""The settings of `view`."""

from dataclasses import dataclass

from jaxcrs.commands._shared.declaration import Declaration
from jaxcrs.core.options import Options, option
from jaxcrs.core.parsers import integer, switch
from jaxcrs.io.options import Reading
from jaxcrs.survey.binning import BinningOptions


@dataclass(frozen=True, kw_only=True)
class ViewSettings(Options):
    """Where the page is served."""

    port: int | None = option(None, integer(0, 65535), "N", "The port of 127.0.0.1 to serve on; by default a free one.")
    no_browser: bool = option(False, switch, "", "Only print the page's address, as on a remote machine.")


VIEW = Declaration((ViewSettings, BinningOptions, Reading), writes="page", accelerated=False, follows_operator=True)
