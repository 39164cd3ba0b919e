"""The numerical work of diffraction separation."""

from jaxcrs.methods.diffractions.kernels.weight import diffraction_mask, diffraction_weight

__all__ = ["diffraction_mask", "diffraction_weight"]
