"""The common-diffraction-surface stack that sums over all angles."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.panels import nearest
from jaxcrs.imaging.filters import filtered
from jaxcrs.imaging.stack import stack
from jaxcrs.nouns.aperture import Aperture
from jaxcrs.nouns.attributes import Attributes
from jaxcrs.nouns.gathers import Gathers, Section, whole
from jaxcrs.nouns.vectors import take
from jaxcrs.search.grid import default_nodes, scan_slopes
from jaxcrs.search.space import SearchSpace, Trials
from jaxcrs.traveltime.crs import Diffraction, Operator, nonhyperbolic


@partial(jax.jit, static_argnames=("aperture", "space", "operator", "region"))
def all_angles_stack(
    gathers: Gathers,
    aperture: Aperture,
    space: SearchSpace,
    operator: Operator = nonhyperbolic,
    *,
    region: tuple[range, ...] | None = None,
) -> Section:
    """Stack a line along the best diffraction surface of every trial angle, and add the stacks up.

    No event is chosen, so all conflicting dips survive. The sum integrates each wavelet once, which a filter
    ``|omega|`` undoes. It costs one stack for each trial angle.

    The arguments are those of :func:`find_events`.

    Reference:
        Soleimani et al. (2009), as described by Leite, Lima, Heilmann and Mann.
    """
    region = whole(gathers.shape, region)
    nodes, time = default_nodes(gathers, aperture, region), gathers.time.values
    columns = nodes.columns[0]
    column = np.minimum(np.rint((np.array(region[0]) - columns.start) / columns.step).astype(int), len(columns) - 1)

    def add(total: jax.Array, best: Attributes) -> tuple[jax.Array, None]:
        attributes = take(best, (column[:, None], nearest(nodes.time, time)[None]))
        return total + stack(gathers, attributes, aperture, Diffraction(operator), region=region).section.samples, None

    best = scan_slopes(gathers, aperture, space, nodes, cds=True).attributes
    total = jax.lax.scan(add, jnp.zeros((len(column), len(time))), best)[0]
    away = aperture.neighbourhood(gathers.shape, gathers.spacing).displacement[:, None]
    width = aperture.midpoint_weight(away, aperture.half_width(time)[None], gathers.spacing).sum(0) * gathers.spacing[0]
    step = Trials.covering(space, aperture, gathers.time, gathers.period).slope_step
    samples = filtered(total, gathers.time, lambda frequency: frequency * step) * width[None]
    return Section(samples, gathers.time, gathers.spacing)
