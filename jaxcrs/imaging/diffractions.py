"""Telling diffractions from reflections."""

import jax
import jax.numpy as jnp

from jaxcrs.nouns.attributes import Attributes
from jaxcrs.nouns.vectors import magnitude, mean, reciprocal


def diffraction_weight(attributes: Attributes, smoothing: float = 0.0) -> jax.Array:
    """How like a diffraction each event is: 1 for a point, 1/e for a plane.

    ``W = exp(-|C - B| / |C + B|)``

    Args:
        attributes: of a line, or of a volume, where ``|.|`` is the RMS of a matrix's eigenvalues.
        smoothing: rounds both absolute values off over this share of C, which makes the weight differentiable.

    Example:
        >>> round(float(diffraction_weight(Attributes(0.0, 0.0, 1e-6))), 3)
        0.368

    Reference:
        Bakhtiari Rad, Schwarz, Vanelle and Gajewski, eq. 3, with absolute values.
    """
    scale = reciprocal(mean(attributes.nip_curvature))
    normal, nip = attributes.normal_curvature * scale, attributes.nip_curvature * scale
    weight = jnp.exp(-(magnitude(nip - normal, smoothing) - smoothing) / magnitude(nip + normal, smoothing + 1e-6))
    return jnp.where(scale > 0, weight, 0)


def diffraction_mask(attributes: Attributes, threshold: float = 0.9, smoothing: float = 0.0) -> jax.Array:
    """One where :func:`diffraction_weight` reaches ``threshold``, else zero; a sigmoid if ``smoothing`` is given."""
    excess = diffraction_weight(attributes, smoothing) - threshold
    return jax.nn.sigmoid(excess / smoothing) if smoothing else (excess >= 0).astype(jnp.float32)
