"""The time window of semblance, and the band-limited traces that it is measured on."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.gathers import Gathers
from jaxcrs.core.numerics import ramp
from jaxcrs.core.shapes import Array

SAMPLES_PER_PERIOD = 8  # semblance gains nothing from finer sampling
ENERGY_FLOOR = 1e-13  # relative to the squared peak amplitude; windows with less energy get a semblance near zero
ANTI_ALIAS_TAPER = 0.3  # the low-pass tapers over this share of the band below the new Nyquist frequency; empirical


def hann(length: float, step: float) -> np.ndarray:
    """A Hann window ``length`` seconds long, at an odd number of samples ``step`` apart. Its sum is one."""
    half = max(int(np.ceil(length / step / 2 - 1e-6)) - 1, 0)
    taps = np.cos(np.pi * np.arange(-half, half + 1) * step / length) ** 2
    return taps / taps.sum()


def normalised(samples: Any) -> tuple[jax.Array, jax.Array]:
    """The samples scaled to a peak near one, so that their squares fit float32, and the scale that was divided out.

    The scale is a power of two, so it adds no rounding error.
    """
    exponent = jnp.frexp(jax.lax.stop_gradient(jnp.abs(samples).max()))[1]
    scale = jnp.ldexp(jnp.float32(1), jnp.clip(exponent, -120, 120))
    return samples * (1 / scale), scale


def decimation(gathers: Gathers) -> int:
    """The factor by which :func:`band_limited` decimates the traces."""
    return max(min(int(gathers.period / gathers.time.step / SAMPLES_PER_PERIOD), gathers.time.count // 8), 1)


def band_limited(gathers: Gathers) -> Gathers:
    """Low-pass and decimate oversampled gathers to 8 to 16 samples a period. Others are returned unchanged."""
    time, factor = gathers.time, decimation(gathers)
    if factor == 1:
        return gathers
    from scipy.fft import next_fast_len

    count = -(-time.count // factor)
    size = 2 * next_fast_len(count // 2 + 8, real=True)  # even, and padded by about 16 samples against wrap-around
    spectrum = jnp.fft.rfft(gathers.samples, size * factor)[..., : size // 2 + 1]
    passed = ramp((1 - np.linspace(0, 1, size // 2 + 1)) / ANTI_ALIAS_TAPER) / factor
    samples = jnp.fft.irfft(spectrum * jnp.broadcast_to(passed, spectrum.shape), size)[..., :count]
    return replace(gathers, samples=samples, time=TimeAxis(time.start, time.step * factor, count))


def window_sums(values: Array, taper: np.ndarray, hop: int, axis: int) -> jax.Array:
    """The tapered sums of the windows that begin at every ``hop``-th value along an axis, and end within it."""
    stop = values.shape[axis] - len(taper) + 1
    parts = (float(tap) * jax.lax.slice_in_dim(values, k, k + stop, hop, axis) for k, tap in enumerate(taper))
    return sum(parts, jnp.zeros(()))
