"""Muting and stacking common-image gathers, in time or in depth."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxcrs.core.aperture import Aperture
from jaxcrs.core.checks import checked
from jaxcrs.core.numerics import TINY_LENGTH, TINY_TIME, array_module
from jaxcrs.core.shapes import Array, Real, RealTree
from jaxcrs.core.vectors import dot

MUTE_TAPER = 0.2  # share of the largest offset over which the gathers fade out
# Where an aperture's offsets adapt, the image is stacked from those within this angle of reflection, with a long taper,
# as wider ones stretch the wavelet. The values are empirical.
STACK_ANGLE, STACK_TAPER = np.radians(40), 0.6
LEAST_WEIGHT = 1e-3  # of the wider angles, which so fill in where there are no others


class Image(NamedTuple):
    """A (*bins, samples) ``stack``, and the muted (*bins, classes, samples) ``gathers`` that it is of."""

    stack: Any
    gathers: Any


def vertical_times(velocity: Any, depths: np.ndarray, surface: Any) -> tuple[Any, Any]:
    """The two-way times, s, and RMS velocities, m/s, in (*bins, depths) velocities under (*bins,) surface depths."""
    xp = array_module(velocity, surface)
    thickness = xp.diff(xp.maximum(depths - surface[..., None], 0), prepend=0)
    t0 = 2 * xp.cumsum(thickness / velocity, -1)
    return t0, xp.sqrt((2 * xp.cumsum(thickness * velocity, -1) + TINY_TIME * velocity**2) / (t0 + TINY_TIME))


def mute(lengths: Array, largest: Array) -> Array:
    """(*bins, classes, samples) weights of (classes,) half-offsets, which fade out at the (*bins, samples) largest."""
    return ((1 - lengths[:, None] / (largest[..., None, :] + TINY_LENGTH)) / MUTE_TAPER).clip(0, 1)


@checked
def stack_images(
    images: Float[ArrayLike, "*grid classes samples"],
    fold: Float[ArrayLike, "*#grid classes"],
    half_offsets: RealTree,
    t0: Real,
    velocity: Real,
    aperture: Aperture,
) -> Image:
    """Mute image gathers as an aperture mutes its traces, and stack them.

    Args:
        images: as :func:`migrate_prestack` or :func:`image_gathers` gives them.
        fold: the weight of each class at each bin.
        half_offsets: (classes,), m.
        t0: the two-way vertical time of each sample of the image, s.
        velocity: its RMS velocity, m/s.
        aperture: that of the stack. If its offsets adapt, angles of reflection over 40 degrees are not stacked.

    Returns:
        An :class:`Image`, in the images' amplitude units.
    """
    xp, lengths = array_module(images, t0, velocity), dot(half_offsets, half_offsets) ** 0.5
    t0, velocity = xp.broadcast_arrays(t0, velocity)
    kept = mute(lengths, aperture.reach(t0))
    weight = kept * xp.asarray(fold)[..., None]
    if aperture.adapt in ("both", "offset"):
        widest = np.tan(STACK_ANGLE) * (velocity * t0 / 2)[..., None, :] + TINY_LENGTH
        weight = weight * ((1 - lengths[:, None] / widest) / STACK_TAPER).clip(LEAST_WEIGHT, 1)
    return Image((weight * images).sum(-2) / xp.maximum(weight.sum(-2), 1e-9), images * kept)
