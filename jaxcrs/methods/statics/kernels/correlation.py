"""The measurements behind residual statics: correlation with the CRS pilot trace, and stack power."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp

from jaxcrs.coherence.batching import map_points
from jaxcrs.coherence.summation import Summation
from jaxcrs.coherence.windows import normalised
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.gathers import Gathers, Region, bin_numbers
from jaxcrs.core.numerics import matmul, reciprocal, root
from jaxcrs.core.tracing import compiled
from jaxcrs.methods.crs.kernels.stack import crs_path, stack
from jaxcrs.traveltime.crs import Operator, nonhyperbolic

# This share of the pilot's total energy is added to each correlation's normalisation, so that a trace whose mutes leave
# it little of the pilot cannot correlate strongly.
GLIMPSE = 0.05


@compiled("aperture", "operator", "lags", "region")
def pilot_correlations(
    gathers: Gathers,
    attributes: Any,
    pilot: Any,
    aperture: Aperture,
    operator: Operator = nonhyperbolic,
    *,
    lags: int,
    region: Region | None = None,
) -> jax.Array:
    """Each trace's cross-correlation with the pilots of all the supergathers that hold it: (bins, fold, 2 lags + 1).

    In each supergather the trace is moved out along the operator and correlated with the pilot at the centre. The
    correlations are normalised, and averaged with the midpoint taper as their weight. A trace that is late peaks at a
    positive lag. The normalisation uses the largest pilot energy that lies within the trace's unmuted part at any lag,
    so no value exceeds one.

    Args:
        gathers: the traces of a line.
        attributes: (bins, samples) arrays.
        pilot: (bins, samples): the CRS stack, preferably weighted by its coherence.
        aperture: the supergathers' half-width, offset limit and stretch mute.
        operator: a traveltime operator.
        lags: the largest lag, in samples.
        region: the bins that the attributes and the pilots belong to; by default all. The result is for all the bins of
            ``gathers``, and the results of several regions add up.
    """
    summation = Summation(replace(gathers, samples=normalised(gathers.samples)[0]), aperture.radius)
    bins, count, near = bin_numbers(gathers.shape, region), gathers.time.count, summation.near
    half_width = aperture.half_width(gathers.time.values) * jnp.ones(count)
    taper = aperture.midpoint_weight(near.displacement, aperture.radius, gathers.spacing)

    def one_supergather(bin: jax.Array, values: Any, trace: jax.Array) -> jax.Array:
        path, padded = crs_path(gathers, values, aperture, operator, half_width), jnp.pad(trace, lags)
        delayed = jnp.stack([padded[2 * lags - k : 2 * lags - k + count] for k in range(2 * lags + 1)], -1)

        def one_bin(step: Any) -> jax.Array:
            moved, weight, _ = summation.read(step[0], step[1], path, bin)
            seen = matmul(weight, delayed**2).max(1) + GLIMPSE * (trace**2).sum()
            norm = root((weight * moved**2).sum(1) * seen, 1e-30)
            return matmul(weight * moved, delayed) * reciprocal(norm, 1e-14)[:, None]

        return jax.lax.map(one_bin, (near.around(bin)[0], jnp.asarray(near.displacement)))

    arguments = (bins, attributes, normalised(pilot)[0])
    each = map_points(one_supergather, arguments, bins.shape, 8 * gathers.fold * count)
    neighbours, inside = near.around(bins)
    share = inside * taper[None] / taper.sum()
    return jnp.zeros((*gathers.shape, *each.shape[2:])).at[neighbours].add(share[..., None, None] * each)


def stack_power(
    shift: Any,
    gathers: Gathers,
    attributes: Any,
    weight: Any,
    aperture: Aperture,
    operator: Operator = nonhyperbolic,
    *,
    region: Region | None = None,
) -> jax.Array:
    """The stack power, ``sum((weight stack)^2)``, after removing each trace's (*bins, fold) static ``shift``, s.

    Residual statics maximise it by gradient ascent in ``shift``. The other arguments are those of :func:`stack`.
    """
    section = stack(gathers, attributes, aperture, operator, shift=shift, region=region).section
    return ((weight * section.samples) ** 2).sum()
