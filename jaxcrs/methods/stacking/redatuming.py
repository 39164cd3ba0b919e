"""Moving a stack and its attributes to another datum, each event along its own normal ray.

In a layer of the replacement velocity v, a ray at angle b reaches a datum that is e lower after a step of ``-e tan(b)``
sideways, and ``2 e / (v cos(b))`` sooner. Its horizontal slope stays the same, and its wavefronts' radii shrink by the
length of the ray. Amplitudes are kept.
"""

import itertools
import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.wavelets import Windows
from jaxcrs.coherence.windows import normalised
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.gathers import Region, as_position
from jaxcrs.core.numerics import TINY_TIME, reciprocal, root
from jaxcrs.core.pytrees import choose, take
from jaxcrs.core.shapes import Array, Real, RealTree, Tree
from jaxcrs.core.vectors import Matrix, dot, isotropic, mean, outer
from jaxcrs.traveltime.crs import along_event, zero_offset
from jaxcrs.traveltime.relief import ray_cosine

# A wavefront may shrink or grow by at most this factor in width. Near a focus, rays no longer describe it.
MOST_FOCUSING = 3.0
FAINTEST = 1e-6  # added to each sample's claim on its new place, so that one with no coherence still has some


def _continued(curvature: RealTree, spreading: RealTree, height: Real) -> tuple[RealTree, jax.Array]:
    """A one-way time's second derivative N, ``height`` metres further down, and the factor on its wavefront's size.

    It is ``(N^-1 - height W)^-1``, where the ``spreading`` W is the derivative of the ray's tangent by its slowness.
    """
    if not isinstance(curvature, Matrix):
        size = jnp.clip(1 - height * spreading * curvature, 1 / MOST_FOCUSING, MOST_FOCUSING)
        return curvature / size, size
    n, w = curvature, spreading * height
    determinant, trace = n.xx * n.yy - n.xy**2, w.xx * n.xx + 2 * w.xy * n.xy + w.yy * n.yy
    size = jnp.clip(1 - trace + (w.xx * w.yy - w.xy**2) * determinant, MOST_FOCUSING**-2, MOST_FOCUSING**2)
    return (n - Matrix(w.yy, -w.xy, w.xx) * determinant) * (1 / size), size


@dataclass(frozen=True)
class Arrival:
    """Events where their normal rays meet the new datum.

    Attributes:
        step: from where they were, m.
        t0: their zero-offset times, s.
        attributes: their attributes.
        widening: the distance (the area, in a volume) between neighbouring rays, as a multiple of what it was.
    """

    step: RealTree
    t0: jax.Array
    attributes: Attributes
    widening: jax.Array

    @classmethod
    def of(cls, attributes: Attributes, t0: jax.Array, height: Array, tilt: RealTree, velocity: Real) -> "Arrival":
        """Follow events down by ``height`` metres, from a datum of gradient ``tilt``. Their slopes are horizontal."""
        cosine = ray_cosine(attributes.slope * 0.5, velocity)
        tangent = attributes.slope * (velocity / (2 * cosine))
        time = t0 - 2 * height / (velocity * cosine)
        spreading = (isotropic(jnp.ones(()), len(jax.tree.leaves(tangent))) + outer(tangent)) * (velocity / cosine)
        before, after = reciprocal(2 * t0, TINY_TIME), 2 * jnp.maximum(time, 0)
        normal, widening = _continued(attributes.normal_curvature * before, spreading, height)
        nip = _continued(attributes.nip_curvature * before, spreading, height)[0]
        # Before time zero there is no wavefront, so an event that comes from there keeps its NMO velocity.
        nip = choose((t0 > TINY_TIME) & (time > TINY_TIME), nip * after, attributes.nip_curvature)
        moved = Attributes(attributes.slope, normal * after, nip, attributes.own)
        return cls(tangent * -height, time, moved, jnp.maximum(widening - dot(tilt, tangent), 0))


@dataclass(frozen=True)
class Redatuming:
    """Moves the sections of a block of bins to a flat datum.

    Attributes:
        height: (*bins,): the old datum's height above the new one, m.
        tilt: (*bins,): its gradient.
        velocity: the replacement velocity, m/s.
        windows: the windows that wavelets are moved in.
        spacing: the size of a bin along each bin axis, m.
        region: the bins to return. An event that moves further than the halo is wide stops there, at its own time.
    """

    height: Array
    tilt: RealTree
    velocity: Real
    windows: Windows
    spacing: tuple[float, ...]
    region: Region

    @property
    def _shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.region)

    @property
    def _corners(self) -> jax.Array:
        return jnp.array(list(itertools.product((0, 1), repeat=len(self.region))))

    def _arrival(self, attributes: Attributes, time: TimeAxis) -> Arrival:
        t0 = jnp.broadcast_to(time.values, mean(attributes.nip_curvature).shape)
        height, tilt = take((self.height, self.tilt), np.s_[..., None])
        return Arrival.of(attributes, t0, height, tilt, self.velocity)

    def _beside(self, step: RealTree, corner: jax.Array) -> tuple[jax.Array, jax.Array, RealTree]:
        """One of the bins around each step's end: its number in the region, its linear weight, and the way to it."""
        steps = jax.tree.leaves(step)
        origins = np.indices(steps[0].shape[:-1])[..., None]
        bin, weight, away = jnp.zeros((), jnp.int32), jnp.ones(()), []
        for origin, move, size, side, axis in zip(origins, steps, self.spacing, corner, self.region, strict=True):
            bins = jnp.clip(move / size, -axis.start, axis.start)
            whole = jnp.floor(bins) + side
            index = origin - axis.start + whole.astype(jnp.int32)
            weight *= (1 - jnp.abs(bins - whole)) * ((index >= 0) & (index < len(axis)))
            bin = bin * len(axis) + jnp.clip(index, 0, len(axis) - 1)
            away.append(whole * size - move)
        return bin, weight, as_position(jnp.stack(away, -1))

    def traces(self, sections: jax.Array, attributes: Attributes) -> jax.Array:
        """Move (sections, *bins, samples) amplitudes, a wavelet at a time, along the rays of the first section."""
        windows, (sections, scale) = self.windows, normalised(sections)
        shape, nodes = sections.shape[1:-1], windows.nodes
        number = np.arange(math.prod(shape), dtype=np.int32).reshape(*shape, 1)
        centres = jnp.broadcast_to(nodes.values, (*shape, nodes.count))

        def wavelets_of(section: jax.Array) -> jax.Array:
            return windows.read(windows.spline(section), number, centres)

        # A wavelet follows the attributes of its strongest samples, even where its node is on another event.
        lags = np.arange(-windows.half, windows.half + 1)
        samples = (windows.samples[:, None] + lags).clip(0, windows.time.count - 1)
        share = (sections[0][..., samples] ** 2 + FAINTEST**2) * jnp.broadcast_to(
            windows.taper, (*centres.shape, len(lags))
        )
        share /= share.sum(-1, keepdims=True)
        arrival = self._arrival(jax.tree.map(lambda leaf: (share * leaf[..., samples]).sum(-1), attributes), nodes)

        def moved(section: jax.Array) -> jax.Array:
            wavelets = wavelets_of(section)

            def add(total: jax.Array, corner: jax.Array) -> tuple[jax.Array, None]:
                bin, weight, away = self._beside(arrival.step, corner)
                # The operator has no negative times, which a recording delay or a low datum can give.
                times = jnp.where(arrival.t0 > 0, zero_offset(arrival.attributes, arrival.t0, away), arrival.t0)
                return total + windows.add(
                    wavelets * (weight * arrival.widening)[..., None], bin, times, len(total)
                ), None

            return jax.lax.scan(add, jnp.zeros((math.prod(self._shape), windows.time.count)), self._corners)[0]

        return jax.lax.map(moved, sections).reshape(len(sections), *self._shape, -1) * scale

    def values(self, attributes: Attributes, claim: jax.Array, others: Tree) -> tuple[Attributes, Tree, jax.Array]:
        """Move (*bins, samples) attributes, and a pytree of ``others`` with them.

        Where several samples land together, the one with the highest ``claim`` is taken. The last result says where any
        has landed. Elsewhere the values are those of the same bin, moved straight down.
        """
        time, arrival = self.windows.time, self._arrival(attributes, self.windows.time)
        size, source = math.prod(self._shape) * time.count, jnp.arange(claim.size).reshape(claim.shape)

        def offers(corner: jax.Array) -> tuple[jax.Array, jax.Array]:
            """The places before and after each sample's new time in one bin, and its claims on them."""
            bin, weight, away = self._beside(arrival.step, corner)
            position = time.index(zero_offset(arrival.attributes, arrival.t0, away))
            sample = jnp.stack([jnp.floor(position), jnp.floor(position) + 1])
            inside = (sample >= 0) & (sample < time.count) & ((weight > 0) & (arrival.t0 > 0))[None]
            strength = ((claim + FAINTEST) * root(weight))[None] * (2 - jnp.abs(sample - position[None]))
            return jnp.where(inside, bin[None] * time.count + sample.astype(jnp.int32), size), strength

        place, strength = jax.lax.map(offers, self._corners)
        strongest = jnp.zeros(size + 1).at[place].max(strength)
        won = jnp.full(size + 1, -1).at[place].max(jnp.where(strength >= strongest[place], source[None, None], -1))
        won = won[:size].reshape(*self._shape, time.count)

        own = tuple(slice(axis.start, axis.stop) for axis in self.region)
        sooner = jnp.rint(2 * self.height[own] / (self.velocity * time.step)).astype(jnp.int32)
        above = source[own][..., :1] + jnp.clip(
            source[(0,) * len(own)].reshape(*[1] * len(own), -1) + sooner[..., None], 0, time.count - 1
        )
        chosen = jnp.where(won >= 0, won, above)
        step, t0, moved, others = jax.tree.map(
            lambda leaf: leaf.ravel()[chosen], (arrival.step, arrival.t0, arrival.attributes, others)
        )
        here, there = (jnp.stack(jnp.unravel_index(index, claim.shape)[:-1], -1) for index in (source[own], chosen))
        away = as_position((here - there) * jnp.broadcast_to(jnp.array(self.spacing), here.shape)) - step
        return choose(won >= 0, along_event(moved, t0, away)[1], moved), others, won >= 0
