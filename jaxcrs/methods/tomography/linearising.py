"""Tracing the rays of all picks, block by block, and assembling their derivatives."""

from typing import Any

import jax
import numpy as np
from scipy import sparse

from jaxcrs.core.compiling import Kernel
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import RealTree, Tree
from jaxcrs.methods.tomography.first_breaks import FirstBreakTimes, linearised_breaks
from jaxcrs.methods.tomography.inversion import Linearisation
from jaxcrs.methods.tomography.misfit import NipPicks, linearised
from jaxcrs.methods.tomography.model import VelocityModel
from jaxcrs.methods.workspace import Workspace
from jaxcrs.survey.tiling import Tile
from jaxcrs.traveltime.crs import Operator

BLOCK = 256  # picks, on a CPU


def traced(
    kernel: Kernel, picks: Tree, shape: tuple[int, ...], workspace: Workspace | None
) -> tuple[RealTree, sparse.csr_array]:
    """For all picks, the arrays and the sparse matrix of a kernel that gives some arrays and :class:`RayIntegrals`."""
    count, workspace = len(jax.tree.leaves(picks)[0]), workspace or Workspace()
    block, parts, matrices = BLOCK * workspace.room.growth, [], []

    def load(tile: Tile) -> Tree:
        return take(picks, np.minimum(tile[0] + np.arange(block), count - 1))

    for (start,), result in workspace.map(kernel, load, [(k,) for k in range(0, count, block)], "Tracing rays"):
        arrays, integrals = take(result, slice(count - start))
        parts.append(arrays)
        matrices.append(integrals.matrix(shape))
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts), sparse.vstack(matrices, "csr")


def linearise(
    model: VelocityModel,
    picks: NipPicks,
    operator: Operator,
    window: int,
    workspace: Workspace | None = None,
    breaks: FirstBreakTimes | None = None,
) -> Linearisation:
    """The residuals of some events and then of any first breaks, their sparse Jacobian, and their coverage."""
    common: dict[str, Any] = {"many_steps": True, "model": model, "window": window}
    shape = model.log_velocity.shape
    kinds: list[tuple[Kernel, NipPicks | FirstBreakTimes]] = (
        [(Kernel.of(linearised, operator=operator, **common), picks)] if np.size(picks.t0) else []
    )
    kinds += [(Kernel.of(linearised_breaks, **common), breaks)] if breaks else []
    misfits, matrices = zip(*(traced(*kind, shape, workspace) for kind in kinds), strict=True)
    misfit, both = jax.tree.map(lambda *parts: np.concatenate(parts), *misfits), sparse.vstack(matrices, "csr")
    return Linearisation(misfit, both[::2], both[1::2].sum(0).reshape(shape))
