"""Modelling with exact traveltimes and true attributes. These names are public."""

from jaxcrs.synthetic.acquisition import gabor, line_geometry, record, ricker, volume_geometry
from jaxcrs.synthetic.earth import Diffractor, Dome, Earth, Plane
from jaxcrs.synthetic.layers import Layers

__all__ = [
    "Diffractor",
    "Dome",
    "Earth",
    "Layers",
    "Plane",
    "gabor",
    "line_geometry",
    "record",
    "ricker",
    "volume_geometry",
]
