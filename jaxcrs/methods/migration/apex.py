"""Time migration by moving each sample to its apex."""

import itertools
import math
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.ndimage import map_coordinates
from jaxtyping import Float

from jaxcrs.coherence.spline import convolve, deposit
from jaxcrs.coherence.windows import hann
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.gathers import Region, Section, whole, within
from jaxcrs.core.loops import scan
from jaxcrs.core.shapes import Array
from jaxcrs.core.tracing import compiled
from jaxcrs.core.vectors import length
from jaxcrs.traveltime.crs import apex

HIT_WINDOW = 16  # samples over which the hit count is smoothed, so that dividing by it keeps the wavelet; empirical


@compiled("region")
def migrate_apex(
    section: Section,
    attributes: Attributes,
    *,
    reach: float = np.inf,
    region: Region | None = None,
    surface: Float[Array, "*bins"] | None = None,
) -> Section:
    """Move each sample to the apex of the diffraction that its attributes describe. No velocity is needed.

    Where n samples land together their sum is divided by sqrt(n), so reflections keep their amplitude and a
    diffraction's focus stands out.

    Args:
        section: a stack, of a line or a volume.
        attributes: its attributes.
        reach: samples that would move farther than this are dropped, m.
        region: the bins to return, as a range for each bin axis; by default all.
        surface: (*bins,), if the stack is on a floating datum: the two-way vertical time down to that from any one
            level, s. The attributes must then have horizontal slopes. The image is on the same datum.

    Returns:
        The time-migrated section, (*bins, samples) for the region, in the input's amplitude units.

    Reference:
        Mann (2002), as given by Leite, Lima, Heilmann and Mann, eq. 3 to 6.
    """
    shape = section.samples.shape[:-1]
    sums = apex_sums(section, attributes, reach, whole(shape, None), whole(shape, region), surface)
    return replace(section, samples=apex_image(*sums, section.time))


def apex_sums(
    section: Section, attributes: Attributes, reach: float, source: Region, target: Region, surface: Array | None
) -> tuple[jax.Array, jax.Array]:
    """The first half of :func:`migrate_apex`. Those of the parts of a large survey can be added up.

    The section is at the bins ``source``. Both regions count bins from the first of ``surface``, if there is one.

    Returns:
        The sum and the number of the samples that land at each (*bins, samples) place of ``target``.
    """
    shape, time, sizes = section.samples.shape, section.time, tuple(map(len, target))
    t0 = jnp.broadcast_to(time.values, shape)
    displacement, times = apex(jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape), attributes), t0)
    origins = np.array(np.meshgrid(*source, indexing="ij"), np.float32)[..., None]
    moves = zip(origins, jax.tree.leaves(displacement), section.spacing, strict=True)
    apexes = [origin + move / size for origin, move, size in moves]
    if surface is not None:
        times += surface[within(source)][..., None] - map_coordinates(surface, apexes, order=1, mode="nearest")
    usable = (length(displacement) <= reach) & (t0 > 0)
    level = jnp.clip(time.index(times) + 0.5, 0, time.count - 1).astype(jnp.int32)

    # An apex falls between bins, so each sample is shared among the surrounding bins with linear weights.
    def add(sums: tuple[jax.Array, jax.Array], corner: jax.Array) -> tuple[tuple[jax.Array, jax.Array], None]:
        trace, weight = jnp.zeros(shape, jnp.int32), usable.astype(jnp.float32)
        for place, side, axis in zip(apexes, corner, target, strict=True):
            index = jnp.floor(place) + side
            weight *= (1 - jnp.abs(place - index)) * ((index >= axis.start) & (index < axis.stop))
            trace = trace * len(axis) + jnp.clip(index - axis.start, 0, len(axis) - 1).astype(jnp.int32)
        total = sums[0] + deposit(weight * section.samples, trace, times, math.prod(sizes), time)
        return (total, sums[1].at[trace, level].add(weight)), None

    empty = jnp.zeros((math.prod(sizes), time.count))
    total, hits = scan(add, (empty, empty), jnp.array(list(itertools.product((0, 1), repeat=len(sizes)))))[0]
    return total.reshape(*sizes, -1), hits.reshape(*sizes, -1)


def apex_image(total: jax.Array, hits: jax.Array, time: TimeAxis) -> jax.Array:
    """The second half of :func:`migrate_apex`.

    Returns:
        The migrated (*bins, samples) array, from the two of :func:`apex_sums`.
    """
    return total / jnp.sqrt(jnp.maximum(convolve(hits, hann(HIT_WINDOW * time.step, time.step)), 1))
