"""Filters along time."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.nouns.axes import TimeAxis
from jaxcrs.nouns.gathers import Section


def filtered(samples: Any, time: TimeAxis, response: Callable[[np.ndarray], Any]) -> jax.Array:
    """Traces with their spectrum multiplied by ``response(frequency in Hz)``, padded against wrap-around."""
    size = -(-(time.count * 5 // 4 + 32) // 128) * 128
    gain = jnp.asarray(response(np.fft.rfftfreq(size, time.step)))
    spectrum = jnp.fft.rfft(samples, size)
    return jnp.fft.irfft(spectrum * jnp.broadcast_to(gain, spectrum.shape), size)[..., : time.count]


def time_derivative(section: Section, frequency: float) -> Section:
    """``-dD/dt``, scaled to keep the amplitude at ``frequency`` (Hz). It turns the phase by 90 degrees."""
    return replace(section, samples=filtered(section.samples, section.time, lambda f: -1j * f / frequency))
