"""The common-diffraction-surface stack that sums over all angles.

Summing over the slope a as well as the midpoint displacement d is a slant stack followed by its inverse. If the
surfaces of all slopes meet the event at d = 0, the sum returns each offset's wavelet there, divided by
``frequency |d^2 t / da dd|``, whatever the event's dip and curvature. Multiplying by that factor restores amplitudes.
A surface that is fitted anew at each slope would bend towards the event, and count it more than once.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.filters import filtered
from jaxcrs.coherence.indexing import pick
from jaxcrs.coherence.stacks import faded_mean
from jaxcrs.coherence.summation import Sums, recorded
from jaxcrs.coherence.wavelets import Windows
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes, Events
from jaxcrs.core.batching import map_points
from jaxcrs.core.gathers import Gathers, Region, Section, bin_numbers
from jaxcrs.core.numerics import reciprocal
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import Real, RealTree
from jaxcrs.core.tracing import ahead_of_time, compiled
from jaxcrs.errors import InputError
from jaxcrs.inversion.crs.find import find_events
from jaxcrs.inversion.space import SearchSpace
from jaxcrs.inversion.strategy import Strategy
from jaxcrs.inversion.trials import Slopes
from jaxcrs.traveltime.crs import Diffraction, Operator, nonhyperbolic
from jaxcrs.traveltime.relief import on_ground

EVENTS = 3  # the most events at one place that lend their own moveout to the slopes around theirs
# An event's claim on a slope falls as this power of their difference. It is high, so that the moveout changes only
# about midway between two events.
CLAIM_POWER = 4
# The fold that normalises a bin is averaged over a triangle of this half-width, in bins. That is about the width
# of the sum's lateral response, and bridges a line on which every second bin is empty.
FOLD_REACH = 2


def _shares(events: Events, slope: jax.Array, step: jax.Array) -> jax.Array:
    """Each event's share in the moveout at a trial ``slope``. The nearest in slope has almost all of it."""
    apart = (events.attributes.slope - slope) / step
    claim = events.weight / (1 + apart**2) ** (CLAIM_POWER / 2)
    return claim * reciprocal(claim.sum())


def _jacobian(operator: Operator, attributes: Attributes, t0: Real, half_offset: RealTree) -> jax.Array:
    """``|d^2 t / da dd|`` at the central midpoint. It is 1 at zero offset, and ``(t0 / t)^3`` at zero slope."""
    centre = jnp.zeros_like(half_offset)

    def dip(slope: jax.Array) -> jax.Array:
        trial = replace(attributes, slope=slope)
        return jax.jvp(lambda away: operator(trial, t0, away, half_offset), (centre,), (centre + 1,))[1]

    return jnp.abs(jax.jvp(dip, (attributes.slope,), (jnp.ones_like(attributes.slope),))[1])


@ahead_of_time("aperture", "space", "operator", "region")
def all_angles_stack(
    gathers: Gathers,
    aperture: Aperture,
    space: SearchSpace,
    operator: Operator = nonhyperbolic,
    *,
    region: Region | None = None,
) -> Section:
    """Stack a line along a diffraction surface at every trial angle, and add the stacks up.

    No dip is chosen, so all conflicting dips within ``space.max_angle`` survive, each at its own amplitude. Each angle
    takes the offset moveout of the event nearest to it in slope. The traces are filtered by ``|omega|`` and weighted by
    the operator's ``|d^2 t / da dd|``, as in an inverse slant stack. Whole wavelets are stacked and blended, so there
    are no tears and no NMO stretch. Noise is reduced only by the CMP fold and the range of angles, whatever the
    midpoint aperture. It costs a search, and one stack for each trial angle.

    The arguments are those of :func:`find_events`.

    Returns:
        A section of (bins, samples) for the region, in the traces' amplitude units.

    Reference:
        Soleimani et al. (2009), as described by Leite, Lima, Heilmann and Mann.
    """
    if len(gathers.shape) != 1:
        raise InputError("The stack over all angles works on lines only, and these gathers are a volume.")
    # The search leaves B free, because a diffraction surface fits a reflection only with a biased C.
    general = operator.operator if isinstance(operator, Diffraction) else operator
    events = find_events(gathers, aperture, space, general, Strategy(dips=EVENTS), region=region)
    return _summed(gathers, events, aperture, space, Slopes.covering(gathers, aperture, space), general, region)


@compiled("aperture", "space", "general", "region")
def _summed(
    gathers: Gathers,
    events: Events,
    aperture: Aperture,
    space: SearchSpace,
    slopes: Slopes,
    general: Operator,
    region: Region | None,
) -> Section:
    """The sum over the trial slopes, with the moveouts that the ``general`` operator gives the events."""
    surface, windows, (size,) = Diffraction(general), Windows.of(gathers), gathers.spacing
    events = jax.tree.map(lambda leaf: jnp.moveaxis(leaf[..., windows.samples], 0, -1), events)
    traces = windows.spline(filtered(gathers.samples, gathers.time, lambda hertz: slopes.step * size * hertz))
    select = aperture.selector(gathers)
    wavelength = gathers.period * reciprocal(space.max_slope)  # along the line, of the steepest event

    def one_node(bin: jax.Array, t0: jax.Array, found: Events) -> tuple[jax.Array, jax.Array]:
        near = select(bin, t0, None)
        onset = pick(jnp.ravel(gathers.onset), near.trace)
        central = jnp.maximum(FOLD_REACH - jnp.abs(near.displacement) / size, 0) / FOLD_REACH**2
        # Only the bins within a wavelength set amplitudes. A long taper beyond keeps the aperture's edge from ringing.
        beyond = (jnp.abs(near.displacement) - wavelength) * reciprocal(aperture.half_width(t0) + size - wavelength)
        taper = jnp.cos(np.pi / 2 * jnp.clip(beyond, 0, 1))
        arrivals = general(take(found.attributes, np.s_[:, None]), t0, 0.0, near.half_offset[None])
        at_stations = on_ground(surface, near.ground)

        def one_slope(slope: jax.Array) -> tuple[jax.Array, jax.Array]:
            share = _shares(found, slope, jnp.where(slopes.step > 0, slopes.step, 1))
            nip = (share * found.attributes.nip_curvature).sum()
            attributes = Attributes(slope, nip, nip)
            # The surface is shifted at each offset to meet the event's own time in the central gather.
            away = at_stations(attributes, t0, near.displacement, near.half_offset)
            centre = surface(attributes, t0, 0.0, near.half_offset)
            times = (share[:, None] * arrivals).sum(0) + (away - centre)
            weight = near.weight * recorded(times, onset, gathers.time)
            gain = weight * taper * _jacobian(surface, attributes, t0, near.half_offset)
            return (gain[:, None] * windows.read(traces, near.trace, times)).sum(0), (weight * central).sum()

        total, fold = jax.lax.map(one_slope, slopes.values[:, 0])
        return total.sum(0), fold.mean()

    bins, times = np.broadcast_arrays(bin_numbers(gathers.shape, region)[:, None], windows.nodes.values[None])
    total, fold = map_points(one_node, (bins, np.maximum(times, 0), events), bins.shape)
    total = total.swapaxes(1, 2)
    wavelets = faded_mean(Sums(total, total, fold[:, None])).swapaxes(1, 2)
    samples = windows.add(wavelets, np.arange(len(bins), dtype=np.int32)[:, None], jnp.asarray(times), len(bins))
    return Section(samples, gathers.time, gathers.spacing)
