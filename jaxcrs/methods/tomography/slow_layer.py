"""Tomography under a slow layer that the first arrivals have given: the layer is stripped from the picks.

Rays are nearly vertical in a layer that is much slower than the rock. So it adds its own time T to every pick's, and
by Dix's formula ``v^2 T`` to the pick's ``V^2 t0``.
"""

from dataclasses import replace

import jax
import numpy as np

from jaxcrs.core.pytrees import take
from jaxcrs.methods.sea_bed import SeaBed
from jaxcrs.methods.stacked_line import StackedLine
from jaxcrs.methods.tomography.first_breaks import FirstBreakTimes
from jaxcrs.methods.tomography.model import VelocityModel
from jaxcrs.methods.tomography.picking import Picked


def stripped(line: StackedLine, layer: SeaBed, picked: Picked) -> tuple[StackedLine, Picked]:
    """The line and its picks as they would be if it were recorded on the base of the layer."""
    picks, above = picked.data, layer.time[picked.bin]
    t0, slope = np.asarray(picks.t0) - above, picks.attributes.slope - layer.slope[picked.bin]
    moment = 4 * picks.t0 / picks.attributes.nip_curvature - layer.velocity**2 * above
    below = (t0 > 1 / line.frequency) & (moment > layer.velocity**2 * t0)
    attributes = replace(picks.attributes, slope=slope, nip_curvature=4 * t0 / np.where(below, moment, 1))
    data = jax.tree.map(np.float32, replace(picks, t0=t0, attributes=attributes))
    time = replace(line.time, count=max(line.time.count - int(layer.time.min() / line.time.step), 2))
    base = line.surface + layer.velocity * layer.time / 2
    return replace(line, time=time, surface=base, layer=None), take(replace(picked, data=data), below)


def under_layer(line: StackedLine, layer: SeaBed, breaks: FirstBreakTimes) -> FirstBreakTimes:
    """First arrivals without the delays of a head wave in the layer."""
    ends = np.interp(np.stack([breaks.source, breaks.receiver]) / line.size, np.arange(line.bins), layer.time / 2)
    delay = ends.sum(0) * np.sqrt(max(1 - (layer.velocity / breaks.velocity) ** 2, 0))
    return replace(breaks, time=np.asarray(breaks.time - delay, np.float32))


def covered(model: VelocityModel, line: StackedLine, layer: SeaBed) -> VelocityModel:
    """A model of the rock, with the layer on it again."""
    surface = line.surface.astype(np.float32) if line.surface.any() else None
    return replace(model, surface=surface, layer_base=model.surface, layer_velocity=np.float32(layer.velocity))
