"""Regularised inversion: the nodes of a line or a volume refined together, under coherence plus a smoothness term."""

from dataclasses import replace

import jax
import optax

from jaxcrs.coherence.semblance import semblance
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.gathers import Gathers
from jaxcrs.core.loops import scan
from jaxcrs.inversion.losses import Inversion
from jaxcrs.inversion.nodes import Nodes, Picks
from jaxcrs.inversion.on_relief import tilted
from jaxcrs.inversion.space import SearchSpace
from jaxcrs.traveltime.crs import Operator

STEPS, FIRST_STEP = 20, 0.03  # of Adam, whose steps shrink to nothing from this many radians


def regularised(
    gathers: Gathers,
    picks: Picks,
    aperture: Aperture,
    space: SearchSpace,
    operator: Operator,
    nodes: Nodes,
    smoothness: float,
) -> Picks:
    """Refine (dips, *columns, times) picks under the loss and the roughness of an :class:`Inversion`, dip by dip."""
    spacing = tuple(axis.step * size for axis, size in zip(nodes.columns, gathers.spacing, strict=True))
    method = optax.adam(optax.cosine_decay_schedule(FIRST_STEP, STEPS))

    def one(start: Attributes) -> tuple[Attributes, jax.Array]:
        bounds = tilted(space.bounds(picks.at.t0, start.slope), gathers, picks.at.bin)
        inversion = Inversion.around(gathers, start, aperture, operator, at=picks.at, bounds=bounds, anchored=True)
        inversion = replace(inversion, lattice=(nodes.time, spacing))

        def loss(position: jax.Array) -> jax.Array:
            # The nodes above and below are most of a period away, and so on other events.
            return inversion.loss(position) + smoothness * inversion.roughness(position, in_time=False)

        def step(carry: tuple[jax.Array, optax.OptState], _: None) -> tuple[tuple[jax.Array, optax.OptState], None]:
            update, state = method.update(jax.grad(loss)(carry[0]), carry[1])
            return (carry[0] + update, state), None

        position, _ = scan(step, (inversion.origin, method.init(inversion.origin)), length=STEPS)[0]
        attributes = inversion.attributes(position)
        return attributes, semblance(gathers, attributes, aperture, operator, at=picks.at)

    attributes, coherence = jax.lax.map(one, picks.attributes)
    return Picks(picks.at, attributes, coherence * (picks.coherence > 0), picks.fold)
