"""The CRS stack."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.stacks import Stack
from jaxcrs.coherence.summation import Path, Summation, Sums
from jaxcrs.coherence.windows import normalised
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.batching import map_points
from jaxcrs.core.checks import checked
from jaxcrs.core.gathers import Gathers, Region, bin_numbers
from jaxcrs.core.loops import when
from jaxcrs.core.numerics import reciprocal, root
from jaxcrs.core.pytrees import take
from jaxcrs.core.relief import Ground
from jaxcrs.core.shapes import Array, BinMask, PerSample, PerTrace, Real, RealTree, SampleTree
from jaxcrs.core.tracing import compiled
from jaxcrs.core.vectors import mean
from jaxcrs.traveltime.crs import Operator, nonhyperbolic
from jaxcrs.traveltime.relief import on_ground
from jaxcrs.traveltime.vector_form import takes_vectors


def crs_path(gathers: Gathers, attributes: RealTree, aperture: Aperture, operator: Operator, half_width: Array) -> Path:
    """The times and weights of one bin's stack, from its (samples,) attributes and half-widths."""
    t0 = jnp.asarray(gathers.time.values)[None]
    attributes = take(attributes, None)

    def path(displacement: RealTree, half_offset: RealTree, ground: Ground | None) -> tuple[jax.Array, jax.Array]:
        weight = aperture.midpoint_weight(displacement, half_width[None], gathers.spacing)
        times = on_ground(operator, ground)(attributes, t0, displacement, half_offset)
        return times, weight * aperture.offset_weight(half_offset, t0)

    return path


def half_widths(time: TimeAxis, aperture: Aperture, wanted: Real | None, shape: tuple[int, ...]) -> jax.Array:
    """The midpoint half-width at each sample, m: the aperture's, or ``wanted`` if that is given and smaller."""
    widest = jnp.broadcast_to(aperture.half_width(time.values), shape)
    return widest if wanted is None else jnp.minimum(jnp.broadcast_to(wanted, shape), widest)


@takes_vectors
@compiled("aperture", "operator", "region")
def stack(
    gathers: Gathers,
    attributes: SampleTree,
    aperture: Aperture,
    operator: Operator = nonhyperbolic,
    *,
    half_width: PerSample | None = None,
    shift: PerTrace | None = None,
    where: BinMask = True,
    region: Region | None = None,
) -> Stack:
    """Average the traces along each sample's operator. It keeps amplitude and wavelet, and is linear in the samples.

    ``stack = sum_n w u_n(t_n) / sum_n w``

    Args:
        gathers: the traces.
        attributes: any pytree that ``operator`` takes, with arrays that broadcast to (*bins, samples).
        aperture: which traces take part.
        operator: a traveltime operator.
        half_width: a midpoint half-width for each sample, m, such as :func:`fresnel_half_width` gives. It is capped
            by the aperture's.
        shift: (*bins, fold): each trace's static delay, s, which the stack removes.
        where: (*bins,): which bins to stack. The others cost nothing, and are zero.
        region: the bins that the attributes and the result belong to, as a range for each bin axis; by default all.

    Returns:
        A :class:`Stack` of (*bins, samples) arrays for the region: the section, in the traces' amplitude units, its
        semblance (0 to 1) and its fold.
    """
    shift = None if shift is None else jnp.broadcast_to(shift, gathers.live.shape)
    summation, scale = Summation(gathers, aperture.radius, shift), normalised(gathers.samples)[1]
    reduce = partial(Sums.of, scale=scale)
    bins = bin_numbers(gathers.shape, region)
    shape = (*bins.shape, gathers.time.count)
    half_width = half_widths(gathers.time, aperture, half_width, shape)
    attributes = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape), attributes)

    def one_bin(bin: jax.Array, values: Array, width: jax.Array, wanted: jax.Array) -> Sums:
        nothing = Sums(*[jnp.zeros(gathers.time.count)] * 3)
        path = crs_path(gathers, values, aperture, operator, width)
        return when(wanted, lambda: summation(bin, path, reduce), nothing)

    arguments = (bins, attributes, half_width, jnp.broadcast_to(where, bins.shape))
    sums = map_points(one_bin, arguments, bins.shape)
    return Stack.of(sums, scale, gathers, aperture.window)


@checked
def fresnel_half_width(attributes: Attributes, t0: Real, frequency: float, limit: Real = np.inf) -> jax.Array:
    """Half the width of the projected Fresnel zone, m: where reflection and diffraction differ by half a period.

    ``W = sqrt(t0 / (frequency |C - B|))``, capped at ``limit`` because it is infinite for a diffraction (B = C).

    Args:
        attributes: (a, B, C) of a line or a volume, where B and C are averaged over azimuth.
        t0: zero-offset time, s.
        frequency: dominant frequency, Hz.
        limit: the largest half-width, m.

    Returns:
        Half-widths, m, in the broadcast shape of the attributes and ``t0``.

    Example:
        >>> round(float(fresnel_half_width(Attributes(0.0, 0.0, 1e-6), 1.0, 25.0)))
        200
    """
    difference = jnp.abs(mean(attributes.nip_curvature) - mean(attributes.normal_curvature))
    return jnp.minimum(root(t0 * reciprocal(frequency * difference + 1e-15)), limit)
