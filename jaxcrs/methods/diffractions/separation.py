"""Separating the diffractions of a whole stack, and of its gathers."""

import math
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.stacks import Stack, parts_of
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Events
from jaxcrs.core.axes import Profile
from jaxcrs.core.gathers import Gathers, Section, whole, within
from jaxcrs.core.pytrees import take
from jaxcrs.core.relief import Relief
from jaxcrs.core.shapes import Array, Real
from jaxcrs.core.tracing import ahead_of_time, compiled
from jaxcrs.core.vectors import length
from jaxcrs.inversion.space import SearchSpace
from jaxcrs.inversion.trials import search_noise_level
from jaxcrs.methods.diffractions.peel import Found
from jaxcrs.methods.diffractions.search import PASSES, DiffractionSearch, trend_bins
from jaxcrs.methods.enhancement.wanted import Wanted, usual_offset_aperture
from jaxcrs.traveltime.crs import Operator, nonhyperbolic


@compiled("search")
def _separated(
    samples: Array, parts: Stack, events: Events, relief: Relief | None, search: DiffractionSearch
) -> tuple[jax.Array, Found]:
    """A stack's diffractions, and the (passes, *columns, nodes) events that were found.

    Each pass takes the strongest event at every node away, so that the next can find what lay under it.
    """
    shape, stride = samples.shape[:-1], search.stride
    known = replace(events, errors=None), parts.coherence * parts.fold
    known = jax.tree.map(
        lambda leaf: jnp.broadcast_to(leaf, events.weight.shape).reshape(len(parts.fold), -1, search.time.count), known
    )
    known = take(known, np.s_[..., search.windows.samples])
    trend = search.trend(*take(known, np.s_[:, trend_bins(math.prod(shape))]))
    # The last bins are blended with a column at or past the edge, which takes the attributes of the last bin.
    region = tuple(range(-(-(n - 1) // stride) * stride + 1) for n in shape)
    columns = np.ravel_multi_index(
        tuple(np.meshgrid(*(axis[::stride] for axis in region), indexing="ij")), shape, "clip"
    )
    known, own = take(known, np.s_[:, columns]), within(whole(shape, None))

    padding = [(0, len(axis) - n) for axis, n in zip(region, shape, strict=True)]
    datum = (
        None
        if relief is None
        else (jnp.pad(relief.datum, padding, "reflect", reflect_type="odd"), jnp.max(relief.velocity))
    )

    def one_pass(
        carry: tuple[jax.Array, jax.Array], _: None
    ) -> tuple[tuple[jax.Array, jax.Array], tuple[jax.Array, Found]]:
        rest, bedding = carry
        reflections, diffractions, found = search.peel(rest, known[0], known[1], trend, bedding, region, datum)
        slopes = jnp.stack(jax.tree.leaves(found.attributes.slope), -1)
        rest -= reflections + diffractions
        return (rest, jnp.where(jnp.isnan(bedding), slopes, bedding)), (diffractions[own], found)

    rest = jnp.pad(samples, [*padding, (0, 0)])
    unknown = jnp.full((*columns.shape, len(trend), len(shape)), jnp.nan, rest.dtype)
    diffractions, found = jax.lax.scan(one_pass, (rest, unknown), length=PASSES)[1]
    return diffractions.sum(0), found


def _search(gathers: Gathers, aperture: Aperture, space: SearchSpace, threshold: float) -> DiffractionSearch:
    level = search_noise_level(gathers, aperture, space)
    return DiffractionSearch.fitting(
        gathers.shape, gathers.spacing, gathers.time, gathers.frequency, space, level, threshold=threshold
    )


@ahead_of_time("aperture", "space", "threshold")
def separate_diffractions(
    gathers: Gathers, stack: Stack, events: Events, aperture: Aperture, space: SearchSpace, *, threshold: float = 0.9
) -> Section:
    """The diffractions of a stack, as ``jaxcrs diffractions`` separates them. The reflections are the rest.

    Events are taken off the stack one by one, in an aperture wide enough to tell a diffraction from a reflection, so
    that one which lies under a reflection is found too.

    Args:
        gathers: the traces that were stacked, of a line or a volume. Only their bins, datum and spectrum are used.
        stack: their stack.
        events: the events that it was made with.
        aperture: the aperture of their search.
        space: its range of attributes.
        threshold: the :func:`diffraction_weight` from which an event is a diffraction.

    Returns:
        A section of the diffractions, in the stack's units.
    """
    search = _search(gathers, aperture, space, threshold)
    diffractions, _ = _separated(stack.section.samples, parts_of(stack, events), events, gathers.relief, search)
    return Section(diffractions, gathers.time, gathers.spacing)


@compiled("aperture", "operator", "search")
def _diffraction_traces(
    gathers: Gathers,
    parts: Stack,
    events: Events,
    separated: tuple[jax.Array, Found],
    farthest: Real,
    aperture: Aperture,
    operator: Operator,
    search: DiffractionSearch,
) -> jax.Array:
    """The gathers' diffractions, from those of the stack. ``farthest`` is the largest offset that was stacked, m."""
    offsets, live = jnp.minimum(2 * length(gathers.half_offset), farthest), gathers.live > 0
    width = usual_offset_aperture(offsets.min(where=live, initial=farthest), (offsets * live).max(), gathers.spacing)
    found = take(separated[1], (slice(None), *np.indices(gathers.shape) // search.stride))
    shared, live = (found, Wanted(aperture, width / 2), operator, whole(gathers.shape, None)), live[..., None]
    reflections, _ = search.reflections(gathers, parts, events, separated[0], *shared)
    return search.diffractions(replace(gathers, samples=gathers.samples - reflections * live), *shared)[0] * live


@ahead_of_time("aperture", "space", "operator", "threshold")
def diffraction_gathers(
    gathers: Gathers,
    stack: Stack,
    events: Events,
    aperture: Aperture,
    space: SearchSpace,
    operator: Operator = nonhyperbolic,
    *,
    threshold: float = 0.9,
) -> Gathers:
    """Gathers of the diffractions alone, as ``jaxcrs diffractions --prestack`` makes them.

    The reflections are taken from the traces, and the rest is partially stacked along the diffractions that
    :func:`separate_diffractions` finds. The arguments are that function's, with the stack's ``operator``.

    Returns:
        The gathers with new (*bins, fold, samples) amplitudes, in the input's units.
    """
    search, parts = _search(gathers, aperture, space, threshold), parts_of(stack, events)
    separated = _separated(stack.section.samples, parts, events, gathers.relief, search)
    farthest = 2 * Profile.of((aperture.bound or aperture).half_offset).largest
    return replace(
        gathers, samples=_diffraction_traces(gathers, parts, events, separated, farthest, aperture, operator, search)
    )
