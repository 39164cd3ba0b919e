"""Choosing the apertures of a column's stack from its own data.

A narrower aperture is truer to the zero-offset trace, and noisier. The widest stack is therefore corrected towards each
narrower one by a Wiener gain: the share of their difference that is more than noise would give. The result is again a
weighted mean of the traces. Its weights change smoothly from node to node, and no aperture is picked outright.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.panels import weighted_sum
from jaxcrs.coherence.significance import WINDOW_FREEDOM
from jaxcrs.coherence.spline import convolve
from jaxcrs.coherence.wavelets import Windows
from jaxcrs.coherence.windows import ENERGY_FLOOR, hann
from jaxcrs.core.numerics import ramp, reciprocal
from jaxcrs.core.shapes import Tree
from jaxcrs.core.storing import stored
from jaxcrs.core.vectors import length
from jaxcrs.methods.stacking.offset_classes import ClassSums

OFFSET_LIMITS = (1.5, 2.5, 4.2, 7.0, 11.0)  # the offset apertures that are tried, in ranges of offset
MIDPOINT_SHARES = (0.6, 0.3)  # the midpoint apertures that are tried, as shares of the widest, and then one bin alone
SOFT_EDGE = 0.6  # the share of each of these apertures over which its weight falls to zero
# A difference counts once its power is this many times that of its noise, over this many nodes. Moveout and wavelet
# change slowly with time, so offsets are judged in a longer window. The values are empirical.
OFFSET_EXCESS, OFFSET_NODES = 1.25, 20
MIDPOINT_EXCESS, MIDPOINT_NODES = 1.35, 10
LEAST_UNSHARED = 0.2  # below this, bins hold too few traces for the scatter within them to be measured
QUIET_FACTOR = 2.0  # noise is then taken to be at most this many times the least scatter nearby
LONE_TRACE = 2.0  # a stack of one trace must show this many times its noise more, as a chance gain would leave hash
LEAST_ANGLE_SPREAD = 0.02  # of the square of the mean sin^2: with less variance than this, no intercept is sought


def _gain(power: jax.Array, noise: jax.Array, excess: float, nodes: int) -> jax.Array:
    """From 0 to 1: the share of a (..., nodes) power that is not noise.

    The ratios are averaged as logarithms, so that one strong event does not decide for the weak ones beside it.
    """
    taper = hann(nodes, 1)
    measured = (noise > 0).astype(jnp.float32)
    logarithm = jnp.log1p(power / (noise + ENERGY_FLOOR)) * measured
    ratio = jnp.expm1(convolve(logarithm, taper) * reciprocal(convolve(measured, taper), 1e-3))
    return 1 - excess / jnp.maximum(ratio, excess)


@dataclass(frozen=True)
class ClassMeans:
    """Each offset class stacked over the whole midpoint aperture.

    Attributes:
        wavelet: (classes, nodes, width): the mean of its traces.
        fold: (classes, nodes): the sum of their weights.
        energy: (classes, nodes): their mean square.
        noise: (classes, nodes): their variance about the wavelet.
    """

    wavelet: jax.Array
    fold: jax.Array
    energy: jax.Array
    noise: jax.Array

    @classmethod
    def of(cls, sums: ClassSums, midpoint_weight: jax.Array, windows: Windows) -> "ClassMeans":
        """The means with these (bins, nodes) weights."""
        weight = midpoint_weight[:, None]
        fold = (weight * sums.fold).sum(0)
        inverse = reciprocal(fold, 1e-3)
        wavelet = weighted_sum(sums.total, weight, 0) * stored(inverse)[..., None]
        energy = (weight * sums.energy).sum(0) * inverse
        # A class of one trace has no scatter to measure, so all of its energy is taken for noise.
        scatter = jnp.maximum(energy - windows.power(wavelet), 0) * fold * reciprocal(fold - 1)
        return cls(wavelet, fold, energy, jnp.where(fold > 1.5, scatter, energy))

    def stacked(self, weight: jax.Array) -> jax.Array:
        """(..., nodes, width): the stack in which each trace has the (..., classes, nodes) weight of its class."""
        share = weight * jnp.broadcast_to(self.fold, weight.shape)
        return weighted_sum(self.wavelet[(None,) * (share.ndim - 2)], share, -2)

    def variance(self, weight: jax.Array) -> jax.Array:
        """(..., nodes): the power of the noise in that stack."""
        return (weight**2 * jnp.broadcast_to(self.fold * self.noise, weight.shape)).sum(-2)

    def over_bins(self, sums: ClassSums, midpoint_weight: jax.Array, values: Tree) -> Tree:
        """(classes, nodes): the means of a pytree of (bins, classes) values, with the weights of the wavelets."""
        share = midpoint_weight[:, None] * sums.fold * reciprocal(self.fold, 1e-3)[None]
        return jax.tree.map(lambda leaf: (share * leaf[..., None]).sum(0), values)

    def evenly(self) -> jax.Array:
        """(classes, nodes): the weights of a plain mean."""
        return jnp.broadcast_to(reciprocal(self.fold.sum(0), 1e-3)[None], self.fold.shape)


@dataclass(frozen=True)
class BinStacks:
    """Each bin stacked alone, in which a trace has the (classes, nodes) ``weight`` of its class.

    Attributes:
        total: (bins, nodes, width): the sum of the weighted traces.
        fold: (bins, nodes): that of their weights.
    """

    weight: jax.Array
    total: jax.Array
    fold: jax.Array

    @classmethod
    def of(cls, sums: ClassSums, weight: jax.Array) -> "BinStacks":
        """The stacks of a supergather."""
        return cls(weight, weighted_sum(sums.total, weight[None], 1), (weight[None] * sums.fold).sum(1))


def offset_taper(ranks: np.ndarray, limit: float) -> jax.Array:
    """(classes,): weights that fall to zero at ``limit`` ranges of offset."""
    return ramp((1 - (ranks + 0.5) / limit) / SOFT_EDGE)


def offset_weights(means: ClassMeans, ranks: np.ndarray, windows: Windows) -> jax.Array:
    """(classes, nodes): each trace's weight in a stack that leaves far offsets out where they differ from near ones."""
    limits = [limit for limit in OFFSET_LIMITS if limit < ranks.max() + 1.5]
    tapers = jnp.stack([offset_taper(ranks, limit) for limit in limits])[..., None]
    fold = (tapers * means.fold[None]).sum(1)
    weights = jnp.concatenate([tapers * reciprocal(fold, 1e-3)[:, None], means.evenly()[None]])
    steps = (weights[:-1] - weights[1:]) * (fold > 1e-3)[:, None]
    gain = _gain(windows.power(means.stacked(steps)), means.variance(steps), OFFSET_EXCESS, OFFSET_NODES)
    # An aperture that is too wide makes every wider one too wide as well.
    return weights[-1] + (jax.lax.cummax(gain, 0)[:, None] * steps).sum(0)


def towards_intercept(means: ClassMeans, sine_squared: jax.Array, windows: Windows) -> jax.Array:
    """(nodes, width): what takes the plain stack to the intercept of ``A + B sin^2``, where they differ beyond noise.

    Most of that difference only scales the stack's wavelet. That part is one number, and so has much less noise.
    """
    even = means.evenly()
    usual = (even * means.fold * sine_squared).sum(0)[None]
    spread = (even * means.fold * (sine_squared - usual) ** 2).sum(0)[None]
    step = even * usual * (usual - sine_squared) / (spread + LEAST_ANGLE_SPREAD * usual**2 + 1e-9)
    whole, change, noise = means.stacked(even), means.stacked(step), means.variance(step)
    common = (windows.power(whole + change) - windows.power(whole - change)) / 4
    scaled = whole * (common / (windows.power(whole) + means.variance(even) + ENERGY_FLOOR))[:, None]
    share = windows.power(scaled) / (windows.power(scaled) + noise / WINDOW_FREEDOM + ENERGY_FLOOR)
    rest = _gain(windows.power(change - scaled), noise, OFFSET_EXCESS, OFFSET_NODES)
    return share[:, None] * scaled + rest[:, None] * (change - scaled)


def equivalent_half_offset(sums: ClassSums, weight: jax.Array) -> jax.Array:
    """(nodes,): the largest half-offset of an untapered aperture that has the same mean offset as these weights."""
    size, share = length(sums.half_offset)[..., None], weight[None] * sums.fold
    mean = (share * size).sum((0, 1)) * reciprocal(share.sum((0, 1)))
    nearest = jnp.minimum(jnp.where(sums.fold > 0, size, jnp.inf).min((0, 1)), mean)
    return 2 * mean - nearest


@dataclass(frozen=True)
class MidpointChoice:
    """What narrower midpoint apertures add to a column's stack.

    Attributes:
        correction: (nodes, width): to be added to the wavelets of the widest aperture.
        bin_gain: (bins, nodes): from 0 to 1, how far to go on from there to each bin's own stack.
        share: (nodes,): the half-width that results, as a share of the widest.
        leak: (nodes,): the power that events in only some of the bins, such as those at its edge, put in the stack.
    """

    correction: jax.Array
    bin_gain: jax.Array
    share: jax.Array
    leak: jax.Array


def _trace_noise(
    means: ClassMeans, weight: jax.Array, per_fold: jax.Array, departure: jax.Array, square: jax.Array
) -> jax.Array:
    """(nodes,): the traces' scatter about their class means, less the part that the traces of one bin share.

    The last three arguments are (bins, nodes): the midpoint weight over the fold, the power of the bin's summed
    departure from the means, and the sum of its squared trace weights.
    """
    scatter = (weight * means.fold * means.noise).sum(0)
    unshared = 1 - (per_fold * square).sum(0)
    within_bins = (scatter - (per_fold * departure).sum(0)) * reciprocal(unshared, LEAST_UNSHARED)
    # With about one trace in a bin, nothing tells noise from geology, except that noise is as strong at nearby times.
    padded = jnp.pad(jnp.where(scatter > 0, scatter, jnp.inf), MIDPOINT_NODES // 2, constant_values=jnp.inf)
    quietest = jnp.stack([padded[k : k + len(scatter)] for k in range(MIDPOINT_NODES // 2 * 2 + 1)]).min(0)
    noise = jnp.where(unshared > LEAST_UNSHARED, within_bins, QUIET_FACTOR * quietest)
    return jnp.minimum(jnp.maximum(noise, 1e-3 * scatter), scatter)


def midpoint_choice(
    sums: ClassSums,
    means: ClassMeans,
    by_bin: BinStacks,
    midpoint_weight: jax.Array,
    distance: jax.Array,
    crossing: jax.Array,
    windows: Windows,
) -> MidpointChoice:
    """Narrow the midpoint aperture where the bins differ from their mean by more than noise, as they do at a fault.

    Args:
        sums: the column's supergather.
        means: its class means.
        by_bin: its bins, stacked with the offset weights.
        midpoint_weight: (bins, nodes): the weights of the widest aperture.
        distance: (bins, nodes): each bin's distance from the column, as a share of the widest half-width.
        crossing: (bins, nodes, width): what the later events explain of each bin's windows.
        windows: the nodes' windows.
    """
    weight, fold = by_bin.weight, by_bin.fold
    square = (weight[None] ** 2 * sums.fold).sum(1)
    departure = by_bin.total - weighted_sum(means.wavelet[None], weight[None] * sums.fold, 1)
    inverse = reciprocal(fold, 1e-6)

    apart = windows.power(departure)
    noise = _trace_noise(means, weight, (midpoint_weight * inverse), apart, square)
    leak = jnp.maximum((midpoint_weight**2 * (apart - MIDPOINT_EXCESS * noise[None] * square)).sum(0), 0)

    departure -= fold[..., None] * (crossing - ((midpoint_weight * fold)[..., None] * crossing).sum(0)[None])
    tapers = jnp.stack([midpoint_weight, *(ramp((1 - distance / share) / SOFT_EDGE) for share in MIDPOINT_SHARES)])
    folds = (tapers * fold[None]).sum(1)
    weights = tapers * reciprocal(folds, 1e-6)[:, None]
    steps = (weights[1:] - weights[:-1]) * (folds[1:] > 1e-6)[:, None]
    changes = weighted_sum(departure[None], steps, 1)
    caution = 1 + LONE_TRACE * (weights[1:] ** 2 * square[None]).sum(1) ** 2  # that sum is one over the traces stacked
    expected = noise[None] * (steps**2 * square[None]).sum(1) * caution
    gain = _gain(windows.power(changes), expected, MIDPOINT_EXCESS, MIDPOINT_NODES)
    # What the narrowest of those stacks leaves in each bin is judged over the middle one, for a steadier estimate.
    left = windows.power(departure * inverse[..., None] - changes.sum(0)[None])
    bin_noise = noise[None] * square * inverse**2
    # The narrowest stack has noise of its own, which is as strong as a bin's at the end of a line.
    with_stack = bin_noise * (1 - 2 * weights[-1] * fold) + (noise * (weights[-1] ** 2 * square).sum(0))[None]
    power, typical = ((weights[1] * fold * values).sum(0) for values in (left, jnp.maximum(bin_noise, with_stack)))
    last = _gain(power, typical * caution[-1], MIDPOINT_EXCESS, MIDPOINT_NODES)
    signal = (last * typical)[None]
    bin_gain = signal * reciprocal(signal + (1 - last)[None] * bin_noise + ENERGY_FLOOR) * (fold > 1e-6)

    gains = jax.lax.cummax(jnp.concatenate([gain, last[None]]), 0, reverse=True)
    share = 1 + (gains * np.diff([1, *MIDPOINT_SHARES, 0]).astype(np.float32)[:, None]).sum(0)
    return MidpointChoice((gains[:-1, :, None] * changes).sum(0), bin_gain, share, leak)
