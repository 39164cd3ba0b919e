"""How far a stack can be trusted: the agreement of two disjoint sets of shots."""

import jax
import jax.numpy as jnp

from jaxcrs.coherence.panels import weighted_sum
from jaxcrs.coherence.spline import convolve
from jaxcrs.coherence.wavelets import Windows
from jaxcrs.coherence.windows import ENERGY_FLOOR, hann
from jaxcrs.core.numerics import reciprocal
from jaxcrs.core.shapes import Real
from jaxcrs.methods.stacking.offset_classes import ClassSums

NOISE_NODES = 8  # in the Hann window over which the noise is averaged, as one node measures it poorly


def agreement_of_halves(sums: ClassSums, midpoint_weight: jax.Array, windows: Windows, level: Real) -> jax.Array:
    """(nodes,) from 0 to 1: the correlation of the stacks of two halves of the shots, less what a search could fake.

    With P the power of half their sum and N that of half their difference, their correlation is ``(P - N) / (P + N)``.
    But the operator was fitted to both, and on pure noise a search raises P to about ``level`` times N. So this is
    ``(P - level N) / (P + N)``. Unlike semblance, it is not fooled by noise that the traces of one shot share.
    """
    weight = midpoint_weight[:, None]
    fold = (weight * sums.half_folds).sum(0)
    first, second = weighted_sum(sums.halves, weight, 0) * reciprocal(fold, 1e-3)[..., None]
    both, taper = (fold.min(0) > 1e-3).astype(jnp.float32), hann(NOISE_NODES, 1)
    power = windows.power((first + second) / 2)
    noise = convolve(both * windows.power((first - second) / 2), taper) * reciprocal(convolve(both, taper), 1e-3)
    return both * jnp.maximum(power - level * noise, 0) / (power + noise + ENERGY_FLOOR)
