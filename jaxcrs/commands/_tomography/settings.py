"""The settings of `tomography`."""

from dataclasses import dataclass

from jaxcrs.commands._migrate.settings import MODEL, path_or_text
from jaxcrs.commands._shared.declaration import Declaration
from jaxcrs.core.options import Options, option
from jaxcrs.core.parsers import integer, number


@dataclass(frozen=True, kw_only=True)
class TomographySettings(Options):
    """The settings of NIP-wave tomography."""

    start: str | None = option(
        None, path_or_text, MODEL, "Interval velocity in depth to start from; by default the trend of the picks."
    )
    wells: str | None = option(None, path_or_text, "FILE", "Velocities to hold fixed: rows of CMP, depth and velocity.")
    smoothing: float | None = option(
        None, number(1e-2, 1e9), "WEIGHT", "The weight of roughness, such as 1e4; by default from cross-validation."
    )
    iterations: int | None = option(None, integer(1, 100), "N", "The most Gauss-Newton steps; by default 10.")


TOMOGRAPHY = Declaration((TomographySettings,), distributed=True, follows_operator=True)
