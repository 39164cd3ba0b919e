"""The common-diffraction-surface stack that sums over all angles."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.filters import filtered
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.gathers import Gathers, Region, Section, whole
from jaxcrs.core.numerics import matmul
from jaxcrs.core.pytrees import take
from jaxcrs.methods.crs.kernels.grid import scan_slopes
from jaxcrs.methods.crs.kernels.stack import stack
from jaxcrs.search.nodes import Nodes
from jaxcrs.search.space import SearchSpace
from jaxcrs.search.trials import Trials
from jaxcrs.traveltime.crs import Diffraction, Operator, nonhyperbolic

# C is averaged over this many nodes above and below each sample, because the |omega| filter would turn a jump in C into
# a spike.
BLEND = 3


@partial(jax.jit, static_argnames=("aperture", "space", "operator", "region"))
def all_angles_stack(
    gathers: Gathers,
    aperture: Aperture,
    space: SearchSpace,
    operator: Operator = nonhyperbolic,
    *,
    region: Region | None = None,
) -> Section:
    """Stack a line along the best diffraction surface of every trial angle, and add the stacks up.

    No event is chosen, so all conflicting dips survive. The sum integrates each wavelet once, which a filter
    ``|omega|`` undoes. Each angle has its own best C, which makes events up to 30% too strong. It costs one stack for
    each trial angle.

    The arguments are those of :func:`find_events`.

    Returns:
        A section of (bins, samples) for the region, in the traces' amplitude units.

    Reference:
        Soleimani et al. (2009), as described by Leite, Lima, Heilmann and Mann.
    """
    region = whole(gathers.shape, region)
    nodes = Nodes.covering(gathers, aperture, None, region)
    time = gathers.time.values
    columns, bins = nodes.columns[0], np.array(region[0])
    column = np.minimum(np.rint((bins - columns.start) / columns.step).astype(int), len(columns) - 1)
    position = nodes.time.index(time)
    around = np.floor(position).astype(int) + np.arange(1 - BLEND, BLEND + 1)[:, None]
    closeness = np.cos(np.pi / 2 * (around - position) / BLEND)[None] ** 2
    index = (column[:, None, None], around.clip(0, nodes.time.count - 1)[None])

    def add(total: jax.Array, best: tuple[Attributes, jax.Array]) -> tuple[jax.Array, None]:
        attributes, coherence = take(best, index)
        share = closeness * (coherence + 1e-6)
        attributes = jax.tree.map(lambda leaf: (share * leaf).sum(1) / share.sum(1), attributes)
        return total + stack(gathers, attributes, aperture, Diffraction(operator), region=region).section.samples, None

    picks, _ = scan_slopes(gathers, aperture, space, nodes, cds=True)
    total = jax.lax.scan(add, jnp.zeros((len(column), len(time))), (picks.attributes, picks.coherence))[0]
    near = aperture.neighbourhood(gathers.shape, gathers.spacing)
    weight = aperture.midpoint_weight(near.displacement[:, None], aperture.half_width(time)[None], gathers.spacing)
    width = matmul(near.around(bins)[1] * gathers.spacing[0], weight)
    step = Trials.covering(gathers, aperture, space).slope_step
    # As in an inverse slant stack, scale by frequency, the slope step and the aperture's width to restore amplitudes.
    samples = filtered(total, gathers.time, lambda frequency: frequency * step) * width
    return Section(samples, gathers.time, gathers.spacing)
