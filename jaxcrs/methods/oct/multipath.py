"""The multi-path OCT stack: a sum over all slopes, in which crossing events add."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.significance import presence
from jaxcrs.core.gathers import Gathers, Region, Section
from jaxcrs.core.numerics import ramp, reciprocal, root
from jaxcrs.core.shapes import PerSample
from jaxcrs.core.tracing import compiled
from jaxcrs.errors import InputError
from jaxcrs.inversion.node_interpolation import SIDE_LOBE
from jaxcrs.inversion.oco.dip_window import DipWindow
from jaxcrs.inversion.trials import Trials
from jaxcrs.methods.oct.blend import NodeStacks
from jaxcrs.traveltime.oco import OctAttributes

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


@compiled("dip_window", "stride", "region", fuse_sums=True, many_steps=True)
def multipath_stack(
    gathers: Gathers,
    velocity: PerSample,
    dip_window: DipWindow,
    alpha: float = 1.0,
    *,
    stride: int | None = None,
    region: Region | None = None,
) -> Section:
    """The coherence-weighted sum of the OCT stacks of all slopes. Crossing events add, each at its own amplitude.

    Args:
        gathers: the traces of a line.
        velocity: (bins, samples): the best velocity, m/s, which is read at the nodes.
        dip_window: the output offset, the aperture and the range of slopes.
        alpha: how sharply the weight falls away from a peak of coherence.
        stride: as for :func:`oct_stack`.
        region: the bins that the velocity and the result belong to, as a range in a tuple; by default all.

    Returns:
        The common-offset section, (bins, samples) for the region, in the traces' amplitude units.

    Reference:
        Coimbra, Novais and Schleicher, eq. 14, 15 and 21.
    """
    if len(gathers.shape) != 1:
        raise InputError("The multi-path stack works on lines only, and these gathers are a volume. Use oct_stack.")
    nodes = NodeStacks(gathers, dip_window, stride, region)
    windows, velocity = nodes.windows, nodes.at_nodes(velocity)
    trials = Trials.covering(gathers, dip_window.aperture, dip_window.space)
    # The slopes are half a search step apart, which is the spacing that multipath_weights expects.
    quarters = np.array([[-0.25, 0.25]], np.float32) * trials.slopes.step
    slopes = (np.sort(trials.slope[:, 0])[:, None] + quarters).ravel()
    column = np.arange(len(velocity), dtype=np.int32)[:, None]

    def down_columns(wavelets: jax.Array) -> jax.Array:
        return windows.add(wavelets, column, jnp.broadcast_to(windows.nodes.values, velocity.shape), len(column))

    def one_slope(slope: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        wavelets, sums = nodes.stack(OctAttributes(jnp.broadcast_to(slope, velocity.shape), velocity))
        return wavelets, nodes.semblance(sums, down_columns)[:, windows.samples], sums.fold[..., 0]

    wavelets, coherence, fold = jax.lax.map(one_slope, slopes)
    weights = multipath_weights(coherence, fold, alpha, dip_window.noise_level(gathers))
    samples = jax.lax.map(lambda one: nodes.add(*one), (weights[..., None] * wavelets, slopes)).sum(0)
    return Section(samples, gathers.time, gathers.spacing)
