"""The `info` command."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jaxcrs.io.sources import Paths


def info(inputs: Paths, **settings: object) -> str:
    """Describe the format, geometry and problems of some files.

    Returns:
        The text that the command prints, one fact a line, with its units.
    """
    from jaxcrs.commands._info.job import describe
    from jaxcrs.commands._info.settings import INFO

    binning, reading = INFO.parse(settings)
    return describe(inputs, reading, binning)
