"""Matching predicted multiples to the traces: one filter for the whole line, and then smooth local corrections."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxcrs.coherence.spline import convolve
from jaxcrs.coherence.windows import hann
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.batching import map_points
from jaxcrs.core.numerics import matmul, reciprocal, root
from jaxcrs.survey.signal import padded_size

FILTER_REACH = 1.5  # periods that the line's filter reaches each way
LEVEL_WINDOW = 4.0  # periods over which the power of the traces is measured, to weight their samples
WHITE_NOISE = 1e-4  # added to the diagonal of the filter's normal equations, as a share of it
FAINTEST = 1e-4  # no sample is weighted as if its power were below this share of the mean
REWEIGHTINGS, QUIET = 2, 0.02  # in so many more fits, no power counts as under this share of that usual at its time
STRETCHES = 4  # parts of the line, each of which tests the filter that was fitted to the others
PRESENT = 0.2  # multiples begin where their levelled power first reaches this share of its peak
LATE_POWER = 6  # samples too late to be well predicted lose weight as this power of time (empirical)

TIME_STEP, OFFSET_NODES = 10.0, 3  # local corrections are linear between nodes: so many periods apart, and so many
# Primaries match the prediction by chance as well as decoys do: the same traces, shifted by these numbers of periods.
DECOYS = (-3.0, 3.0)
DAMPING = 0.02  # a correction counts for half where the multiples have this share of the power of the rest


@dataclass(frozen=True)
class LineFilter:
    """The filter that takes the second wavelet out of the prediction, and gives it the sea surface's sign and scale.

    Attributes:
        taps: centred on lag zero.
        explained: the share of the levelled traces' energy, from the first multiple on, that it accounts for in
            stretches of the line that it was not fitted to.
    """

    taps: np.ndarray
    explained: float

    @classmethod
    def fitted(
        cls, traces: np.ndarray, prediction: np.ndarray, time: TimeAxis, frequency: float, early: float = np.inf
    ) -> "LineFilter":
        """The filter for (traces, samples) arrays in order along the line, of this dominant ``frequency``, Hz.

        Least squares would bend it to fit primaries. So it is fitted again with less weight where much is left.
        Samples count less after ``early`` times the time of the first multiple.
        """
        from scipy.ndimage import convolve1d, uniform_filter1d

        period = 1 / frequency / time.step
        reach = min(round(FILTER_REACH * period), time.count // 4)
        lagged = sliding_window_view(np.pad(prediction, [(0, 0), (reach, reach)]), 2 * reach + 1, 1)[..., ::-1]
        stretches = np.array_split(np.arange(len(traces)), STRETCHES)

        def power(samples: np.ndarray, periods: float) -> np.ndarray:
            return np.asarray(uniform_filter1d(samples.astype(float) ** 2, round(periods * period) | 1).clip(0))

        def gram(some: np.ndarray, weight: np.ndarray) -> np.ndarray:
            """The weighted products of the lagged predictions and the traces."""
            parts = np.array_split(some, reach // 16 + 1)  # a long filter's lags would take much memory at once
            rows = (np.dstack([lagged[part], traces[part]]) * np.sqrt(weight[part, :, None]) for part in parts)
            return np.asarray(sum(np.tensordot(one, one, ((0, 1), (0, 1))) for one in rows))

        def solved(gram: np.ndarray) -> np.ndarray:
            normal = gram[:-1, :-1] + (WHITE_NOISE * gram[reach, reach] + 1e-300) * np.eye(2 * reach + 1)
            return np.linalg.solve(normal, gram[:-1, -1])

        local = power(traces, LEVEL_WINDOW)
        usual = local.mean(0) + FAINTEST * local.mean() + 1e-300
        levelling = (traces != 0) / (local + usual)
        strength = (levelling * prediction**2).mean(0)
        first = int((strength >= PRESENT * strength.max()).argmax())
        last = early * max(float(time.values[first]), time.step)
        counted = np.minimum(last / np.maximum(time.values, time.step), 1) ** LATE_POWER
        weight = counted * levelling
        for _ in range(REWEIGHTINGS):
            taps = solved(np.sum([gram(some, weight) for some in stretches], 0))
            left = traces - convolve1d(prediction, taps, mode="constant")
            weight = counted * (traces != 0) / (power(left, 1) + QUIET * usual)
        grams = np.array([gram(some, weight) for some in stretches])

        left = traces.copy()
        for some, own in zip(stretches, grams, strict=True):
            left[some] -= convolve1d(prediction[some], solved(grams.sum(0) - own), mode="constant")
        before, after = ((levelling * samples**2)[:, first:].sum() for samples in (traces, left))
        return cls(solved(grams.sum(0)), float(1 - after / before) if before else 0.0)

    def response(self, count: int) -> np.ndarray:
        """Its spectrum, for traces of ``count`` samples."""
        padded = np.pad(self.taps, (0, padded_size(count) - len(self.taps)))
        return np.fft.rfft(np.roll(padded, -(len(self.taps) // 2))).astype(np.complex64)


def _hats(position: jax.Array, nodes: int) -> jax.Array:
    """(..., nodes): the weights of linear interpolation to fractional node numbers."""
    return jnp.maximum(1 - jnp.abs(position[..., None] - jnp.arange(nodes).reshape(*[1] * position.ndim, -1)), 0)


def _gains(sums: jax.Array) -> jax.Array:
    """The (2, bins, offset nodes, time nodes) gains of the model and of the tilted model.

    ``sums`` are those of the products of the model m, the tilted model t, the rest r of the traces, and the decoys.
    The least-squares correction is shrunk by as much as it would explain of a decoy, so that the line's filter stands
    unless it plainly does not fit.
    """
    damping = DAMPING * sums[0].real + WHITE_NOISE * sums[1].real
    scale = reciprocal(sums[1].real + damping)  # brings the sums to about one, so that their products fit in float32
    rr, mm, tt, mt, *sides = scale[None] * sums.at[1:3].add(damping[None])
    inverse = reciprocal((mm * tt - mt * mt.conj()).real)

    def fitted(mr: jax.Array, tr: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        plain, tilted = (tt * mr - mt * tr) * inverse, (mm * tr - mt.conj() * mr) * inverse
        return plain, tilted, (plain * mr.conj() + tilted * tr.conj()).real * reciprocal(rr.real)

    plain, tilted, explained = jax.vmap(fitted)(jnp.stack(sides[::2]), jnp.stack(sides[1::2]))
    present = 1 - scale * damping
    chance = (present * explained[1:].mean(0)).sum(-1, keepdims=True) * reciprocal(present.sum(-1, keepdims=True))
    trust = jnp.maximum(explained[0] - chance, 0) * reciprocal(explained[0])
    return jnp.stack([1 + trust * plain[0], trust * tilted[0]])


def matched(
    block: tuple[jax.Array, jax.Array, jax.Array],
    response: jax.Array,
    time: TimeAxis,
    frequency: float,
    halo: int,
) -> jax.Array:
    """The (bins, fold, samples) multiples in some gathers, without ``halo`` bins at each end.

    The filtered prediction is corrected by a complex gain that is linear in frequency, which changes its amplitude,
    phase, time and bandwidth. The gain varies smoothly with midpoint, offset and time, over windows so large that
    primaries which only cross a multiple cannot be fitted.

    Args:
        block: the (bins, fold, samples) traces and prediction, and each trace's offset as a share of the largest.
        response: the spectrum of the line's filter.
        time: the time axis.
        frequency: the dominant frequency, Hz.
        halo: how many bins each way a window reaches.
    """
    traces, prediction, offset = block
    size, period = padded_size(time.count), 1 / frequency / time.step
    tilt = (np.fft.rfftfreq(size, time.step) / frequency - 1).astype(np.float32)
    position = jnp.arange(time.count) / (TIME_STEP * period)
    in_time = _hats(position, int((time.count - 1) / (TIME_STEP * period)) + 2)
    in_offset = _hats(offset * (OFFSET_NODES - 1), OFFSET_NODES)
    level_window = _hats(jnp.arange(time.count) / period, int((time.count - 1) / period) + 2)

    def analytic(samples: jax.Array, spectrum: jax.Array | np.ndarray) -> jax.Array:
        return jnp.fft.ifft(2 * jnp.fft.rfft(samples, size) * spectrum[None], size)[:, : time.count]

    def sums(gather: tuple[jax.Array, jax.Array, jax.Array]) -> jax.Array:
        """(offset nodes, time nodes, terms): one gather's part in the normal equations."""
        data, model, tilted = analytic(gather[0], np.ones_like(tilt)), *shapes(gather[1])
        rest, live = data - model, gather[0] != 0
        # Weighting by the power of what is left keeps a strong primary from deciding the fit.
        power = matmul(matmul(jnp.abs(rest) ** 2, level_window) / period, level_window.T)
        weight = live * reciprocal(power + power.mean(0, keepdims=True) + FAINTEST * power.mean(), 1e-30)
        model, tilted, rest = (root(weight, 0) * one for one in (model, tilted, rest))
        pairs = [(rest, rest), (model, model), (tilted, tilted), (model, tilted)]
        for shift in (0, *DECOYS):
            pairs += [(one, jnp.roll(rest, round(shift * period), 1)) for one in (model, tilted)]
        terms = jnp.stack([first.conj() * second for first, second in pairs])
        return jnp.einsum("kft,fo,tn->onk", terms, gather[2], in_time, precision="highest")

    def shapes(samples: jax.Array) -> tuple[jax.Array, jax.Array]:
        return analytic(samples, response), analytic(samples, response * tilt)

    each = jnp.moveaxis(map_points(sums, ((traces, prediction, in_offset),), traces.shape[:1]), 0, -1)
    own = slice(halo, len(traces) - halo)
    gains = _gains(jnp.moveaxis(convolve(each, hann(2 * halo + 2, 1))[..., own], (2, 3), (0, 1))).swapaxes(0, 1)

    def corrected(gather: tuple[jax.Array, jax.Array, jax.Array]) -> jax.Array:
        gain = jnp.einsum("kon,fo,tn->kft", gather[0], gather[2], in_time, precision="highest")
        return (gain * jnp.stack(shapes(gather[1]))).real.sum(0)

    return map_points(corrected, ((gains, prediction[own], in_offset[own]),), gains.shape[:1])
