"""Tracing the rays of all picks, block by block, and assembling their derivatives."""

from typing import Any

import jax
import numpy as np
from scipy import sparse

from jaxcrs.core.compiling import Kernel
from jaxcrs.core.pytrees import take
from jaxcrs.methods.tomography.inversion import Linearisation
from jaxcrs.methods.tomography.misfit import NipPicks, linearised
from jaxcrs.methods.tomography.model import VelocityModel
from jaxcrs.methods.workspace import Workspace
from jaxcrs.survey.tiling import Tile
from jaxcrs.traveltime.crs import Operator

BLOCK = 256  # picks, on a CPU


def linearise(
    model: VelocityModel, picks: NipPicks, operator: Operator, window: int, workspace: Workspace | None = None
) -> Linearisation:
    """The residuals of (picks,) events in a model, their sparse Jacobian, and the coverage of their rays."""
    count, rows, size = np.size(picks.x), model.log_velocity.shape[1], model.log_velocity.size
    workspace = workspace or Workspace()
    block = min(BLOCK * workspace.room.growth, BLOCK * -(-count // BLOCK))

    def load(tile: Tile) -> Any:
        return take(picks, np.minimum(tile[0] + np.arange(block), count - 1))

    kernel = Kernel.of(linearised, many_steps=True, model=model, operator=operator, window=window)
    misfits, jacobians, coverage = [], [], np.zeros(size)
    for (start,), result in workspace.map(kernel, load, [(k,) for k in range(0, count, block)], "Tracing rays"):
        misfit, first, derivatives, spent = take(result, slice(count - start))
        pick, column, row = at = np.nonzero(spent > 0)
        coefficient = (first[pick] + column) * rows + row
        jacobians.append(sparse.csr_array((derivatives[at], (pick, coefficient)), (len(first), size)))
        np.add.at(coverage, coefficient, spent[at].astype(float))
        misfits.append(misfit)
    misfit = jax.tree.map(lambda *parts: np.concatenate(parts), *misfits)
    return Linearisation(misfit, sparse.vstack(jacobians, "csr"), coverage.reshape(-1, rows))
