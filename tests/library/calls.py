"""The library's kernels on a line that is as small as can be."""

import numpy as np
from library_calls import Calls

import jaxcrs
from jaxcrs.synthetic import Diffractor, Earth, Plane, line_geometry, record

EARTH = Earth(2000, (Plane(200, 0.1), Diffractor(x=200, depth=330)))
GATHERS = jaxcrs.to_gathers(record(EARTH, *line_geometry(14, 12), samples=110, noise=0.3))
APERTURE, SPACE = jaxcrs.Aperture(50, 170), jaxcrs.SearchSpace(2000, 1700, 3000)
WINDOW = jaxcrs.DipWindow.fitting(GATHERS, APERTURE, SPACE, start=50)
SHAPE = (*GATHERS.shape, GATHERS.time.count)
PLANE = jaxcrs.Attributes(0.9713e-4, 1.03e-7, 1.013e-6)
AT = jaxcrs.Points(np.arange(12, 24), np.float32(0.22))
_CALLS = Calls(APERTURE, SPACE, WINDOW, reach=200.0, depths=40)
LINEAR, SMOOTH, CALLS = _CALLS.linear, _CALLS.smooth, _CALLS.every
