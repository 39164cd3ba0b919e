"""Velocity spectra."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.semblance import semblance
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.checks import checked
from jaxcrs.core.gathers import Gathers, Points
from jaxcrs.core.shapes import BinNumbers, Real
from jaxcrs.core.vectors import Vector, isotropic
from jaxcrs.traveltime.crs import hyperbolic

VELOCITIES = 100  # the number of trial velocities in a picture
# Semblance is not drawn where the mute leaves fewer traces than this, because it is then high at any velocity.
FEW = 8


def flat_event(velocity: Real, axes: int) -> Attributes:
    """The attributes of a flat event with this NMO velocity (m/s), on a grid of one bin axis or two."""
    zero = 0 * velocity
    return Attributes(
        Vector(zero, zero) if axes == 2 else zero, isotropic(zero, axes), isotropic(4 / velocity**2, axes)
    )


def is_measurable(half_offsets: np.ndarray, aperture: Aperture, times: np.ndarray) -> np.ndarray:
    """At which times the mute leaves enough of the traces with these half-offsets for a spectrum to mean something."""
    fold = (np.abs(half_offsets)[:, None] < aperture.reach(times)).sum(0)
    return np.asarray(fold >= min(FEW, fold.max() / 2))


@checked
def velocity_spectrum(
    gathers: Gathers,
    bins: BinNumbers | Sequence[int],
    velocities: Real | Sequence[float] | Sequence[float],
    aperture: Aperture | None = None,
) -> jax.Array:
    """The semblance of CMP gathers along NMO hyperbolas.

    Args:
        gathers: the traces, of a line or a volume.
        bins: the bins' numbers, from zero.
        velocities: trial NMO velocities, m/s.
        aperture: sets an offset limit, a stretch mute, or a half-width over which CMPs are combined with zero dip.
            By default each CMP gather is used alone, with all its offsets.

    Returns:
        Semblance from 0 to 1, of shape (len(bins), len(velocities), samples).
    """
    flat = flat_event(jnp.asarray(velocities, float)[:, None], len(gathers.shape))
    at = Points(jnp.asarray(bins)[:, None, None], gathers.time.values)
    return semblance(gathers, flat, aperture or Aperture(0.0, 1e9), hyperbolic, at=at)
