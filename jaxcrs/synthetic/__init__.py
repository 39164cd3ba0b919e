"""Modelling with exact traveltimes and true attributes. These names are public."""

from jaxcrs.synthetic.acquisition import gabor, line_geometry, record, ricker, volume_geometry
from jaxcrs.synthetic.earth import Diffractor, Dome, Earth, Plane
from jaxcrs.synthetic.layers import Layers
from jaxcrs.synthetic.layouts import orthogonal_geometry, streamer_geometry
from jaxcrs.synthetic.sea import Sea
from jaxcrs.synthetic.shales import Shales

__all__ = [
    "Diffractor",
    "Dome",
    "Earth",
    "Layers",
    "Plane",
    "Sea",
    "Shales",
    "gabor",
    "line_geometry",
    "orthogonal_geometry",
    "record",
    "ricker",
    "streamer_geometry",
    "volume_geometry",
]
