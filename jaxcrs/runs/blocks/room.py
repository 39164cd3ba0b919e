"""Cutting a grid into blocks that fit the present executor's devices."""

from typing import Any

from jaxcrs.runs.blocks.executor import executor
from jaxcrs.survey.grid import Grid
from jaxcrs.survey.tiling import Tiling


def blocks_covering(grid: Grid, reach: float, bytes_per_bin: float, **options: Any) -> Tiling:
    """:meth:`Tiling.covering`, by default in the executor's room."""
    return Tiling.covering(grid, reach, bytes_per_bin, **{"room": executor().room, **options})
