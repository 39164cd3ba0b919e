"""Velocity spectra."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp

from jaxcrs.coherence.semblance import semblance
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.checks import checked
from jaxcrs.core.gathers import Gathers, Points
from jaxcrs.core.shapes import BinNumbers, Real
from jaxcrs.core.vectors import Vector, isotropic
from jaxcrs.traveltime.crs import hyperbolic


@checked
def velocity_spectrum(
    gathers: Gathers,
    bins: BinNumbers | Sequence[int],
    velocities: Real | Sequence[float],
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
    axes = len(gathers.shape)
    nip = 4 / jnp.asarray(velocities, float)[:, None] ** 2
    flat = Attributes(Vector(0.0, 0.0) if axes == 2 else 0.0, isotropic(0.0, axes), isotropic(nip, axes))
    at = Points(jnp.asarray(bins)[:, None, None], gathers.time.values)
    return semblance(gathers, flat, aperture or Aperture(0.0, 1e9), hyperbolic, at=at)
