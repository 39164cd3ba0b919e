"""Where a section is searched for diffractions: the nodes, and the aperture around each."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.wavelets import NODE_STEP, Columns, Windows
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.batching import map_points
from jaxcrs.core.gathers import Neighbourhood

EDGE_LAG = 1.5  # periods by which a diffraction has fallen behind the plane through its apex, at the aperture's edge


def resolving_half_width(t0: np.ndarray, flat_nip: np.ndarray, frequency: float) -> np.ndarray:
    """The half-width (m) that tells a diffraction from a plane, where a flat event has ``C = flat_nip``."""
    lag = EDGE_LAG / frequency
    return np.sqrt((2 * t0.clip(0) + lag) * lag / flat_nip)  # solves (t0 + lag)^2 = t0^2 + C d^2


def windows_of(time: TimeAxis, frequency: float) -> Windows:
    """The nodes in time, and their windows. They are those of the stack and of partial stacks."""
    return Windows(time, max(round(NODE_STEP * (1 / frequency) / time.step), 1))


@dataclass(frozen=True)
class Layout:
    """Columns of nodes on a block of a line or a volume.

    Attributes:
        shape: the number of bins along each bin axis, halo included.
        spacing: the size of a bin along each, m.
        time: the time axis.
        frequency: dominant frequency, Hz.
        aperture: the midpoint half-width and taper around a node.
        columns: where the nodes are.
    """

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    time: TimeAxis
    frequency: float
    aperture: Aperture
    columns: Columns

    @property
    def windows(self) -> Windows:
        """The nodes in time, and their windows."""
        return windows_of(self.time, self.frequency)

    @property
    def near(self) -> Neighbourhood:
        """The bins in a column's largest aperture."""
        return self.aperture.neighbourhood(self.shape, self.spacing)

    def weight(self, displacement: Any, t0: np.ndarray, share: float = 1.0) -> jax.Array:
        """The taper of a ``share`` of the aperture, at these displacements (m) from nodes at times ``t0`` (s)."""
        width = (share * self.aperture.half_width(t0)).astype(np.float32)
        return self.aperture.midpoint_weight(displacement, width, self.spacing)


def laid_out(
    windows: Windows, columns: Columns, wavelets: jax.Array, times: Callable[[Any], jax.Array], nodes: Any
) -> jax.Array:
    """Add each column's (nodes, width) ``wavelets`` into the traces around it, and blend the columns.

    ``times`` takes one column's part of the pytree ``nodes``, and gives the wavelets' times as (bins served, ...,
    nodes). The result is (*bins, ..., samples).
    """

    def one(wavelets: jax.Array, nodes: Any) -> jax.Array:
        arrivals = times(nodes)
        count = arrivals.size // len(wavelets)
        copies = jnp.broadcast_to(wavelets, (count, *wavelets.shape))
        traces = windows.add(copies, np.arange(count)[:, None], arrivals.reshape(count, -1), count)
        return traces.reshape(*arrivals.shape[:-1], -1)

    shape = wavelets.shape[:-2]
    return columns.blend(map_points(one, (wavelets, nodes), shape))
