"""Amplitude against angle, along CRS operators, in common-reflection-point gathers and in image gathers."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from jaxcrs.coherence.spline import Spline
from jaxcrs.coherence.wavelets import Columns, Windows
from jaxcrs.coherence.windows import normalised
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.batching import map_points
from jaxcrs.core.derivatives import settled
from jaxcrs.core.gathers import Gathers, Points, Region, bin_numbers, whole
from jaxcrs.core.numerics import TINY_LENGTH, TINY_TIME, reciprocal, root
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import Array, PerSample, Real, RealTree, SampleTree
from jaxcrs.core.tracing import compiled, with_fields
from jaxcrs.core.vectors import length, mean, outer
from jaxcrs.errors import InputError
from jaxcrs.inversion.crs.moveout_trend import on_trend
from jaxcrs.inversion.nodes import node_stride
from jaxcrs.inversion.objective import Objective
from jaxcrs.inversion.oco.dip_window import DipWindow
from jaxcrs.inversion.oco.offset_sections import stacked_sections
from jaxcrs.inversion.refine import as_floats, refine_points, whole_bounds
from jaxcrs.inversion.strategy import STEPS
from jaxcrs.methods.amplitudes.fit import MAX_INCIDENCE, Amplitudes, fit_amplitudes, interval_velocity, spreading_loss
from jaxcrs.methods.oct.stack import crp_gathers
from jaxcrs.methods.stacking.aperture_choice import ClassMeans
from jaxcrs.methods.stacking.offset_classes import ClassStacker
from jaxcrs.traveltime.crs import Operator, nonhyperbolic, zero_offset
from jaxcrs.traveltime.oco import OctAttributes
from jaxcrs.traveltime.relief import ray_cosine

MOST_STRETCH = 2.0  # operators that converge faster than this belong to different events


def _directed(gathers: Gathers, squared: RealTree) -> RealTree:
    """The half-offsets' outer squares, or None in a volume that has only one azimuth."""
    return squared if gathers.azimuth is None else None


def _from_trend(
    gathers: Gathers, aperture: Aperture, operator: Operator, at: Points, attributes: Attributes, trust: Array
) -> Attributes:
    """Attributes at nodes, refined from their trend with time. Those of one wavelet then become parallel."""
    start, objective = on_trend(attributes, trust), Objective.of(gathers, with_fields(aperture, trend=True), operator)
    bounds = as_floats(whole_bounds(start, None, operator).holding(start))
    refined: Attributes = refine_points(
        objective, at, start, bounds, None, STEPS, trust > 0, differentiable=False
    ).attributes
    return refined


def _aligned(wavelets: jax.Array, times: jax.Array, windows: Windows) -> jax.Array:
    """(classes, nodes, width) wavelets, each stretched so that it agrees with those of the nodes above and below.

    Their (classes, nodes) ``times`` are parallel within most events, and nothing then changes. Where they converge, the
    nodes would lay one peak at different times, and blend it to a weaker one.
    """
    rate = jnp.clip(jnp.diff(times) / windows.nodes.step, 1 / MOST_STRETCH, 1)
    rate, lag = jnp.pad(rate, [(0, 0), (1, 1)], "edge")[..., None], np.arange(-windows.half, windows.half + 1)
    read = jnp.where(lag[None, None] < 0, rate[:, :-1], rate[:, 1:]) * lag[None, None]
    return Spline.through(wavelets, TimeAxis(-windows.half, 1, len(lag))).at(read)


@compiled("aperture", "operator", "spreading", "stride", "region", many_steps=True)
def avo(
    gathers: Gathers,
    attributes: SampleTree,
    velocity: PerSample,
    aperture: Aperture,
    operator: Operator = nonhyperbolic,
    *,
    trust: PerSample | None = None,
    max_incidence: Real = MAX_INCIDENCE,
    spreading: bool = False,
    stride: int | None = None,
    region: Region | None = None,
) -> Amplitudes:
    """Fit intercept and gradient along the operators. It is differentiable in the samples, attributes and velocity.

    ``sin(angle) = v (dt/dh) / (2 cos(dip))``, where v is the interval velocity. Whole wavelets are stacked in classes
    of offset across the midpoint aperture and then fitted, so there is no NMO stretch.

    Args:
        gathers: traces with true relative amplitudes.
        attributes: (*bins, samples) arrays, such as ``events.first``.
        velocity: a smooth RMS velocity at each sample, m/s, such as :func:`migration_velocity` gives.
        aperture: which traces take part.
        operator: any operator of :class:`Attributes`.
        trust: a weight for each sample's attributes, zero in noise. A search may bend an operator to avoid a
            reversal of polarity, which hides the gradient. With this, the operators are refined anew from their trend
            with time, and derivatives hold them fixed.
        max_incidence: the largest angle of incidence, radians.
        spreading: the traces have not been corrected for geometrical spreading, so do that.
        stride: bins from one column of nodes to the next; by default as in the search.
        region: the bins that the arrays and the result belong to, as a range for each bin axis; by default all.

    Returns:
        :class:`Amplitudes` of (*bins, samples) arrays for the region, in the traces' units.

    Reference:
        Shuey (1985); Rueger (1998) for the variation with azimuth.
    """
    scale, windows = normalised(gathers.samples)[1], Windows.of(gathers)
    columns = Columns(whole(gathers.shape, region), stride or node_stride(aperture, gathers.spacing))
    classes, t0 = ClassStacker(gathers, windows, aperture, operator, scale), windows.nodes.values
    away, served = take((classes.near.displacement, columns.displacement(gathers.spacing)), np.s_[:, None])
    midpoint_weight = aperture.midpoint_weight(away, aperture.half_width(t0)[None], gathers.spacing)

    def one_column(
        bin: jax.Array, event: Attributes, rms: jax.Array, interval: jax.Array, first: jax.Array
    ) -> jax.Array:
        sums, along = classes(bin, event), take(event, None)
        means = ClassMeans.of(sums, midpoint_weight, windows)
        h, squared = means.over_bins(sums, midpoint_weight, (sums.half_offset, sums.squared))
        h *= root(mean(squared) * len(gathers.shape)) * reciprocal(length(h), TINY_LENGTH)  # to the RMS length
        times, growth = jax.jvp(lambda h: operator(along, t0[None], h * 0.0, h), (h,), (h,))
        slowness = jnp.abs(growth) * reciprocal(2 * length(h), TINY_LENGTH)
        sine = slowness * (interval / ray_cosine(event.slope * 0.5, interval))[None]
        loss = spreading_loss(times, rms[None], first) if spreading else jnp.ones_like(times)
        known = jnp.isfinite(sine)  # a user's operator may have no time at some offsets
        sine, loss = jnp.where(known, sine, 1), jnp.where(known, loss, 1)
        aligned = _aligned(means.wavelet, jnp.where(known, times, 0), windows)
        found = fit_amplitudes(aligned, means.fold, sine, loss, _directed(gathers, squared), max_incidence, means.noise)
        arrivals, wavelets = zero_offset(along, t0[None], served), jnp.stack(jax.tree.leaves(found))
        count = len(wavelets) * len(arrivals)
        traces = windows.add(
            jnp.tile(wavelets, (len(arrivals), 1, 1)),
            np.arange(count, dtype=np.int32)[:, None],
            jnp.repeat(arrivals, len(wavelets), 0),
            count,
        )
        return traces.reshape(len(arrivals), len(wavelets), -1)

    bins, shape = columns.bins(gathers.shape), (*map(len, columns.region), gathers.time.count)
    attributes, rms = jax.tree.map(
        lambda leaf: columns.of(jnp.broadcast_to(leaf, shape)).astype(float), (attributes, velocity)
    )
    attributes, *speeds = take(
        (attributes, rms, interval_velocity(rms, gathers.time, gathers.period)), (..., windows.samples)
    )
    if trust is not None:
        at, weight = (
            Points(*np.broadcast_arrays(bins[..., None], t0)),
            columns.of(jnp.broadcast_to(trust, shape))[..., windows.samples],
        )
        attributes = settled(partial(_from_trend, gathers, aperture, operator, at, attributes, weight))
    traces = map_points(one_column, (bins, attributes, *speeds, rms[..., 0]), bins.shape)
    return Amplitudes(*jnp.unstack(scale * columns.blend(traces, gathers.flat(gathers.places)[bins] >= 0), axis=-2))


@compiled("dip_window", "spreading", "region")
def crp_avo(
    gathers: Gathers,
    attributes: OctAttributes,
    velocity: PerSample,
    dip_window: DipWindow,
    *,
    max_incidence: Real = MAX_INCIDENCE,
    spreading: bool = False,
    region: Region | None = None,
) -> Amplitudes:
    """Fit intercept and gradient in the :func:`crp_gathers` of a zero-offset dip window, sample by sample.

    All of a fit's traces then see one reflection point, even on a dipping bed. They are fewer than those of
    :func:`avo`, whose arguments these are, so the result is noisier, and it has NMO stretch.

    Returns:
        :class:`Amplitudes` of (*bins, samples) arrays for the region, in the traces' units.
    """
    if any(jax.tree.leaves(dip_window.start)):
        raise InputError("AVO needs trajectories that start at zero offset. Make the OCT stack with an offset of 0.")
    bins, time = bin_numbers(gathers.shape, region), gathers.time
    attributes, rms = jax.tree.map(
        lambda leaf: jnp.broadcast_to(leaf, (*bins.shape, time.count)).reshape(bins.size, -1), (attributes, velocity)
    )
    flat = crp_gathers(gathers, attributes, dip_window, bins.ravel())
    h, directed = stacked_sections(dip_window.sections), gathers.azimuth is None
    found = _flat_avo(flat, h, rms, attributes.slope, time, gathers.period, directed, max_incidence, spreading)
    return jax.tree.map(lambda leaf: leaf.reshape(*bins.shape, -1), found)


@compiled("time", "frequency", "azimuths", "spreading")
def image_avo(
    images: Float[ArrayLike, "*grid classes samples"],
    half_offsets: Real,
    velocity: Real,
    *,
    time: TimeAxis,
    frequency: float,
    azimuths: bool = False,
    max_incidence: Real = MAX_INCIDENCE,
    spreading: bool = False,
) -> Amplitudes:
    """Fit intercept and gradient in the gathers of :func:`migrate_prestack`, sample by sample.

    Args:
        images: the gathers. Samples that are zero are left out.
        half_offsets: (classes,), m.
        velocity: the RMS velocity at each sample, m/s. Angles are those of flat beds.
        time: the images' time axis.
        frequency: dominant frequency, Hz.
        azimuths: in a volume, let the gradient vary with azimuth.
        max_incidence: the largest angle of incidence, radians.
        spreading: the traces have not been corrected for geometrical spreading, so do that.

    Returns:
        :class:`Amplitudes` of (*bins, samples) arrays, in the images' units.
    """
    *bins, classes, count = jnp.shape(images)
    flat, rms = jnp.reshape(images, (-1, classes, count)), jnp.broadcast_to(velocity, (*bins, count)).reshape(-1, count)
    found = _flat_avo(flat, half_offsets, rms, 0 * rms, time, 1 / frequency, azimuths, max_incidence, spreading)
    return jax.tree.map(lambda leaf: leaf.reshape(*bins, -1), found)


def _flat_avo(
    flat: jax.Array,
    half_offsets: Real,
    rms: jax.Array,
    slope: jax.Array,
    time: TimeAxis,
    period: float,
    directed: bool,
    max_incidence: Real,
    spreading: bool,
) -> Amplitudes:
    """The fit in flat (bins, offsets, samples) gathers. If they are ``directed``, it may vary with azimuth."""
    (flat, scale), h = normalised(flat), take(half_offsets, np.s_[:, None])

    def one_bin(values: jax.Array, slope: jax.Array, rms: jax.Array, interval: jax.Array) -> Amplitudes:
        times = root(time.values[None] ** 2 + (2 * length(h) / rms[None]) ** 2, TINY_TIME**2)
        sine = 2 * length(h) * (interval * ray_cosine(slope * 0.5, interval) / rms**2)[None] / times
        loss = spreading_loss(times, rms[None], rms[0]) if spreading else jnp.ones_like(times)
        directions = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, times.shape), outer(h) if directed else None)
        found = fit_amplitudes(values[..., None], 1.0 * (values != 0), sine, loss, directions, max_incidence)
        return jax.tree.map(lambda leaf: scale * leaf[:, 0], found)

    found: Amplitudes = map_points(one_bin, (flat, slope, rms, interval_velocity(rms, time, period)), flat.shape[:1])
    return found
