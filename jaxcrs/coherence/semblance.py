"""The semblance that every method uses: that of a supergather, in a time window that follows an operator."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.indexing import runs
from jaxcrs.coherence.spline import AT_KNOTS, MARGIN, Spline, convolve, stored_knots
from jaxcrs.coherence.windows import ENERGY_FLOOR, band_limited, hann, normalised
from jaxcrs.core.aperture import Aperture, Selection, Selector, Supergather
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.batching import map_points
from jaxcrs.core.checks import check_points, checked
from jaxcrs.core.display import short_repr
from jaxcrs.core.gathers import STATIC, Gathers, Points
from jaxcrs.core.numerics import matmul, reciprocal
from jaxcrs.core.pytrees import broadcast
from jaxcrs.core.shapes import Array, Real, RealTree
from jaxcrs.core.storing import stored
from jaxcrs.core.tracing import compiled
from jaxcrs.core.vectors import dot
from jaxcrs.errors import InputError
from jaxcrs.traveltime.crs import Operator, nonhyperbolic
from jaxcrs.traveltime.relief import on_ground
from jaxcrs.traveltime.vector_form import takes_vectors

# The stack's power and the traces' energy are interpolated separately, so in nearly silent windows the power can exceed
# the energy. The energy is kept above this share of the power, which caps semblance just above one. The value is
# empirical.
LEAST_ENERGY_SHARE = 0.98
# A spline rings for some samples into a mute, where the traces have no energy, and that would pass for a perfect event.
# So the energy's window goes on with these weights, which bound the power of the ringing.
RINGING = (0, 0, 1e-4, 0, 0, 1e-6)


def _trend(supergather: Supergather) -> jax.Array:
    """The squares of the traces' offsets, scaled to a mean of zero and a variance of one."""
    weight, square = supergather.weight, dot(*[supergather.half_offset] * 2)
    fold, first, second = jnp.stack([weight, weight * square, weight * square**2]).sum(-1)  # one launch on a GPU
    scale = fold * reciprocal(first)
    variance = jnp.maximum(second * reciprocal(first) * scale - 1, 0)
    return (square * scale - (first > 0)) * jax.lax.rsqrt(variance + 1e-4)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Coherence:
    """Measures the semblance of supergathers of one set of gathers.

    The window's energy is a smooth function of time, so it is summed once for each trace and then interpolated.
    """

    traces: Spline
    energy: Spline
    taps: tuple[float, ...] = field(metadata=STATIC)
    trend: bool = field(default=False, metadata=STATIC)

    @classmethod
    def of(cls, gathers: Gathers, window: float, *, trend: bool = False) -> "Coherence":
        """Prepare gathers for a Hann window of ``window`` periods. See :class:`Aperture` for ``trend``."""
        gathers = band_limited(gathers)
        samples, scale = gathers.samples, normalised(gathers.samples)[1]
        taper = hann(max(window * gathers.period - 2 * gathers.time.step, gathers.time.step), gathers.time.step)
        margin = MARGIN + len(taper) + 10

        def splines(samples: Real) -> tuple[Spline, Spline]:
            traces = Spline.through(samples := samples * (1 / scale), gathers.time, margin)
            # The energy skips the spline's prefilter, so that it cannot ring and go negative. That smooths its window
            # by AT_KNOTS, so the stack's window is smoothed in the same way.
            return traces, Spline(convolve(samples**2, np.r_[RINGING[::-1], taper, RINGING], margin), traces.time)

        if samples.ndim > 2:  # a line's bins, or a volume's inlines, are filtered in turn, which halves the memory
            traces, energy = map_points(splines, (samples,), samples.shape[:1])
        else:
            traces, energy = splines(samples)
        return cls(traces, energy, tuple(np.convolve(taper, AT_KNOTS).tolist()), trend)

    @property
    def taper(self) -> np.ndarray:
        """The weights of the stack's window."""
        return np.array(self.taps, np.float32)

    def windows(self, trace: jax.Array, times: jax.Array) -> jax.Array:
        """(traces, width): the traces' windows, each centred on its time."""
        return self.traces.windows(trace, times, len(self.taper))

    def _mix(self, mean: jax.Array, trend: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The cosine and sine that give the strongest mix of the mean wavelet and the trend's.

        With a wavelet each, the trend could take up an error in moveout (Sarkar, Castagna and Lamb, 2001).
        """
        shared, excess = 2 * (self.taper * mean * trend).sum(), (self.taper * (mean**2 - trend**2)).sum()
        turn = jax.lax.stop_gradient(jnp.arctan2(shared, excess) / 2)  # the power is stationary in it
        return jnp.cos(turn), jnp.sin(turn)

    def energy_shares(self, supergather: Supergather, times: jax.Array) -> jax.Array:
        """Each trace's share of the weighted energy of an event at these times."""
        weight = supergather.weight
        if self.trend:
            trend = _trend(supergather)
            stacks = matmul(jnp.stack([weight, weight * trend]), self.windows(supergather.trace, times))
            cosine, sine = self._mix(stacks[0], stacks[1])
            weight *= (cosine + sine * trend) ** 2
        return weight * reciprocal(weight.sum())

    def measure(self, supergather: Supergather, times: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The semblance, and the mean square angular frequency of the stacked wavelet in (rad/s)^2."""
        fold = supergather.weight.sum() + 1e-6
        axis, width = self.traces.time, len(self.taper)
        row = -(-(width + 3) // 8) * 8  # a multiple of 8, to fill whole vector registers
        table = self.traces.coefficients
        starts, weights = stored_knots(
            axis.index(times) - width // 2, row, table.shape, supergather.trace, supergather.weight
        )
        scaled = jnp.concatenate([weights, weights * _trend(supergather)[None]]) if self.trend else weights
        sums = matmul(scaled, runs(table, starts, row))

        def stacked(first: int) -> jax.Array:
            return sum((sums[first + k, k : k + width] for k in range(4)), jnp.zeros(())) / fold

        mean = stacked(0)
        if self.trend:
            cosine, sine = self._mix(mean, trend := stacked(4))
            mean = cosine * mean + sine * trend
        centres = *starts[:-1], starts[-1] + width // 2
        energy = (weights.T * stored(runs(self.energy.coefficients, centres, 4))).sum() / fold
        power = (self.taper * mean**2).sum()
        change = ((self.taper[1:] + self.taper[:-1]) / 2 * jnp.diff(mean) ** 2).sum()
        semblance = power / (jnp.maximum(energy, LEAST_ENERGY_SHARE * power) + ENERGY_FLOOR)
        return semblance, change / (power + ENERGY_FLOOR) / self.traces.time.step**2


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Supergathers:
    """Gathers that are ready to be measured in one aperture, so that a point costs only the traces around it.

    :func:`semblance` filters the whole line at every call. For a loss that is evaluated many times, make one of these
    with :meth:`of`. It is a pytree, so it can be an argument of a jitted function.

    Example:
        >>> from jaxcrs import Aperture, Attributes, to_gathers
        >>> from jaxcrs.synthetic import Earth, Plane, line_geometry, record
        >>> gathers = to_gathers(record(Earth(2000, (Plane(200),)), *line_geometry(8, 8), samples=80))
        >>> traces = Supergathers.of(gathers, Aperture(25, 100))
        >>> round(float(traces.semblance(Attributes(0.0, 0.0, 1e-6), at=Points(10, 0.2))), 1)
        1.0
    """

    coherence: Coherence = field(repr=False)
    select: Selector = field(repr=False)
    shape: tuple[int, ...] = field(metadata=STATIC)
    time: TimeAxis = field(metadata=STATIC)
    spacing: tuple[float, ...] = field(metadata=STATIC)
    frequency: float = field(metadata=STATIC)
    own_operator: Operator | None = field(metadata=STATIC, repr=False)

    __repr__ = short_repr

    @classmethod
    @checked
    def of(cls, gathers: Gathers, aperture: Selection) -> "Supergathers":
        """Filter and index the traces, in one pass over them. It is differentiable in the samples.

        Returns:
            The :class:`Supergathers`, which hold twice as many values as the samples, or fewer if those are finer
            than semblance needs.
        """
        return _prepared(gathers, aperture)

    @checked
    def semblance(
        self, attributes: RealTree, operator: Operator = nonhyperbolic, *, at: Points | None = None
    ) -> jax.Array:
        """:func:`semblance` of these traces.

        Returns:
            Semblance from 0 to 1, in the broadcast shape of ``at`` and the attributes: (*bins, samples) by default.
        """
        check_points(at, attributes, self.shape, self.time.count)
        return _measured(self, attributes, operator, at)


def prepare_traces(gathers: Gathers, aperture: Selection) -> Supergathers:
    """:meth:`Supergathers.of`, for use inside a kernel."""
    coherence = Coherence.of(gathers, aperture.window, trend=isinstance(aperture, Aperture) and aperture.trend)
    grid = gathers.shape, gathers.time, gathers.spacing
    return Supergathers(coherence, aperture.selector(gathers), *grid, gathers.frequency, aperture.operator)


def operator_for(traces: Supergathers, operator: Operator) -> Operator:
    """The operator to measure with. A dip window's traces were chosen for its own offset, so it is the default."""
    own = traces.own_operator
    if own is None:
        return operator
    if type(operator) is type(own) and operator != own:
        raise InputError(
            f"The operator is {operator}, and the dip window's is {own}. Leave the operator out, or make a "
            "DipWindow for that half-offset."
        )
    return own if operator is nonhyperbolic else operator


def _measure(traces: Supergathers, attributes: RealTree, operator: Operator, at: Points | None) -> jax.Array:
    operator = operator_for(traces, operator)

    def one(point: Points, values: Array) -> jax.Array:
        near = traces.select(point.bin, point.t0, values)
        times = on_ground(operator, near.ground)(values, point.t0, near.displacement, near.half_offset)
        return traces.coherence.measure(near, times)[0]

    arguments, shape = broadcast((Points.everywhere(traces) if at is None else at, attributes))
    return jnp.minimum(map_points(one, arguments, shape), 1)


_prepared, _measured = compiled("aperture")(prepare_traces), compiled("operator")(_measure)


@takes_vectors
@compiled("aperture", "operator")
def semblance(
    gathers: Gathers,
    attributes: RealTree,
    aperture: Selection,
    operator: Operator = nonhyperbolic,
    *,
    at: Points | None = None,
) -> jax.Array:
    """The coherence of the traces along an operator, from 0 to 1. Its gradient is continuous.

    ``S = sum_t (sum_n w u)^2 / (sum_n w . sum_t sum_n w u^2)``, where u is trace n in a Hann window around the
    operator's time, and w its weight in the aperture, zero for a dead trace.

    Args:
        gathers: the traces.
        attributes: any pytree that ``operator`` takes. Its arrays broadcast against ``at``.
        aperture: which traces take part.
        operator: a traveltime operator. With a :class:`DipWindow` it is by default the trajectory from its offset.
        at: where to measure; by default at every sample.

    Returns:
        Semblance from 0 to 1, in the broadcast shape of ``at`` and the attributes: (*bins, samples) by default.

    Reference:
        Neidell and Taner (1971).
    """
    return _measure(prepare_traces(gathers, aperture), attributes, operator, at)
