"""Event-consistent smoothing of attributes."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.panels import nearest
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.gathers import Section
from jaxcrs.core.loops import scan
from jaxcrs.core.numerics import ramp, reciprocal
from jaxcrs.core.pytrees import broadcast, take
from jaxcrs.core.shapes import PerSample
from jaxcrs.core.tracing import compiled
from jaxcrs.errors import InputError
from jaxcrs.search.kinematics import SAME_EVENT, CrsKinematics, distance

# An event is taken to end where its coherence falls below this share of that at the point being smoothed.
BREAK = 0.6
BREAK_TAPER = 0.2  # a neighbour has full weight once that share exceeds BREAK by this much; empirical


def neighbour(
    kinematics: CrsKinematics, attributes: Attributes, time: TimeAxis, columns: Any, displacement: Any
) -> tuple[tuple[Any, ...], Attributes]:
    """Follow the event at each (column, time) point to ``columns``, which are ``displacement`` metres away.

    Returns:
        The index of the sample where the event arrives, and that sample's attributes extrapolated back to the point.
    """
    t0 = time.values[None]
    arrival, _ = kinematics.along_event(attributes, t0, displacement)
    index = (columns[:, None], nearest(time, jax.lax.stop_gradient(arrival)))
    back, carried = kinematics.along_event(take(attributes, index), time.start + time.step * index[1], -displacement)
    return index, kinematics.along_wavelet(carried, back, t0)


@compiled("aperture", "frequency", "reach")
def smooth_attributes(
    section: Section,
    attributes: Attributes,
    coherence: PerSample,
    aperture: Aperture,
    *,
    frequency: float,
    reach: float,
) -> Attributes:
    """Average a line's attributes along their events, weighted by coherence.

    From each sample the event is followed bin by bin in both directions. The walk ends where the attributes found
    there belong to another event (a crossing) or the coherence collapses (a fault).

    Args:
        section: a stack.
        attributes: its attributes.
        coherence: their semblance.
        aperture: the aperture that the attributes were searched with.
        frequency: dominant frequency, Hz.
        reach: how far to follow an event each way, m.

    Returns:
        The smoothed a (s/m), B and C (s^2/m^2), as (bins, samples) arrays.
    """
    if len(section.spacing) != 1:
        raise InputError("Attributes can be smoothed on lines only, and these are of a volume.")
    kinematics, time, (size,) = CrsKinematics(aperture), section.time, section.spacing
    (attributes, strength, _), _ = broadcast((attributes, coherence, section.samples))
    t0, bins = time.values[None], jnp.arange(len(strength))

    def visit(carry: tuple[Any, ...], step: jax.Array) -> tuple[tuple[Any, ...], None]:
        change, total, trust, moment, lever = carry
        columns = jnp.clip(bins + step, 0, len(bins) - 1)
        index, other = neighbour(kinematics, attributes, time, columns, step * size)
        same = ramp(2 - distance(kinematics, other, attributes, t0) * frequency / SAME_EVENT)
        unbroken = ramp((strength[index] * reciprocal(strength) - BREAK) / BREAK_TAPER)
        # Trust can only fall along a walk. It is reset at the first step in each direction.
        trust = jnp.where(jnp.abs(step) == 1, 1, trust)
        trust = jnp.minimum(trust, same * unbroken * (columns == bins + step)[:, None])
        weight = trust * strength[index]
        change = jax.tree.map(lambda total, a, b: total + weight * (a - b), change, other, attributes)
        arm = weight * step * size
        return (change, total + weight, trust, moment + arm * other.normal_curvature, lever + arm), None

    ahead = np.arange(1, int(reach / size + 1e-3) + 1, dtype=np.int32)
    steps = np.concatenate([ahead, -ahead])
    zero = jnp.zeros_like(strength)
    start = (jax.tree.map(jnp.zeros_like, attributes), strength, zero + 1, zero, zero)
    (change, total, _, moment, lever), _ = scan(visit, start, jnp.asarray(steps))
    smooth = jax.tree.map(lambda own, more: own + more * reciprocal(total), attributes, change)
    # Each neighbour's slope was extrapolated here with its own noisy B. Correct the mean slope to what the smoothed B
    # would have given.
    tilt = (moment - lever * smooth.normal_curvature) * reciprocal(total) / jnp.maximum(t0, 1 / frequency)
    return replace(smooth, slope=smooth.slope + tilt)
