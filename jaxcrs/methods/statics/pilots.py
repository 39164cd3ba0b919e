"""The pilots of residual statics: stacks of the corrected traces, at every few bins."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.spline import Spline
from jaxcrs.coherence.windows import normalised
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.gathers import Gathers, Region
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import Real
from jaxcrs.inversion.nodes import Nodes
from jaxcrs.inversion.refine import refine
from jaxcrs.inversion.space import SearchSpace
from jaxcrs.inversion.steps import to_events
from jaxcrs.inversion.strategy import Strategy
from jaxcrs.methods.stacking.stack import stack
from jaxcrs.methods.statics.correlation import pilot_correlations, pilot_weight, stack_power
from jaxcrs.traveltime.crs import Operator

REFINING_STEPS = 1  # the attributes have only to shed what the delays bent them by, which is a fraction of a period


def pilot_stride(aperture: Aperture, spacing: tuple[float, ...]) -> int:
    """The number of bins from one pilot to the next, such that each trace is correlated with three or four.

    Pilots that are closer together hold nearly the same traces, and add nothing.
    """
    return max(int(aperture.narrowest / max(spacing) * len(spacing) / 2 + 1e-3), 1)


def _without(gathers: Gathers, shift: Real) -> Gathers:
    """The gathers with each trace's (*bins, fold) delay taken out."""
    shift = jnp.asarray(shift)
    times = gathers.time.values.reshape(*[1] * shift.ndim, -1) + shift[..., None]
    samples = Spline.through(gathers.samples, gathers.time).at(times)
    return replace(gathers, samples=samples, onset=gathers.onset - shift)


@dataclass(frozen=True)
class Pilots:
    """Measures traces against their stack, at the bins of a ``region`` whose ranges have steps.

    Its methods take the gathers, the (*pilots, samples) attributes that a search found in them, and each trace's
    (*bins, fold) delay, s. ``noise_level`` is that of the search.
    """

    aperture: Aperture
    space: SearchSpace
    operator: Operator
    noise_level: float
    region: Region

    def _refined(self, gathers: Gathers, attributes: Attributes) -> Attributes:
        """The attributes, fitted again to corrected traces."""
        stride, every = self.region[0].step, tuple(range(axis[0], axis[-1] + 1) for axis in self.region)
        nodes = Nodes.covering(gathers, self.aperture, stride, every)
        samples = np.rint(gathers.time.index(nodes.time.values)).astype(int).clip(0, gathers.time.count - 1)
        start, at = take(attributes, (..., samples)), nodes.points(gathers.shape)
        picks = refine(gathers, start, self.aperture, self.operator, at=at, steps=REFINING_STEPS, anchored=True)
        strategy = Strategy(node_stride=stride, fill=False)
        events = to_events(gathers, picks, self.aperture, self.space, self.operator, strategy, region=every)
        refined: Attributes = take(events.first, (slice(None, None, stride),) * len(every))
        return refined

    def _stacked(self, gathers: Gathers, attributes: Attributes) -> tuple[Attributes, jax.Array, jax.Array]:
        """The refined attributes, the stack along them and its :func:`pilot_weight`.

        The stack is a plain one. An aperture that followed the data would shrink to fit the statics, and leave nothing
        to measure them against.
        """
        attributes = self._refined(gathers, attributes)
        stacked = stack(gathers, attributes, self.aperture, self.operator, region=self.region)
        samples = stacked.section.samples
        return attributes, samples, pilot_weight(gathers, samples, stacked.coherence, stacked.fold, self.noise_level)

    def correlations(self, gathers: Gathers, attributes: Attributes, shift: Real, *, lags: int) -> jax.Array:
        """The :func:`pilot_correlations`."""
        attributes, samples, weight = self._stacked(gathers := _without(gathers, shift), attributes)
        pilot = samples * weight * normalised(weight)[0]  # weighted once for the pilot, and once for the traces
        return pilot_correlations(
            gathers, attributes, pilot, self.aperture, self.operator, lags=lags, region=self.region
        )

    def power(self, gathers: Gathers, attributes: Attributes, shift: Real) -> tuple[jax.Array, jax.Array]:
        """The :func:`stack_power`, and its gradient in each trace's delay."""
        attributes, _, weight = self._stacked(gathers := _without(gathers, shift), attributes)
        return jax.value_and_grad(stack_power)(
            jnp.zeros_like(gathers.live), gathers, attributes, weight, self.aperture, self.operator, region=self.region
        )
