"""The semblance that every method uses: that of a supergather, in a time window that follows an operator."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.batching import map_points, stored
from jaxcrs.coherence.spline import AT_KNOTS, MARGIN, Spline, convolve, slices, stored_knots
from jaxcrs.coherence.windows import ENERGY_FLOOR, band_limited, hann, normalised
from jaxcrs.core.aperture import Selection, Supergather
from jaxcrs.core.gathers import Gathers, Points
from jaxcrs.core.numerics import matmul
from jaxcrs.core.pytrees import broadcast
from jaxcrs.core.shapes import RealTree
from jaxcrs.core.tracing import compiled
from jaxcrs.traveltime.crs import Operator, nonhyperbolic
from jaxcrs.traveltime.relief import on_ground

POINT_SIZE = 1 << 16  # rough number of array elements in one point's windows, for sizing batches
# The stack's power and the traces' energy are interpolated separately, so in nearly silent windows the power can exceed
# the energy. The energy is kept above this share of the power, which caps semblance just above one. The value is
# empirical.
LEAST_ENERGY_SHARE = 0.98


@dataclass(frozen=True)
class Coherence:
    """Measures the semblance of supergathers of one set of gathers.

    The window's energy is a smooth function of time, so it is summed once for each trace and then interpolated.
    """

    traces: Spline
    energy: Spline
    taper: np.ndarray

    @classmethod
    def of(cls, gathers: Gathers, window: float) -> "Coherence":
        """Prepare gathers for a Hann window of ``window`` periods."""
        gathers = band_limited(gathers)
        samples, scale = gathers.samples, normalised(gathers.samples)[1]
        taper = hann(max(window * gathers.period - 2 * gathers.time.step, gathers.time.step), gathers.time.step)
        margin = MARGIN + len(taper) + 10

        def splines(samples: Any) -> tuple[Spline, Spline]:
            traces = Spline.through(samples := samples * (1 / scale), gathers.time, margin)
            # The energy skips the spline's prefilter, so that it cannot ring and go negative. That smooths its window
            # by AT_KNOTS, so the stack's window is smoothed in the same way.
            return traces, Spline(convolve(samples**2, taper, margin), traces.time)

        if samples.ndim > 2:  # a line's bins, or a volume's inlines, are filtered in turn, which halves the memory
            traces, energy = map_points(splines, (samples,), samples.shape[:1], 4 * math.prod(samples.shape[1:]))
        else:
            traces, energy = splines(samples)
        return cls(traces, energy, np.convolve(taper, AT_KNOTS).astype(np.float32))

    def windows(self, trace: jax.Array, times: jax.Array) -> jax.Array:
        """(traces, width): the traces' windows, each centred on its time."""
        return self.traces.windows(trace, times, len(self.taper))

    def measure(self, supergather: Supergather, times: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The semblance, and the mean square angular frequency of the stacked wavelet in (rad/s)^2."""
        fold = supergather.weight.sum() + 1e-6
        axis, width = self.traces.time, len(self.taper)
        row = -(-(width + 3) // 8) * 8  # a multiple of 8, to fill whole vector registers
        position, start = axis.index(times) - width // 2, supergather.trace * axis.count
        first, weights = stored_knots(position, axis.count - row, start, supergather.weight)
        sums = matmul(weights, slices(self.traces.coefficients, first, row))
        mean = sum((sums[k, k : k + width] for k in range(4)), jnp.zeros(())) / fold
        energy = (weights.T * stored(slices(self.energy.coefficients, first + width // 2, 4))).sum() / fold
        power = (self.taper * mean**2).sum()
        change = ((self.taper[1:] + self.taper[:-1]) / 2 * jnp.diff(mean) ** 2).sum()
        semblance = power / (jnp.maximum(energy, LEAST_ENERGY_SHARE * power) + ENERGY_FLOOR)
        return semblance, change / (power + ENERGY_FLOOR) / self.traces.time.step**2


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
        operator: a traveltime operator.
        at: where to measure; by default at every sample.

    Returns:
        Semblance from 0 to 1, in the broadcast shape of ``at`` and the attributes: (*bins, samples) by default.

    Reference:
        Neidell and Taner (1971).
    """
    coherence = Coherence.of(gathers, aperture.window)
    select = aperture.selector(gathers)

    @jax.checkpoint
    def one(point: Points, values: Any) -> jax.Array:
        traces = select(point.bin, point.t0, values)
        times = on_ground(operator, traces.ground)(values, point.t0, traces.displacement, traces.half_offset)
        return coherence.measure(traces, times)[0]

    arguments, shape = broadcast((Points.everywhere(gathers) if at is None else at, attributes))
    return jnp.minimum(map_points(one, arguments, shape, POINT_SIZE), 1)
