"""Peeling the strongest event at each node off a section, as a reflection or as a diffraction."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.panels import weighted_sum
from jaxcrs.coherence.significance import noise_level, presence
from jaxcrs.coherence.spline import Spline
from jaxcrs.coherence.summation import recorded
from jaxcrs.coherence.wavelets import laid_out
from jaxcrs.coherence.windows import ENERGY_FLOOR, normalised
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.batching import map_points
from jaxcrs.core.numerics import ramp, reciprocal
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import Array, RealTree
from jaxcrs.core.storing import stored
from jaxcrs.core.vectors import dot, length
from jaxcrs.methods.diffractions.guide import Guide
from jaxcrs.methods.diffractions.layout import SearchNodes
from jaxcrs.methods.diffractions.scan import WINDOW, SlopeScan, Strongest
from jaxcrs.traveltime.crs import zero_offset

# Events are found and judged in the whole aperture, but their wavelets are stacked in a share of it. There they
# follow folds and changes of amplitude that no operator fits. The smaller share is for a diffraction that crosses the
# bedding. For a bed it would take too much of an apex that runs along it.
NARROW, NARROWEST = 0.4, 0.2
# The constants below are empirical. An event is a diffraction if the diffraction operator loses less of its power than
# the sum of three allowances: for any event, for its share of noise, and for the sine squared of its dip, with which C
# grows less certain. Each pair is for an event along the bedding, and for one that crosses it.
LOSS, LOSS_IN_NOISE, LOSS_WITH_DIP = 0.01, (0.25, 0.55), (0.0, 0.5)
# The least semblance of a diffraction. The stack's noise, and what is left of a reflection, lie along the bedding.
LEAST_DIFFRACTION = (0.3, 0.06)
LEAST_CROSSING_REFLECTION = 0.5  # the least semblance of a reflection that crosses the bedding
STEEP = 0.2  # the sine squared of the dip beyond which a crossing event need not fit better than a plane does
OVER_PLANE = 0.05  # the share of its power by which an apex must beat a plane, which it cannot in too few bins
NOISE_TRIALS = 100  # about how many independent operators the scan tries at a node
# An operator may graze an event that does not pass through its node. So a wavelet fades unless it has this share of its
# amplitude at the centre of the aperture, and, for a diffraction along the bedding, this share on every side.
AT_CENTRE, ON_EVERY_SIDE = 0.65, 0.35


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Found:
    """The events of one pass, at (*columns, nodes).

    Attributes:
        attributes: their operators.
        coherence: their semblance in the whole aperture.
        diffraction: from 0 to 1: how much of each is taken as a diffraction.
        reflection: and how much as a reflection. What is neither may be noise, and is left in the section.
        wavelets: their stacks, with the window's samples on one more axis.
    """

    attributes: Attributes
    coherence: Array
    diffraction: Array
    reflection: Array
    wavelets: Array


@dataclass(frozen=True)
class _Evidence:
    """What the traces along each node's operator show.

    Attributes:
        narrow: (nodes, width): their stack in the narrow aperture.
        narrowest: the same in the narrowest.
        semblance: in the whole aperture.
        bins: how many bins of full weight the tapered aperture is worth.
        centre: the stack's amplitude at the centre of the aperture, relative to that in the whole.
        sides: the same on the weakest side.
        surrounded: whether there are traces on every side.
    """

    narrow: jax.Array
    narrowest: jax.Array
    semblance: jax.Array
    bins: jax.Array
    centre: jax.Array
    sides: jax.Array
    surrounded: jax.Array


def _evidence(
    layout: SearchNodes, section: Spline, live: jax.Array, column: jax.Array, attributes: Attributes
) -> _Evidence:
    windows, near = layout.windows, layout.near
    t0, away = windows.nodes.values[None], take(near.displacement, np.s_[:, None])
    bins, inside = near.around(column)
    along = take(stored(attributes), None)
    times = stored(zero_offset(along, t0, away) + layout.bend(column, bins[:, None], away, along.slope))
    usable = (live.ravel()[bins] * inside)[:, None] * recorded(times, 0, layout.time) * (t0 > 0)
    whole, narrow, narrowest = (layout.weight(away, t0, share) * usable for share in (1, NARROW, NARROWEST))
    values = windows.read(section, bins[:, None], times)
    weights = stored(jnp.stack([whole, narrow, narrowest], 1))
    mean, close, closest = weighted_sum(values[:, None], weights, 0) * reciprocal(weights.sum(0), 1e-3)[..., None]
    energy = (whole * stored(windows.power(values))).sum(0) * reciprocal(whole.sum(0), 1e-3)
    taper = windows.taper / windows.hop
    amplitude = stored((values * stored(mean * taper[None])[None]).sum(-1)) * reciprocal(windows.power(mean))[None]

    def amplitude_in(weight: jax.Array) -> jax.Array:
        return 1 + ((amplitude - 1) * weight).sum(0) * reciprocal(weight.sum(0), 1e-3)  # 1 where there is no trace

    sides = [(whole - narrow) * (sign * part > 0) for part in jax.tree.leaves(away) for sign in (-1, 1)]
    return _Evidence(
        close,
        closest,
        windows.power(mean) / (energy + ENERGY_FLOOR),
        whole.sum(0) ** 2 * reciprocal((whole**2).sum(0)),
        amplitude_in(narrow),
        jnp.stack([amplitude_in(side) for side in sides]).min(0),
        jnp.stack([side.any(0) for side in sides]).all(0),
    )


def _judged(layout: SearchNodes, picks: Strongest, seen: _Evidence, flat_nip: Array, across: jax.Array) -> Found:
    """Decide what each event is. ``across`` runs from 0 for one along the bedding to 1 for one that crosses it."""

    def between(pair: tuple[float, float]) -> jax.Array:
        return pair[0] + (pair[1] - pair[0]) * across

    dip = dot(picks.attributes.slope, picks.attributes.slope) / flat_nip
    allowed = LOSS + between(LOSS_IN_NOISE) * (1 - seen.semblance) + between(LOSS_WITH_DIP) * dip
    curved = picks.as_point - picks.as_plane >= OVER_PLANE * ramp(1 - dip / STEEP)
    point = (1 - picks.as_point < allowed) & (curved | (across * dip > STEEP))
    # At the edge of the survey an operator can bend up to graze a bed, and nothing on the other side refutes it.
    point &= seen.surrounded | (dip > STEEP) | (across > 0)
    chance = noise_level(WINDOW / layout.frequency, layout.frequency, NOISE_TRIALS) / jnp.maximum(seen.bins, 1)
    level = jnp.maximum(chance, between(LEAST_DIFFRACTION))
    here = jnp.clip(seen.centre / AT_CENTRE, 0, 1)
    diffraction = here * point * presence(seen.semblance / level, 1) * ramp(seen.sides / ON_EVERY_SIDE + across)
    reflection = here * ~point * (1 - across * (1 - presence(seen.semblance, LEAST_CROSSING_REFLECTION)))
    wavelets = seen.narrow + (point * across)[:, None] * (seen.narrowest - seen.narrow)
    return Found(picks.attributes, seen.semblance, diffraction, reflection, wavelets)


def peel(
    samples: jax.Array,
    live: jax.Array,
    guide: Guide,
    bedding: RealTree,
    *,
    layout: SearchNodes,
    max_slope: float,
    threshold: float,
) -> tuple[jax.Array, jax.Array, Found]:
    """Find the strongest event at each node of a block, and model it.

    Args:
        samples: (*bins, samples): the section, less what earlier passes took from it.
        live: (*bins,): whether each bin has a trace.
        guide: the run's attributes, with the columns on the first axes.
        bedding: (*columns, nodes): the slopes of the first pass, or NaN in that pass itself.
        layout: the nodes and their aperture.
        max_slope: the steepest slope to try, s/m.
        threshold: the diffraction weight from which an event is a diffraction.

    Returns:
        The reflections and the diffractions, each (*bins, samples) for the columns' region, and the events.
    """
    windows, columns = layout.windows, layout.columns
    samples, scale = normalised(samples)
    section, t0 = windows.spline(samples), windows.nodes.values
    scanner = SlopeScan(layout, section, max_slope)
    narrow_periods = NARROW * layout.half_width * layout.frequency

    def one(column: jax.Array, guide: Guide, bedding: RealTree) -> Found:
        picks = scanner(column, guide, threshold)
        # An event crosses the bedding if they part by about a period at the edge of the narrow aperture.
        parting = length(jax.tree.map(jnp.nan_to_num, picks.attributes.slope - bedding)) * narrow_periods
        seen = _evidence(layout, section, live, column, picks.attributes)
        return _judged(layout, picks, seen, guide.flat_nip, ramp(parting - 0.5))

    bins = columns.bins(layout.shape)
    found = map_points(one, (bins, guide, bedding), bins.shape)
    found = replace(found, wavelets=found.wavelets * scale)
    away = take(columns.displacement(layout.spacing), np.s_[:, None])

    def model(share: jax.Array) -> Array:
        def times(attributes: Attributes) -> jax.Array:
            return zero_offset(take(attributes, None), t0[None], away)

        return laid_out(windows, columns, found.wavelets * share[..., None], times, found.attributes)

    reflections, diffractions = jax.lax.map(model, jnp.stack([found.reflection, found.diffraction]))
    return reflections, diffractions, found
