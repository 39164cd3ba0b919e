"""The measurements behind residual statics: correlation with the CRS pilot trace, and stack power."""

import math
from dataclasses import replace

import jax
import jax.numpy as jnp

from jaxcrs.coherence.significance import presence
from jaxcrs.coherence.spline import convolve
from jaxcrs.coherence.summation import Summation
from jaxcrs.coherence.windows import hann, normalised
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.batching import map_points
from jaxcrs.core.gathers import Gathers, Region, bin_numbers, whole
from jaxcrs.core.numerics import matmul, reciprocal, root
from jaxcrs.core.shapes import Array, Real, RealTree
from jaxcrs.core.tracing import compiled
from jaxcrs.methods.stacking.stack import crs_path, stack
from jaxcrs.traveltime.crs import Operator, nonhyperbolic

# This share of the pilot's total energy is added to each correlation's normalisation, so that a trace whose mutes leave
# it little of the pilot cannot correlate strongly.
GLIMPSE = 0.05
PILOT_POWER_PERIODS = 6  # periods over which the pilot's power is averaged (empirical)
PILOT_WEIGHT_PERIODS = 2  # periods over which the pilot's weight is smoothed (empirical)
PILOT_NOISE_SHARE = 0.8  # events enter the pilot from this share of the noise level upwards (empirical)
PILOT_WATER_LEVEL = 1e-3  # share of a trace's peak power that is added before dividing by the power


def pilot_weight(gathers: Gathers, section: Real, coherence: Real, fold: Real, noise_level: Real) -> jax.Array:
    """A weight for each sample of a stack, which makes it the pilot that traces are correlated with.

    The weight balances the stack so that its local power is about its coherence. Events then count by how coherent
    they are, and not by how strong.
    """
    unit, scale = normalised(section)
    power = convolve(unit**2, hann(PILOT_POWER_PERIODS * gathers.period, gathers.time.step))
    trust = coherence * presence(coherence * fold, PILOT_NOISE_SHARE * noise_level)
    balance = root(trust * reciprocal(power + PILOT_WATER_LEVEL * power.max(-1, keepdims=True))) / scale
    return convolve(balance, hann(PILOT_WEIGHT_PERIODS * gathers.period, gathers.time.step))


@compiled("aperture", "operator", "lags", "region")
def pilot_correlations(
    gathers: Gathers,
    attributes: Attributes,
    pilot: Real,
    aperture: Aperture,
    operator: Operator = nonhyperbolic,
    *,
    lags: int,
    region: Region | None = None,
) -> jax.Array:
    """Each trace's cross-correlation with the pilots of all the supergathers that hold it: (*bins, fold, 2 lags + 1).

    In each supergather the trace is moved out along the operator and correlated with the pilot at the centre. The
    correlations are normalised, and averaged with the midpoint taper as their weight. A trace that is late peaks at a
    positive lag. The normalisation uses the largest pilot energy that lies within the trace's unmuted part at any lag,
    so no one correlation exceeds one.

    Args:
        gathers: the traces.
        attributes: (*bins, samples) arrays.
        pilot: (*bins, samples): the CRS stack, preferably weighted by its coherence.
        aperture: the supergathers' half-width, offset limit and stretch mute.
        operator: a traveltime operator.
        lags: the largest lag, in samples.
        region: the bins that the attributes and the pilots belong to; by default all. Its ranges may have steps. The
            result is for all the bins of ``gathers``, and the results of several regions add up.
    """
    summation = Summation(replace(gathers, samples=normalised(gathers.samples)[0]), aperture.radius)
    bins, count, near = bin_numbers(gathers.shape, region), gathers.time.count, summation.near
    half_width = aperture.half_width(gathers.time.values) * jnp.ones(count)
    taper = aperture.midpoint_weight(near.displacement, aperture.radius, gathers.spacing)

    def one_supergather(bin: jax.Array, values: Array, trace: jax.Array) -> jax.Array:
        path, padded = crs_path(gathers, values, aperture, operator, half_width), jnp.pad(trace, lags)
        delayed = jnp.stack([padded[2 * lags - k : 2 * lags - k + count] for k in range(2 * lags + 1)], -1)

        def one_bin(neighbour: jax.Array, away: RealTree) -> jax.Array:
            moved, weight, _ = summation.read(neighbour, away, path, bin)
            seen = matmul(weight, delayed**2).max(1) + GLIMPSE * (trace**2).sum()
            norm = root((weight * moved**2).sum(1) * seen, 1e-30)
            return matmul(weight * moved, delayed) * reciprocal(norm, 1e-14)[:, None]

        return map_points(one_bin, (near.around(bin)[0], near.displacement), (len(near.steps),))

    arguments = (bins, attributes, normalised(pilot)[0])
    each = map_points(one_supergather, arguments, bins.shape)
    neighbours, inside = near.around(bins.ravel())
    share = inside * taper[None] / taper.sum() * math.prod(axis.step for axis in whole(gathers.shape, region))
    each = share[..., None, None] * each.reshape(*share.shape, gathers.fold, -1)
    sums = jnp.zeros((math.prod(gathers.shape), *each.shape[2:])).at[neighbours].add(each)
    return sums.reshape(*gathers.live.shape, -1)


def stack_power(
    shift: Real,
    gathers: Gathers,
    attributes: RealTree,
    weight: Real,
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
