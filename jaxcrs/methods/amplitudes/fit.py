"""Fitting ``A + B sin^2(angle)`` to wavelets at several offsets, by weighted least squares."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.spline import convolve
from jaxcrs.coherence.windows import ENERGY_FLOOR, hann
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.display import short_repr
from jaxcrs.core.numerics import ramp, reciprocal, root
from jaxcrs.core.shapes import Array, Real, RealTree
from jaxcrs.core.vectors import Matrix

MAX_INCIDENCE = float(np.radians(45))  # for the usual angle stacks of 15 degrees each
ANGLE_TAPER = 0.1  # share of the largest angle over which the weight falls to zero
DIX_PERIODS = 12  # the Hann window in which interval velocity is averaged
INTERVAL_RANGE = (0.8, 2.5)  # of interval velocity, as multiples of the RMS velocity
LEAST_SPREAD = 0.01  # a gradient is damped where sin^2 scatters by less than this among the traces
NO_EVENT = 4.0  # a fitted wavelet fades out below this many times the power that noise would give it
MOST_EXTRAPOLATION = 40.0  # a fit has faded out where its intercept has this many times the noise power of a stack
LEAST_FOLD = 2.0  # a fit to fewer traces fades out


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Amplitudes:
    """Reflection amplitude against the angle of incidence, as (*bins, samples) arrays in the traces' units.

    ``amplitude = intercept + (gradient + cosine cos(2 azimuth) + sine sin(2 azimuth)) sin^2(angle)``

    Attributes:
        intercept: the amplitude at normal incidence.
        gradient: its change with the square of the sine.
        intercept_error: the standard error that noise gives it.
        gradient_error: the same for the gradient.
        near: the stack of the first third of the angles.
        middle: that of the second.
        far: that of the last.
        cosine: in a volume with several azimuths. They are from the first bin axis towards the second.
        sine: likewise.
    """

    intercept: jax.Array
    gradient: jax.Array
    intercept_error: jax.Array
    gradient_error: jax.Array
    near: jax.Array
    middle: jax.Array
    far: jax.Array
    cosine: jax.Array | None = None
    sine: jax.Array | None = None

    __repr__ = short_repr


def interval_velocity(rms: jax.Array, time: TimeAxis, period: float) -> jax.Array:
    """A smooth interval velocity from (..., samples) RMS velocities, by Dix's equation, m/s."""
    times, taper = jnp.broadcast_to(time.values, rms.shape), hann(DIX_PERIODS * period, time.step)
    squared = jnp.asarray(jnp.gradient(times * rms**2, time.step, axis=-1))
    smooth = convolve(squared, taper) / convolve(jnp.ones_like(squared), taper)
    return root(jnp.clip(smooth, *((share * rms) ** 2 for share in INTERVAL_RANGE)))


def spreading_loss(times: Real, rms: Real, first: Real) -> jax.Array:
    """What spreading in flat layers divides by: ``t (V / V_first)^2``, with t in seconds (Newman, 1973)."""
    return jnp.maximum(times, 1e-3) * (rms / first) ** 2


def fit_amplitudes(
    values: jax.Array,
    fold: jax.Array,
    sine: jax.Array,
    loss: jax.Array,
    squared: RealTree,
    max_incidence: Real,
    scatter: jax.Array | None = None,
) -> Amplitudes:
    """Fit (offsets, points, width) mean wavelets. The results are (points, width).

    Args:
        values: the wavelets as they were recorded.
        fold: (offsets, points): how many traces each is the mean of.
        sine: (offsets, points): of its angle of incidence.
        loss: (offsets, points): what its amplitude has been divided by.
        squared: (offsets, points): the mean outer square of its half-offsets. With a :class:`Matrix`, the gradient
            may vary with azimuth.
        max_incidence: radians.
        scatter: (offsets, points): the variance of its traces. By default that is taken from the misfit.
    """
    share = jnp.arcsin(jnp.clip(sine, 0, 0.999)) / max_incidence
    fold = fold * ramp((1 - share) / ANGLE_TAPER)
    # The noise was not spread, so undoing the loss raises it too.
    weight, values = fold / loss**2, values * loss[..., None]
    inverse, terms = reciprocal(weight.sum(0)), [jnp.ones_like(sine), sine**2]
    if isinstance(squared, Matrix):
        unit = sine**2 * reciprocal(squared.xx + squared.yy)
        terms += [(squared.xx - squared.yy) * unit, 2 * squared.xy * unit]
    design, weight = jnp.stack(terms, -1), weight * inverse[None]

    def product(pattern: str, *arrays: Array) -> jax.Array:
        return jnp.einsum(pattern, *arrays, precision="highest")

    ridge = np.diag([1e-6, *[LEAST_SPREAD**2] * (len(terms) - 1)]).astype(np.float32)
    covariance = jnp.linalg.inv(product("op,opi,opj->pij", weight, design, design) + ridge[None])
    fitted = product("pij,op,opj,opw->ipw", covariance, weight, design, values)
    if scatter is None:
        misfit = ((values - product("opi,ipw->opw", design, fitted)) ** 2).mean(-1)
        noise = (weight * misfit).sum(0) * reciprocal(ramp(fold).sum(0) - len(terms), 1)
    else:
        noise = (weight * scatter).sum(0) * inverse
    errors = [jnp.broadcast_to(root(noise * covariance[:, k, k])[:, None], values.shape[1:]) for k in (0, 1)]
    thirds = [
        weight * ramp(3 * jnp.minimum(share * 3 - k + 3 * (k == 0), k + 1 - share * 3 + 3 * (k == 2)) + 0.5)
        for k in range(3)
    ]
    stacks = [product("op,opw->pw", third * reciprocal(third.sum(0), 1e-3)[None], values) for third in thirds]
    enough = present = ramp(fold.sum(0) / LEAST_FOLD)[:, None]
    present = present * ramp(2 - 2 * covariance[:, :1, 0] / MOST_EXTRAPOLATION)
    if scatter is not None:
        taper = np.hanning(values.shape[-1] + 2)[1:-1].astype(np.float32)
        power = product("op,opw,w->p", weight, product("opi,ipw->opw", design, fitted) ** 2, taper / taper.sum())
        present = present * ramp(2 * power / (NO_EVENT * len(terms) * noise + ENERGY_FLOOR) - 1)[:, None]
    intercept, gradient, *azimuthal = present[None] * fitted
    return Amplitudes(intercept, gradient, *(enough * one for one in (*errors, *stacks)), *azimuthal)
