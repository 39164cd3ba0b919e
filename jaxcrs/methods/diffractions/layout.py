"""Where a section is searched for diffractions: the nodes, and the aperture around each."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.wavelets import NODE_STEP, Columns, Windows
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.gathers import Neighbourhood, as_position
from jaxcrs.core.shapes import Array, Real, RealTree
from jaxcrs.core.vectors import dot
from jaxcrs.traveltime.relief import ray_cosine

EDGE_LAG = 1.5  # periods by which a diffraction has fallen behind the plane through its apex, at the aperture's edge


def resolving_half_width(t0: np.ndarray, flat_nip: Real, frequency: float) -> Array:
    """The half-width (m) that tells a diffraction from a plane, where a flat event has ``C = flat_nip``."""
    lag = EDGE_LAG / frequency
    return ((2 * t0.clip(0) + lag) * lag / flat_nip) ** 0.5  # solves (t0 + lag)^2 = t0^2 + C d^2


def windows_of(time: TimeAxis, frequency: float) -> Windows:
    """The nodes in time, and their windows. They are those of the stack and of partial stacks."""
    return Windows(time, max(round(NODE_STEP * (1 / frequency) / time.step), 1))


@dataclass(frozen=True)
class SearchNodes:
    """Columns of nodes on a block of a line or a volume.

    Attributes:
        shape: the number of bins along each bin axis, halo included.
        spacing: the size of a bin along each, m.
        time: the time axis.
        frequency: dominant frequency, Hz.
        aperture: the taper around a node, and the widest midpoint half-width.
        columns: where the nodes are.
        half_width: (nodes,): the midpoint half-width at each, m.
        datum: the (*bins,) elevations (m) and the velocity (m/s) of a floating datum, if the section is on one.
    """

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    time: TimeAxis
    frequency: float
    aperture: Aperture
    columns: Columns
    half_width: Array
    datum: tuple[Array, Real] | None = None

    @property
    def windows(self) -> Windows:
        """The nodes in time, and their windows."""
        return windows_of(self.time, self.frequency)

    @property
    def near(self) -> Neighbourhood:
        """The bins in a column's largest aperture."""
        return self.aperture.neighbourhood(self.shape, self.spacing)

    def weight(self, displacement: RealTree, t0: np.ndarray, share: float = 1.0) -> jax.Array:
        """The taper of a ``share`` of the aperture, at these displacements (m) from nodes at times ``t0`` (s)."""
        width = share * jnp.interp(t0, self.windows.nodes.values, self.half_width)
        return self.aperture.midpoint_weight(displacement, width, self.spacing)

    def bend(self, column: jax.Array, bins: jax.Array, displacement: RealTree, slope: RealTree | None = None) -> Real:
        """How much later a column's events are at some bins, where the datum leaves its tangent plane, s.

        Their rays are vertical, unless they have a ``slope`` along the datum.
        """
        if self.datum is None:
            return 0.0
        level, velocity = jnp.asarray(self.datum[0]), self.datum[1]
        tilts = [
            jnp.gradient(level, size, axis=k) if level.shape[k] > 1 else 0 * level
            for k, size in enumerate(self.spacing)
        ]
        tilt = as_position(jnp.stack([jnp.asarray(one).ravel()[column] for one in tilts]))
        delay = 2 * (level.ravel()[bins] - level.ravel()[column] - dot(tilt, displacement)) / velocity
        return delay if slope is None else delay * ray_cosine(slope * 0.5 - tilt * (1 / velocity), velocity)
