"""The weight that tells diffractions from reflections."""

import jax
import jax.numpy as jnp

from jaxcrs.core.attributes import Attributes
from jaxcrs.core.checks import checked
from jaxcrs.core.numerics import reciprocal
from jaxcrs.core.vectors import magnitude, mean, outer


@checked
def diffraction_weight(attributes: Attributes, smoothing: float = 0.0) -> jax.Array:
    """How closely each event resembles a diffraction: 1 for a point diffractor, 1/e for a plane reflector.

    ``W = exp(-|C - B| / max(|C + B|, 2 a^2))``

    On a diffraction's steep flank B and C both vanish, and their ratio is noise. The floor ``2 a^2`` keeps the weight
    high there. It also raises the weight of planes that dip by more than 35 degrees: to 0.61 at 45, and to 0.9 at 65.

    Args:
        attributes: (a, B, C) of a line, or of a volume, where ``|.|`` is the RMS of a matrix's eigenvalues.
        smoothing: rounds both absolute values off over this share of C, which makes the weight differentiable.

    Returns:
        Weights from 0 to 1, in the broadcast shape of the attributes. They are zero where C is not positive.

    Example:
        >>> round(float(diffraction_weight(Attributes(0.0, 0.0, 1e-6))), 3)
        0.368

    Reference:
        Bakhtiari Rad, Schwarz, Vanelle and Gajewski, eq. 3, with absolute values and the floor.
    """
    scale = reciprocal(mean(attributes.nip_curvature))
    normal = attributes.normal_curvature * scale
    nip = attributes.nip_curvature * scale
    size = jnp.maximum(magnitude(nip + normal, smoothing + 1e-6), 2 * magnitude(outer(attributes.slope) * scale))
    weight = jnp.exp(-(magnitude(nip - normal, smoothing) - smoothing) / size)
    return jnp.where(scale > 0, weight, 0)


def diffraction_mask(attributes: Attributes, threshold: float = 0.9, smoothing: float = 0.0) -> jax.Array:
    """One where :func:`diffraction_weight` reaches ``threshold``, else zero; a sigmoid if ``smoothing`` is given."""
    excess = diffraction_weight(attributes, smoothing) - threshold
    return jax.nn.sigmoid(excess / smoothing) if smoothing else (excess >= 0).astype(jnp.float32)
