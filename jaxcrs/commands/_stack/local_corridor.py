"""Searching with a least velocity that varies along the line."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from jaxcrs.core.gathers import Gathers
from jaxcrs.inspection.measuring.corridor import LocalSlowest
from jaxcrs.inversion.crs.cube import NmoStacks
from jaxcrs.inversion.crs.grid import search_stacks
from jaxcrs.runs.blocks.kernel import Kernel
from jaxcrs.runs.blocks.tiling import Tile
from jaxcrs.runs.job import Part

Block = tuple[Gathers, Any]
"""Gathers, and the (bins, samples) least NMO velocity."""


def _search(block: Block, stacks: NmoStacks, **plan: Any) -> Any:
    return search_stacks(block[0], stacks, block[1], **plan)


def _on_gathers(block: Block, *previous: Any, stage: Callable[..., Any], **keywords: Any) -> Any:
    return stage(block[0], *previous, **keywords)


def _on_block(stage: Kernel) -> Kernel:
    if stage.function is search_stacks:
        return replace(stage, function=_search)
    return replace(stage, function=_on_gathers, static=(("stage", stage.function), *stage.static))


def with_local_corridor(part: Part, slowest: LocalSlowest, times: np.ndarray) -> Part:
    """The same pass over the data, whose grid search keeps above each place's own least velocity."""

    def load(tile: Tile) -> Block:
        return part.load(tile), slowest.at(part.tiling.with_halo(tile), times)

    return replace(part, stages=list(map(_on_block, part.stages)), load=load)
