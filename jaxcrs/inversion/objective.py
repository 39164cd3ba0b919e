"""What refinement minimises, at one point at a time."""

from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from jaxcrs.coherence.semblance import Coherence, Supergathers, operator_for, prepare_traces
from jaxcrs.core.aperture import Selection, Selector
from jaxcrs.core.gathers import Gathers, Points
from jaxcrs.core.numerics import matmul, reciprocal
from jaxcrs.core.shapes import RealTree
from jaxcrs.core.storing import stored
from jaxcrs.inversion.newton import whitening
from jaxcrs.traveltime.crs import Operator
from jaxcrs.traveltime.relief import Crossing

FAINT = 1e-5  # added to semblance, so that its logarithm is finite at zero
# The loss's curvature grows as the square of the stacked wavelet's frequency. That frequency is trusted from half to
# three times the dominant one; the limits are empirical.
FREQUENCY_SQUARED_RANGE = (0.25, 9)


@dataclass(frozen=True)
class Objective:
    """The loss, -log(semblance), at any point of some gathers."""

    coherence: Coherence
    select: Selector
    operator: Operator
    angular_frequency: float
    anchored: bool

    @classmethod
    def of(cls, gathers: Gathers, aperture: Selection, operator: Operator, *, anchored: bool = True) -> "Objective":
        """Prepare the objective for these gathers. See :func:`refine` for ``anchored``."""
        return cls.on(prepare_traces(gathers, aperture), operator, anchored=anchored)

    @classmethod
    def on(cls, traces: Supergathers, operator: Operator, *, anchored: bool) -> "Objective":
        """The same for traces that are already prepared."""
        operator = operator_for(traces, operator)
        return cls(traces.coherence, traces.select, operator, 2 * jnp.pi * traces.frequency, anchored)


class Problem:
    """The objective at one point, as a function of a flat vector of attributes."""

    def __init__(self, objective: Objective, point: Points, attributes: RealTree) -> None:
        self.objective, self.t0 = objective, point.t0
        self.start, self.unravel = ravel_pytree(attributes)
        self.traces = traces = objective.select(point.bin, point.t0, attributes)
        place = traces.displacement, traces.half_offset
        self.crossing = Crossing.of(objective.operator, traces.ground, attributes, point.t0, *place)
        self.share = self.traces.weight * reciprocal(self.traces.weight.sum())
        # The operator is anchored where its event is, which for some gas sands is at the far offsets alone.
        self.anchor = self.times(self.start)
        self.held = objective.coherence.energy_shares(traces, self.anchor)

    def times(self, values: jax.Array) -> jax.Array:
        """The operator's time on each trace."""
        return self.crossing.times(self.objective.operator, self.unravel(values), self.t0)

    @cached_property
    def jacobian(self) -> jax.Array:
        """(attributes, traces): the derivatives of :meth:`times` at the start."""
        return stored(jax.vmap(jax.linearize(self.times, self.start)[1])(jnp.diag(jnp.ones_like(self.start))))

    def whitening(self, span: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The matrix from whitened coordinates to attributes, and its inverse."""
        return whitening(self.jacobian * self.objective.angular_frequency, self.traces.weight, span)

    def fitting_step(self, to_values: jax.Array, misfit: jax.Array) -> jax.Array:
        """The change of attributes that best adds ``misfit`` (s) to the times, but for a shift of them all."""
        misfit = self.share * (misfit - (self.share * misfit).sum()) * self.objective.angular_frequency**2
        return matmul(to_values, matmul(to_values.T, matmul(self.jacobian, misfit)))

    def loss_at(self, times: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        """The loss, with the semblance and the loss's second derivative in whitened coordinates."""
        if self.objective.anchored:
            times = times + (self.held * (self.anchor - times)).sum()
        semblance, frequency_squared = self.objective.coherence.measure(self.traces, times)
        curvature = 2 * jnp.clip(frequency_squared / self.objective.angular_frequency**2, *FREQUENCY_SQUARED_RANGE)
        return -jnp.log(semblance + FAINT), (semblance, curvature)
