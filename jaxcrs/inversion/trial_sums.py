"""What the CRS and OCT grid searches share: their offset panels, and the semblance window of their trials."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.panels import Panels
from jaxcrs.coherence.wavelets import NODE_STEP
from jaxcrs.coherence.windows import ENERGY_FLOOR, band_limited, hann, normalised, window_sums
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.gathers import Gathers
from jaxcrs.core.shapes import Array
from jaxcrs.core.storing import stored

TRIAL_SAMPLES = 3  # each trial is stacked at this many times between one node and the next
# The cube of trial stacks has this many samples for each of those. Its energy needs as many: with fewer, the rounding
# gives a high semblance on the flanks of clean events.
CUBE_SAMPLES = 2
# Sample intervals of the offset panels and of the cube, in periods. They are fine because both are read at the nearest
# sample, without interpolation.
PANEL_STEP, CUBE_STEP = 1 / 16, round(NODE_STEP / TRIAL_SAMPLES / CUBE_SAMPLES, 6)
FEWEST_CLASSES = 8  # of offset


@dataclass(frozen=True)
class TrialWindow:
    """The times at which trials are stacked, so many ``samples`` to a node, and the window that sums them to nodes."""

    nodes: TimeAxis
    length: float
    samples: int = TRIAL_SAMPLES

    @property
    def step(self) -> float:
        """From one of the :attr:`times` to the next, s."""
        return self.nodes.step / self.samples

    @property
    def taper(self) -> np.ndarray:
        """The window's weights."""
        return hann(self.length, self.step)

    @property
    def times(self) -> np.ndarray:
        """The times at which trials are stacked, s, spanning the windows of all the nodes."""
        count = (self.nodes.count - 1) * self.samples + len(self.taper)
        times = self.nodes.start + (np.arange(count) - len(self.taper) // 2) * self.step
        return np.maximum(times, 0).astype(np.float32)

    @property
    def duration(self) -> float:
        """From the first of the :attr:`times` to the last, s, were none of them held at zero."""
        return (len(self.times) - 1) * self.step

    def at_nodes(self, values: jax.Array) -> jax.Array:
        """Of values given at :attr:`times`, those at the nodes."""
        return values[len(self.taper) // 2 :: self.samples][: self.nodes.count]

    def __call__(self, values: Array, axis: int = 0) -> jax.Array:
        """Sum values given at :attr:`times`, along one axis, over each node's window."""
        return window_sums(values, self.taper, self.samples, axis)

    def semblance(self, total: jax.Array, energy: jax.Array, fold: jax.Array) -> jax.Array:
        """The semblance at the nodes, from sums over traces.

        ``total`` and ``fold`` are the sums of ``w u`` and of w at :attr:`times`, and ``energy`` is the sum of ``w u^2``
        in each node's window.
        """
        power = self(total**2 * stored(1 / jnp.maximum(fold, 1e-3)))
        return power / (energy + stored(ENERGY_FLOOR * (1 + self(fold))))

    def running(self, values: jax.Array) -> jax.Array:
        """Sum values that are :data:`CUBE_STEP` apart along the first axis over a window around each of them."""
        reach = len(self.taper) // 2 * CUBE_SAMPLES
        padded = jnp.pad(values, [(reach, reach)] + [(0, 0)] * (values.ndim - 1))
        parts = (float(tap) * padded[CUBE_SAMPLES * k :][: len(values)] for k, tap in enumerate(self.taper))
        return sum(parts, jnp.zeros(()))


def search_traces(gathers: Gathers) -> Gathers:
    """Gathers as :func:`offset_panels` takes them: with no more samples than a search needs, and a peak near one."""
    gathers = band_limited(gathers)
    return replace(gathers, samples=normalised(gathers.samples)[0])


def offset_panels(gathers: Gathers, aperture: Aperture, nip: Array, used: Array | None = None) -> Panels:
    """Common-offset panels for a grid search over the trial values of C in ``nip``, or the first ``used`` of them.

    There is an offset class for every two trials, and at least 8, so that the residual moveout within a class is less
    than one trial step. Any classes for unused trials lie beyond the aperture.
    """
    reach, classes = aperture.reach(gathers.time.values).max(), max(len(nip) // 2, FEWEST_CLASSES)
    if used is not None:
        reach *= classes / jnp.maximum(used // 2, FEWEST_CLASSES)
    return Panels.of(gathers, reach, classes, (nip[0] + nip[-1]) / 2, PANEL_STEP * gathers.period)
