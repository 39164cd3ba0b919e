"""Event-consistent smoothing of attributes."""

import math
from dataclasses import replace
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.panels import nearest
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.gathers import Section, as_position
from jaxcrs.core.loops import scan
from jaxcrs.core.numerics import ramp, reciprocal
from jaxcrs.core.pytrees import broadcast, take
from jaxcrs.core.shapes import PerSample, RealTree
from jaxcrs.core.tracing import compiled
from jaxcrs.core.vectors import apply
from jaxcrs.inversion.kinematics import SAME_EVENT, CrsKinematics, distance

# An event is taken to end where its coherence falls below this share of that at the point being smoothed.
BREAK = 0.6
BREAK_TAPER = 0.2  # a neighbour has full weight once that share exceeds BREAK by this much; empirical


def stepped(
    shape: tuple[int, ...], spacing: tuple[float, ...], axis: int, step: jax.Array
) -> tuple[jax.Array, RealTree, jax.Array]:
    """From every column of a grid, go ``step`` columns along one axis, or as far as the grid allows.

    Returns:
        The (columns,) row-major numbers reached, the (columns, 1) displacements to them in metres, and whether the
        whole step was made.
    """
    index = np.indices(shape, np.int32)[axis].ravel()
    moved = jnp.clip(index + step, 0, shape[axis] - 1) - index
    away = moved[:, None, None] * (np.eye(len(shape), dtype=np.float32)[axis] * spacing[axis])[None, None]
    return np.arange(index.size) + moved * math.prod(shape[axis + 1 :]), as_position(away), (moved == step)[:, None]


def neighbour(
    kinematics: CrsKinematics, attributes: Attributes, time: TimeAxis, columns: jax.Array, displacement: RealTree
) -> tuple[tuple[jax.Array, jax.Array], Attributes]:
    """Follow the event at each (column, time) point to ``columns``, which are ``displacement`` metres away.

    Returns:
        The index of the sample where the event arrives, and that sample's attributes extrapolated back to the point.
    """
    t0 = time.values[None]
    arrival, _ = kinematics.along_event(attributes, t0, displacement)
    index = (columns[:, None], nearest(time, jax.lax.stop_gradient(arrival)))
    there = time.start + time.step * index[1]
    back, carried = kinematics.along_event(take(attributes, index), there, displacement * -1)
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
    """Average attributes along their events, weighted by coherence.

    From each sample the event is followed bin by bin in both directions. The walk ends where the attributes found
    there belong to another event (a crossing) or the coherence collapses (a fault). A volume is smoothed along one
    bin axis and then along the other.

    Args:
        section: a stack, of a line or a volume.
        attributes: its attributes.
        coherence: their semblance.
        aperture: the aperture that the attributes were searched with.
        frequency: dominant frequency, Hz.
        reach: how far to follow an event each way, m.

    Returns:
        The smoothed a (s/m), B and C (s^2/m^2), as (*bins, samples) arrays.
    """
    kinematics, time, shape = CrsKinematics(aperture), section.time, section.samples.shape
    whole = broadcast((attributes, coherence, section.samples))[0][:2]
    attributes, strength = jax.tree.map(lambda leaf: leaf.reshape(-1, time.count), whole)
    t0, zero = time.values[None], jnp.zeros_like(strength)

    def along(attributes: Attributes, axis: int) -> Attributes:
        @jax.checkpoint
        def visit(
            carry: tuple[Attributes, jax.Array, jax.Array, RealTree, RealTree], step: jax.Array
        ) -> tuple[tuple[RealTree, ...], None]:
            change, total, trust, moment, lever = carry
            columns, away, inside = stepped(shape[:-1], section.spacing, axis, step)
            index, other = neighbour(kinematics, attributes, time, columns, away)
            same = ramp(2 - distance(kinematics, other, attributes, t0) * frequency / SAME_EVENT)
            unbroken = ramp((strength[index] * reciprocal(strength) - BREAK) / BREAK_TAPER)
            # Trust can only fall along a walk. It is reset at the first step in each direction.
            trust = jnp.minimum(jnp.where(jnp.abs(step) == 1, 1, trust), same * unbroken * inside)
            weight = trust * strength[index]
            change = jax.tree.map(lambda total, a, b: total + weight * (a - b), change, other, attributes)
            arm = away * weight
            return (change, total + weight, trust, moment + apply(other.normal_curvature, arm), lever + arm), None

        ahead = np.arange(1, int(reach / section.spacing[axis] + 1e-3) + 1, dtype=np.int32)
        none = jax.tree.map(jnp.zeros_like, attributes)
        start = (none, strength, zero + 1, none.slope, none.slope)
        (change, total, _, moment, lever), _ = scan(visit, start, jnp.asarray(np.concatenate([ahead, -ahead])))
        smooth = jax.tree.map(lambda own, more: own + more * reciprocal(total), attributes, change)
        # Each neighbour's slope was extrapolated here with its own noisy B. Correct the mean slope to what the smoothed
        # B would have given.
        tilt = (moment - apply(smooth.normal_curvature, lever)) * (reciprocal(total) / jnp.maximum(t0, 1 / frequency))
        return replace(smooth, slope=smooth.slope + tilt)

    return jax.tree.map(lambda leaf: leaf.reshape(shape), reduce(along, range(len(shape) - 1), attributes))
