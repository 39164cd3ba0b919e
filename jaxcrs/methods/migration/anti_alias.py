"""Traces that can be read at any time through a low-pass filter of any cutoff, as anti-aliasing needs."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.indexing import runs, starts_in
from jaxcrs.coherence.spline import knots, weighted
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.loops import when
from jaxcrs.core.shapes import Real
from jaxcrs.survey.signal import padded_size

LOW_PASSES, OCTAVES_APART = 8, 2 / 3  # how many low-passed copies a trace has, and how far apart their cutoffs are
# Each low-pass falls linearly to zero at ALIAS_STOP times its cutoff, over a band ALIAS_TAPER times the cutoff wide.
# These values are empirical.
ALIAS_STOP, ALIAS_TAPER = 1.1, 0.4
SPLINE_BAND = 0.7  # a copy is sampled so coarsely that its band ends at this share of its Nyquist frequency
WRAPPED = 4  # samples that are repeated from the other end of a copy, one before it and the rest after, for the spline


def low_pass(frequency: np.ndarray, cutoff: Any) -> np.ndarray:
    """The gain of an anti-alias filter."""
    return np.asarray(np.clip((ALIAS_STOP - frequency / cutoff) / ALIAS_TAPER, 0, 1))


@dataclass(frozen=True)
class LowPasses:
    """Low-passed copies of traces on the axis ``time``, laid end to end. A copy of narrower band is shorter."""

    time: TimeAxis

    @property
    def size(self) -> int:
        """The length of the traces' Fourier transform."""
        return padded_size(self.time.count)

    @property
    def frequencies(self) -> np.ndarray:
        """The frequencies of that transform, Hz."""
        return np.fft.rfftfreq(self.size, self.time.step)

    @property
    def cutoffs(self) -> np.ndarray:
        """Each copy's cutoff, Hz. The first copy keeps the whole band."""
        return 0.5 / self.time.step / (ALIAS_STOP - ALIAS_TAPER) * 2 ** (-OCTAVES_APART * np.arange(LOW_PASSES))

    @property
    def counts(self) -> np.ndarray:
        """The number of samples in each copy."""
        from scipy.fft import next_fast_len

        needed = np.ceil(2 * ALIAS_STOP * self.cutoffs / SPLINE_BAND * self.size * self.time.step).astype(int)
        return np.array([min(next_fast_len(int(count), real=True), self.size) for count in needed], np.int32)

    def _copy(self, spectra: jax.Array, number: int) -> jax.Array:
        count = int(self.counts[number])
        kept = np.arange(count // 2 + 1)
        at_knots = (2 + np.cos(2 * np.pi * kept / count)) / 3  # the spline's response, which is divided out
        gain = low_pass(self.frequencies[kept], self.cutoffs[number]) / at_knots * count / self.size
        copy = jnp.fft.irfft(spectra[:, : len(kept)] * gain.astype(np.float32)[None], count)
        return jnp.concatenate([copy[:, -1:], copy, copy[:, : WRAPPED - 1]], -1)

    def copies(self, spectra: jax.Array, widest: jax.Array | None = None) -> jax.Array:
        """The spline coefficients of the copies, (traces, n), from the (traces, frequencies) spectra.

        Those before copy number ``widest`` may be left as zeros. They are the longest, so that saves most of the work.
        """

        def one(number: int) -> jax.Array:
            if widest is None or number >= LOW_PASSES // 2:
                return self._copy(spectra, number)
            zeros = jnp.zeros((len(spectra), self.counts[number] + WRAPPED), spectra.real.dtype)
            return when(number >= widest, lambda: self._copy(spectra, number), zeros)

        return jnp.concatenate([one(number) for number in range(LOW_PASSES)], -1)

    def locate(self, times: jax.Array, shortest: jax.Array, weight: jax.Array) -> "CopyPlaces":
        """How to read ``weight`` times a trace at ``times``, without the periods under ``shortest`` (s).

        The two nearest copies are blended. A sudden change of copy along an operator would leave a ghost of each event.
        """
        level = jnp.log2(jnp.maximum(shortest * float(self.cutoffs[0]), 1)) * (1 / OCTAVES_APART)
        level = jnp.minimum(level, LOW_PASSES - 1)
        wider = jnp.minimum(jnp.floor(level), LOW_PASSES - 2)
        sample = self.time.index(times)
        weight *= jnp.clip(jnp.minimum(sample + 1, self.time.count - sample), 0, 1)
        sample = jnp.clip(sample, 0, self.time.count)
        rates, firsts = self.counts / self.size, np.cumsum(self.counts + WRAPPED) - self.counts - WRAPPED + 1

        def place(copy: jax.Array) -> jax.Array:
            found = sample + 1
            for number in range(1, LOW_PASSES):
                found = jnp.where(copy == number, sample * float(rates[number]) + int(firsts[number]), found)
            return found

        weights = weight * (wider + 1 - level), weight * (level - wider)
        return CopyPlaces((place(wider), place(wider + 1)), weights, jnp.where(weight > 0, wider, LOW_PASSES).min())


class CopyPlaces(NamedTuple):
    """Two places among a trace's copies for each value, with their weights; and the widest copy that is read.

    That is :data:`LOW_PASSES` if every weight is zero.
    """

    places: tuple[jax.Array, jax.Array]
    weights: tuple[jax.Array, jax.Array]
    widest: jax.Array

    def of(self, copies: jax.Array, trace: Real) -> jax.Array:
        """The values in row ``trace`` of some copies."""
        total = jnp.zeros(())
        for place, weight in zip(self.places, self.weights, strict=True):
            first, taps = knots(place, copies.shape[-1] - 4)
            total += weight * weighted(runs(copies, starts_in(copies.shape, trace, first), 4), taps)
        return total
