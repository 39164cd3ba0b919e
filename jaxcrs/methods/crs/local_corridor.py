"""Searching with a least velocity that varies along the line."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from jaxcrs.core.gathers import Gathers
from jaxcrs.jobs.blocks.kernel import Kernel
from jaxcrs.jobs.blocks.tiling import Tile
from jaxcrs.jobs.job import Part
from jaxcrs.methods.crs.kernels.grid import search_grid
from jaxcrs.survey.measuring.corridor import LocalSlowest

Block = tuple[Gathers, Any]
"""Gathers, and the (bins, samples) least NMO velocity."""


def _first_stage(block: Block, **search: Any) -> Any:
    return search_grid(*block, **search)


def _later_stage(block: Block, previous: Any, stage: Callable[..., Any], **keywords: Any) -> Any:
    return stage(block[0], previous, **keywords)


def with_local_corridor(part: Part, slowest: LocalSlowest, times: np.ndarray) -> Part:
    """The same pass over the data, whose first stage, the grid search, keeps above each place's own least velocity."""
    grid, *later = part.stages
    stages = [replace(grid, function=_first_stage)]
    stages += [
        replace(stage, function=_later_stage, static=(("stage", stage.function), *stage.static)) for stage in later
    ]

    def load(tile: Tile) -> Block:
        return part.load(tile), slowest.at(part.tiling.with_halo(tile), times)

    return replace(part, stages=list[Kernel](stages), load=load)
