"""First arrivals as data of tomography: waves that dive through the rock and come up again.

Their paths are not shot, as head waves leave shadows between such rays. Each is the quickest of a family of arcs from
the source to the receiver. By Fermat's principle, a path that is nearly right has a time that is more nearly so.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.core.shapes import Array
from jaxcrs.methods.tomography.integrals import RayIntegrals, along_rays
from jaxcrs.methods.tomography.misfit import NipMisfit
from jaxcrs.methods.tomography.model import VelocityModel, horizon, smooth_velocity

ALONG = ((1 - np.cos(np.linspace(0, np.pi, 25))) / 2).astype(np.float32)  # shares of the way, closest at the ends
SAGS = np.array([0, 0.02, 0.045, 0.075, 0.11, 0.15, 0.2, 0.26], np.float32)  # an arc's depth, over its offset
# An arc is a parabola, as in a constant gradient, or has a flatter bottom, as over a refractor.
ARCS = np.concatenate([SAGS[:, None] * (1 - np.abs(2 * ALONG - 1) ** power) for power in (2, 5)])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FirstBreakTimes:
    """The refracted first arrivals of a line, as (picks,) arrays in order along it.

    Attributes:
        source: position along the line, m.
        receiver: likewise.
        time: of the wavelet's peak, s.
    """

    source: Array
    receiver: Array
    time: Array

    @property
    def offset(self) -> Any:
        """In metres."""
        return abs(self.receiver - self.source)

    @property
    def velocity(self) -> float:
        """That of the refractor, from the slope of the times, m/s."""
        from scipy.stats import siegelslopes

        some = np.s_[:: len(self.time) // 500 + 1]
        return float(1 / siegelslopes(self.time[some], self.offset[some])[0])


def linearised_breaks(breaks: FirstBreakTimes, model: VelocityModel, window: int) -> tuple[NipMisfit, RayIntegrals]:
    """As :func:`linearised`, for first arrivals. Their residuals are the model's times less theirs."""
    x = breaks.source[:, None] + (breaks.receiver - breaks.source)[:, None] * ALONG[None]
    ground = horizon(model, model.surface, jnp.stack([x, x]))[0]
    chord = ground[:, :1] + (ground[:, -1:] - ground[:, :1]) * ALONG[None]
    z = jnp.maximum(chord[:, None] + breaks.offset[:, None, None] * ARCS[None], ground[:, None])
    path = jnp.stack([jnp.broadcast_to(x[:, None], z.shape), z])
    velocity = smooth_velocity(model, (path[..., 1:] + path[..., :-1]) / 2)[0]
    times = jnp.cumsum(jnp.pad(jnp.hypot(*jnp.diff(path)) / velocity, [(0, 0), (0, 0), (1, 0)]), -1)
    time, z = (jnp.take_along_axis(one, times[..., -1].argmin(1)[:, None, None], 1) for one in (times, z))
    misfit = NipMisfit(
        time[:, 0, -1] - breaks.time, x.mean(1), z.max((1, 2)), jnp.zeros(len(x)), jnp.ones(len(x), bool)
    )
    mix = jnp.broadcast_to(np.array([[-1], [1]], np.float32), (len(x), 2, 1))
    return misfit, along_rays(model, [x[:, None], z], time, mix, window)
