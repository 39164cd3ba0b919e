"""Filters along time."""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.gathers import Section
from jaxcrs.core.shapes import Array, Real
from jaxcrs.survey.signal import padded_size


def filtered(samples: Real, time: TimeAxis, response: Callable[[np.ndarray], Array]) -> jax.Array:
    """Traces with their spectrum multiplied by ``response(frequency in Hz)``, padded against wrap-around."""
    size = padded_size(time.count)
    gain = jnp.asarray(response(np.fft.rfftfreq(size, time.step)))
    spectrum = jnp.fft.rfft(samples, size)
    return jnp.fft.irfft(spectrum * jnp.broadcast_to(gain, spectrum.shape), size)[..., : time.count]


def time_derivative(section: Section, frequency: float) -> Section:
    """``-dD/dt``, scaled to keep the amplitude at ``frequency`` (Hz). It rotates the phase by 90 degrees."""
    return replace(section, samples=filtered(section.samples, section.time, lambda f: -1j * f / frequency))
