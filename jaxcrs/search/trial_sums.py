"""What the CRS and OCT grid searches share: their offset panels, and the semblance window of their trials."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.panels import Panels
from jaxcrs.coherence.windows import ENERGY_FLOOR, band_limited, hann, normalised
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.gathers import Gathers

PANEL_STEP, CUBE_STEP = 1 / 16, 1 / 10  # periods between samples, which are read without interpolation
TRIAL_SAMPLES = 3  # times at which a trial is stacked, from one node to the next


@dataclass(frozen=True)
class TrialWindow:
    """The times at which trials are stacked, and the semblance window that sums them to the nodes."""

    nodes: TimeAxis
    length: float

    @property
    def taper(self) -> np.ndarray:
        """The window's weights."""
        return hann(self.length, self.nodes.step / TRIAL_SAMPLES)

    @property
    def times(self) -> np.ndarray:
        """The times, from the first node's window to the last's."""
        count = (self.nodes.count - 1) * TRIAL_SAMPLES + len(self.taper)
        times = self.nodes.start + (np.arange(count) - len(self.taper) // 2) * self.nodes.step / TRIAL_SAMPLES
        return np.maximum(times, 0).astype(np.float32)

    def __call__(self, values: jax.Array) -> jax.Array:
        """Sum values at :attr:`times`, along the first axis, to the nodes."""
        span = (self.nodes.count - 1) * TRIAL_SAMPLES + 1
        parts = (float(tap) * values[k : k + span : TRIAL_SAMPLES] for k, tap in enumerate(self.taper))
        return sum(parts, jnp.zeros(()))

    def semblance(self, sums: jax.Array, fold: jax.Array) -> jax.Array:
        """The semblance at the nodes, from sums at :attr:`times`: of ``w u`` and then ``w u^2`` in a row, and of w."""
        total, energy = jnp.split(sums, 2, -1)
        return self(total**2 * (1 / jnp.maximum(fold, 1e-3))) / (self(energy + ENERGY_FLOOR * fold) + ENERGY_FLOOR)


def offset_panels(gathers: Gathers, aperture: Aperture, nip: np.ndarray) -> Panels:
    """Panels with an offset class for every two trial Cs, so that the moveout within one is below a trial step."""
    gathers = band_limited(gathers)
    gathers = replace(gathers, samples=normalised(gathers.samples)[0])
    reach = float(aperture.reach(gathers.time.values).max())
    classes = max(len(nip) // 2, 8)
    return Panels.of(gathers, reach, classes, float(nip.mean()), PANEL_STEP * gathers.period)
