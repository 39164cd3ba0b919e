"""The multi-path OCT stack: a sum over all slopes, in which crossing events add."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.significance import presence
from jaxcrs.coherence.spline import Spline, convolve
from jaxcrs.coherence.stacks import faded_mean
from jaxcrs.coherence.summation import Sums
from jaxcrs.coherence.windows import band_limited, hann, normalised
from jaxcrs.core.batching import map_points
from jaxcrs.core.gathers import Gathers, Region, Section, whole
from jaxcrs.core.numerics import ramp, reciprocal, root
from jaxcrs.core.shapes import PerSample
from jaxcrs.core.tracing import compiled
from jaxcrs.errors import InputError
from jaxcrs.inversion.node_interpolation import SIDE_LOBE
from jaxcrs.inversion.oco.dip_window import DipWindow
from jaxcrs.inversion.oco.find import TrajectorySums

# One event's coherence peak spans this many trial slopes on each side. Successive slopes differ by about an eighth of a
# period at the window's edge.
PEAK_RADIUS = 3


def multipath_weights(coherence: jax.Array, fold: jax.Array, alpha: float, level: float) -> jax.Array:
    """The weight of each slope's stack, from (slopes, ...) semblances.

    The paper's weight ``exp(alpha (1 - 1 / S)) / S`` is taken with S relative to the nearest peak, and each peak's
    weights are scaled to give its event's own amplitude. A peak counts in full once it is clear of the noise, so a
    weak event is not dimmed by a strong one.
    """

    def nearby(values: jax.Array, radius: int) -> jax.Array:
        padded = jnp.pad(values, [(radius, radius)] + [(0, 0)] * (values.ndim - 1))
        return jnp.stack([padded[k : k + len(values)] for k in range(2 * radius + 1)])

    around = nearby(coherence, PEAK_RADIUS + 1)
    peak = (coherence >= around.max(0)) & (coherence > around[PEAK_RADIUS]) & (coherence > 0)
    relative = jnp.clip(nearby(coherence, PEAK_RADIUS) * reciprocal(coherence)[None], 1e-3, 1)
    shape = jnp.exp(alpha * (1 - 1 / relative)) / relative
    clear = presence(coherence * fold, level) * ramp(
        coherence * reciprocal(2 * SIDE_LOBE * coherence.max(0))[None] - 0.5
    )
    shares = shape * (peak * clear * reciprocal((shape * root(relative)).sum(0)))[None]
    return sum((nearby(share, PEAK_RADIUS)[-1 - k] for k, share in enumerate(shares)), jnp.zeros(()))


@compiled("dip_window", "region")
def multipath_stack(
    gathers: Gathers, velocity: PerSample, dip_window: DipWindow, alpha: float = 1.0, *, region: Region | None = None
) -> Section:
    """The coherence-weighted sum of the OCT stacks of all slopes. Crossing events add, each at its own amplitude.

    Args:
        gathers: the traces of a line.
        velocity: (bins, samples): the best velocity, m/s. It is rounded to the nearest trial, so it has no gradient.
        dip_window: the output offset, the aperture and the range of slopes.
        alpha: how sharply the weight falls away from a peak of coherence.
        region: the bins that the velocity and the result belong to, as a range in a tuple; by default all.

    Returns:
        The common-offset section, (bins, samples) for the region, in the traces' amplitude units.

    Reference:
        Coimbra, Novais and Schleicher, eq. 14, 15 and 21.
    """
    if len(gathers.shape) != 1:
        raise InputError("The multi-path stack works on lines only, and these gathers are a volume. Use oct_stack.")
    (columns,) = whole(gathers.shape, region)
    samples, scale = normalised(gathers.samples)
    narrow = band_limited(replace(gathers, samples=samples))
    scale *= normalised(narrow.samples)[1]  # offset_panels normalises the samples again
    sums = TrajectorySums(narrow, dip_window, columns)
    shape = (len(columns), gathers.time.count)
    nip = sums.trials.nip
    trial = jnp.round((4 / jnp.broadcast_to(velocity, shape) ** 2 - nip[0]) / (float(np.ptp(nip[:2])) or 1))
    trial = jnp.clip(trial, 0, len(nip) - 1).astype(jnp.int32)
    column = np.arange(len(sums.steps))[:, None, None] + np.arange(len(columns))[None, :, None]
    taper = hann(dip_window.window * gathers.period, gathers.time.step)

    def two_slopes(slope: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        # The sum along one trajectory hardly changes over half a slope step, but the slant stack over the dip window
        # does. Each cube therefore serves two slopes, a quarter of a step on either side.
        cube, fold = sums(slope)
        # The loop makes XLA finish the cube before transposing it, which is several times faster than fusing both.
        parts = map_points(lambda rows: (rows[..., 0], rows[..., 1]), (cube,), cube.shape[:1])
        total, energy = (Spline.through(part.transpose(1, 2, 0), sums.time) for part in parts)
        trace = trial[None] * sums.bins + column
        count = Spline.through(fold.T, sums.time)

        def one(slope: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
            times = gathers.time.values[None, None] + slope * (sums.steps * sums.size)[:, None, None]
            slanted = Sums(
                *(jnp.sum(s.of_traces(n, times), 0) for s, n in ((total, trace), (energy, trace), (count, column)))
            )
            # Interpolated energy can ring and undershoot. Keep it at least total^2 / fold, so that semblance <= 1.
            slanted = replace(
                slanted, energy=jnp.maximum(slanted.energy, slanted.total**2 * reciprocal(slanted.fold, 1e-6))
            )
            return faded_mean(slanted), slanted.semblance(taper), convolve(slanted.fold, taper)

        return jax.lax.map(one, slope + jnp.array([-0.25, 0.25]) * sums.trials.slopes.step)

    results = jax.lax.map(two_slopes, jnp.sort(sums.trials.slope[:, 0]))
    stacks, coherence, fold = (result.reshape(-1, *shape) for result in results)
    weights = multipath_weights(coherence, fold, alpha, dip_window.noise_level(gathers))
    return Section((weights * stacks).sum(0) * scale, gathers.time, gathers.spacing)
