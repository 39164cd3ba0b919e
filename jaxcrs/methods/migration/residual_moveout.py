"""Measuring how far image gathers are from flat, and the velocity in time that would flatten them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from jaxcrs.coherence.spline import Spline, convolve
from jaxcrs.coherence.summation import Sums
from jaxcrs.coherence.windows import hann, normalised
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.batching import map_points
from jaxcrs.core.numerics import TINY_LENGTH, ramp, reciprocal
from jaxcrs.core.shapes import Array, Real, RealTree
from jaxcrs.core.storing import stored
from jaxcrs.core.tracing import compiled
from jaxcrs.core.vectors import length
from jaxcrs.methods.migration.image_stack import mute

TRIALS = np.linspace(-1, 1, 17, dtype=np.float32)  # shares of the most moveout that is tried
WINDOW = 2.0  # periods of the Hann window
MOST_PERIODS, MOST_CHANGE = 1.0, 0.1  # the most moveout that is tried in time, and the most change of velocity
FAINT, FAINT_PERIODS = 0.05, 12  # what has under this share of the power of an event so near may be its artefact
LEAST_GAIN = 0.02  # share of the gathers' incoherent energy that an update must remove, as fitting noise removes some
FEWEST_CLASSES = 2.5  # that a gather must have for its moveout to count


class Moveout(NamedTuple):
    """The residual moveout of image gathers, as (*bins, samples) arrays.

    Attributes:
        value: what flattens each gather best. Its meaning is given by the function that measures it.
        weight: from 0 to 1: how far that can be trusted. It is zero except at the peak of each wavelet.
        before: the semblance of the gather as it is.
        after: its semblance when it is flattened.
        stack: the stack of the flattened gather.
    """

    value: Array
    weight: Array
    before: Array
    after: Array
    stack: Array


def is_flatter(semblance: float, earlier: list[float]) -> bool:
    """Whether gathers are flatter than in all the ``earlier`` velocities, and clearly so against the first."""
    return not earlier or semblance > max(*earlier, earlier[0] + LEAST_GAIN * (1 - earlier[0]))


def flattest(images: jax.Array, weight: Array, shifts: jax.Array, period: float) -> Moveout:
    """The share of some ``shifts``, from -1 to 1, that best flattens one gather at each sample.

    The arrays are (classes, samples), and the shifts and the ``period`` are in samples.
    """
    samples = np.arange(images.shape[-1], dtype=np.float32)
    traces, taper = Spline.through(images, TimeAxis(0.0, 1.0, len(samples))), hann(WINDOW * period, 1.0)
    places = stored(samples[None, None] + TRIALS[None, :, None] * shifts[:, None])
    values = stored(traces.at(places.reshape(len(images), -1))).reshape(places.shape)
    sums = Sums.of(values, weight[:, None])
    semblance, stacks = stored((sums.semblance(taper), sums.total * reciprocal(sums.fold, 1e-6)))
    best = semblance.argmax(0)

    def at(values: jax.Array, trial: jax.Array) -> jax.Array:
        return jnp.take_along_axis(values, trial.clip(0, len(TRIALS) - 1)[None], 0)[0]

    less, after, more = (at(semblance, best + step) for step in (-1, 0, 1))
    between = (more - less) * reciprocal(2 * (2 * after - less - more), 1e-9)  # the top of a parabola
    power = at(convolve(stacks**2, hann(period, 1.0)), best)
    strongest, loudest = (
        jax.lax.reduce_window(power, -np.inf, jax.lax.max, (2 * round(reach * period) + 1,), (1,), "SAME")
        for reach in (0.5, FAINT_PERIODS)
    )
    # Noise alone gives a semblance of about 1 / classes to each trial, and twice that to the best.
    classes = weight.sum(0) ** 2 * reciprocal((weight**2).sum(0))
    clear = ((after * classes - 2) * reciprocal(classes - 2)).clip(0, 1) * (classes > FEWEST_CLASSES)
    trust = clear * (power >= strongest) * (best > 0) * (best < len(TRIALS) - 1)
    trust *= ramp(power * reciprocal(FAINT * loudest, 1e-30))
    value = TRIALS[0] + (best + between) * (TRIALS[1] - TRIALS[0])
    return Moveout(value, trust, semblance[len(TRIALS) // 2], after, at(stacks, best))


@compiled("time", "frequency", "aperture", many_steps=True)
def residual_velocity(
    images: Float[ArrayLike, "*grid classes samples"],
    fold: Float[ArrayLike, "*#grid classes"],
    half_offsets: RealTree,
    velocity: Real,
    aperture: Aperture,
    *,
    time: TimeAxis,
    frequency: float,
) -> Moveout:
    """The factor on the velocity that would flatten the gathers of :func:`migrate_prestack`, at each wavelet.

    An event of velocity V' that was migrated with V lies at ``tau(h)^2 = tau^2 + 4 h^2 (1 / V'^2 - 1 / V^2)``.

    Args:
        images: the gathers, with no mute.
        fold: the weight of each class at each bin.
        half_offsets: (classes,), m.
        velocity: the RMS velocity that each sample was migrated with, m/s.
        aperture: its mute is applied.
        time: the images' time axis.
        frequency: dominant frequency, Hz.

    Returns:
        A :class:`Moveout` whose value is V' / V. Up to a period of moveout and a tenth of the velocity are found.
    """
    *bins, classes, count = jnp.shape(images)
    lengths, tau = length(half_offsets), jnp.maximum(time.values, time.step)
    kept = mute(lengths, aperture.reach(tau))

    def one(images: jax.Array, fold: jax.Array, rms: jax.Array) -> Moveout:
        weight = kept * fold[:, None]
        # A small change of velocity moves each class by this many times its share, s.
        lever = -4 * lengths[:, None] ** 2 / (tau * rms**2)[None]
        periods = frequency * (-lever * (weight > 0)).max(0) + TINY_LENGTH
        most = jnp.minimum(MOST_PERIODS / periods, MOST_CHANGE)
        found = flattest(images, weight, lever * most[None] / time.step, 1 / (frequency * time.step))
        return found._replace(value=1 + found.value * most, weight=found.weight * (periods * most / MOST_PERIODS) ** 2)

    images, scale = normalised(images)
    each = images, jnp.broadcast_to(fold, (*bins, classes)), jnp.broadcast_to(velocity, (*bins, count))
    found: Moveout = map_points(one, each, tuple(bins))
    return found._replace(stack=found.stack * scale)
