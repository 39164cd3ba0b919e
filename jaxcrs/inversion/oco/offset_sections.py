"""Sorting traces into common-offset sections, and finding those of a section that are nearest to a place.

A volume's sections are of one offset vector each. Every inline of one is treated as a line of its own.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.core.gathers import Gathers, as_position
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import RealTree
from jaxcrs.core.vectors import Vector, dot, length

TIE_BREAK = 0.03  # a small shift, in bins, so that every block chooses the same one of two equally near traces


def vector_sections(half_offsets: np.ndarray, count: int) -> tuple[Vector, ...]:
    """The centres of ``count`` groups of complex half-offsets, of about one size each, from the shortest up."""

    def centres(group: np.ndarray, count: int) -> list[complex]:
        if count == 1 or not np.ptp(group.real) + np.ptp(group.imag):
            return [complex(group.mean())]
        order = np.argsort(max(group.real, group.imag, key=np.std), kind="stable")
        first, rest = np.split(group[order], [len(group) * (count // 2) // count])
        return centres(first, count // 2) + centres(rest, count - count // 2)

    # Source and receiver can change places, so all are turned to within a right angle of the main direction.
    main = np.exp(0.5j * np.angle((half_offsets**2).sum()))
    turned = np.where((half_offsets / main).real < 0, -half_offsets, half_offsets)
    found = dict.fromkeys(centres(turned, min(count, len(turned))))
    return tuple(Vector(centre.real, centre.imag) for centre in sorted(found, key=abs))


def stacked_sections(sections: tuple[RealTree, ...]) -> RealTree:
    """The sections' half-offsets as one (sections,) array, or a :class:`Vector` of them."""
    return jax.tree.map(lambda *parts: np.array(parts, np.float32), *sections)


def _section_numbers(half_offset: RealTree, sections: tuple[RealTree, ...]) -> jax.Array:
    """The section that is nearest to each of some (traces,) half-offsets."""
    if not isinstance(half_offset, Vector):
        step = sections[1] - sections[0] if len(sections) > 1 else math.inf
        return jnp.round((half_offset - sections[0]) / step)
    centres = take(stacked_sections(sections), np.s_[None])
    return (dot(centres, centres) - 2 * jnp.abs(dot(take(half_offset, np.s_[:, None]), centres))).argmin(1)


def nearest_traces(
    gathers: Gathers, sections: tuple[RealTree, ...], traces: int, farthest: float
) -> tuple[RealTree, ...]:
    """Look-up tables of the ``traces`` traces nearest to each half-bin position along each inline of each section.

    Returns:
        Trace numbers, midpoints from the first bin (m), half-offsets (m), and whether each is in its section and within
        ``farthest`` metres along the inline. Each is (sections * inlines * 2 * bins, traces).
    """
    bins, size, inlines = gathers.shape[-1], gathers.spacing[-1], math.prod(gathers.shape[:-1])
    centres = np.moveaxis(np.indices(gathers.shape), 0, -1)[..., None, :] * gathers.spacing
    midpoint = jax.tree.map(jnp.ravel, gathers.displacement + as_position(centres.astype(np.float32)))
    half_offset = jax.tree.map(
        jnp.ravel, gathers.half_offset if len(gathers.shape) > 1 else length(gathers.half_offset)
    )
    along, count = jax.tree.leaves(midpoint)[-1], len(sections) * inlines
    line = _section_numbers(half_offset, sections) * inlines + np.arange(inlines).repeat(bins * gathers.fold)
    line = jnp.where(gathers.live.ravel() > 0, line, count)
    # One key sorts by line and then by midpoint, so that a binary search finds the nearest trace.
    key = jax.lax.stop_gradient(line * (2 * bins + 4) + along / size)
    order = jnp.argsort(key)
    own = np.arange(count)[:, None, None]
    place = np.arange(2 * bins)[None, :, None] / 2 + TIE_BREAK
    wanted, key = own * (2 * bins + 4) + place, key[order]
    after = jnp.clip(jnp.searchsorted(key, wanted), 1, len(order) - 1)
    middle = after - (wanted - key[after - 1] < key[after] - wanted)
    rank = middle + (np.arange(traces) - traces // 2)[None, None]
    trace = order[jnp.clip(rank, 0, len(order) - 1)]
    near = jnp.abs(along[trace] - place * size) <= farthest
    counts = (rank >= 0) & (rank < len(order)) & (line[trace] == own) & near
    columns = (trace, *take((midpoint, half_offset), trace), counts.astype(jnp.float32))
    return tuple(jax.tree.map(lambda column: column.reshape(-1, traces), columns))
